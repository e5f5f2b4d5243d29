"""Pulsars: the fold, a smooth model of it, and what it predicts."""
