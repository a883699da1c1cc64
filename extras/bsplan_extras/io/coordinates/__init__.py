"""Coordinate systems, and points in them."""
