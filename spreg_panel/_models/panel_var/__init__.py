"""The panel vector autoregression with spatially dependent disturbances of Mutl (2009)."""
