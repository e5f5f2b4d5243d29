"""Drawn angles, model sources, whole observations and re-injection."""
