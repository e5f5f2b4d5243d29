"""Clocks in the source: a spin, a binary orbit, and the par files that give them."""
