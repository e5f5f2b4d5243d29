"""Segments, transforms, light curves, the three spectra and their tests."""
