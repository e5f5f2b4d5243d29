"""A model of the flux's variability: Lorentzians, a QPO's track, and other telescopes."""
