"""The lag spectrum: Stokes amplitudes, their tests and their limits."""
