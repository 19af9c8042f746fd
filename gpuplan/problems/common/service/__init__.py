"""The exact methods that `cells` and `power` share, after D'Andreagiovanni, Mannino and Sassano (2013)."""
