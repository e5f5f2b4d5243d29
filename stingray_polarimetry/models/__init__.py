"""Models of the polarisation against time or phase, and their fits."""
