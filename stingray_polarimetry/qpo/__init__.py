"""The flux as a sum of components, and the polarisation of each."""
