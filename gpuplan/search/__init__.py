"""Search methods. Nothing here knows radio."""
