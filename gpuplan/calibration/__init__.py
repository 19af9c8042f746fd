"""Holds a loss model against measurements, and learns a correction from them."""
