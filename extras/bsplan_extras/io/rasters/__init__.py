"""Rasters of maps, heights and demand."""
