"""Ephemerides, binary orbits, folding and the analytic prediction."""
