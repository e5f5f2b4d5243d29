"""The calibration files: the modulation factor, and the responses for a spectral fit."""
