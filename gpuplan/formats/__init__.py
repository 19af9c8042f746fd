"""Files in and out. Nothing here knows a problem's rules."""
