"""Fits: data sets that give a statistic, an optimiser and profiles, and comparisons of models."""
