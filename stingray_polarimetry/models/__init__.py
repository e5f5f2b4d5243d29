"""Models of the polarisation: parameters and formulae, which need no data and know of no fit."""
