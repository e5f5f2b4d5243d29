"""Argument checks, paths, threads and plot style: no physics."""
