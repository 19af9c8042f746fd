"""The page and the maps that the reports of all problems share."""
