"""Polarisation in bins of anything, and the blocks that the data choose."""
