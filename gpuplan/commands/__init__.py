"""A file for each command, with the public function behind it. cli.py parses and prints."""
