"""Other people's files: tables, rasters, vectors and antennas. Nothing here knows a problem's rules."""
