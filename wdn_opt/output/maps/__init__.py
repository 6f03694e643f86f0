"""Maps of a design, as figures and as a layer for a GIS."""
