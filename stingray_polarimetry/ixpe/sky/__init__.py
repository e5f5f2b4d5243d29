"""Regions on the sky: the source's, the background's, and the DS9 files that give them."""
