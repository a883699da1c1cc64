"""Points and areas on a map: reading sites and outlines, and writing files for a GIS."""
