"""What a network delivers as it stands, with nothing searched: its coverage, its outages, and one path."""
