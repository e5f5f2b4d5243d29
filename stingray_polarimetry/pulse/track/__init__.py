"""Follow a pulse's phase from a rough ephemeris.

`phasors.sums` reads the events once, and the rest works on those sums. `path` finds the phase
roughly, `smoothing` fits a spline to it, and `follow` judges that on events which it was not
fitted to.

A block is the shortest division of time, a whole number of cycles. A stretch is a run of blocks.
An offset is what must be added to the ephemeris's phase, in cycles, to hold the pulse still.
"""
