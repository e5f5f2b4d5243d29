"""Follow a QPO that drifts far, jumps, or is absent for part of the time."""
