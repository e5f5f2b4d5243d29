"""Data sets. Each joins measurements to a model, gives a fit statistic, and can simulate."""
