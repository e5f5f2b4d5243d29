"""Fits: data sets, parameters, the optimiser, and comparisons of models."""
