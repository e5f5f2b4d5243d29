"""Spins, binary orbits, the par files that give them, and the delay to the barycentre."""
