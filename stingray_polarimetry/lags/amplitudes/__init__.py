"""Fourier amplitudes of the polarisation as one value, and the functions that work on it.

An amplitude is a complex number. Its modulus is the rms of the part of q, u, PD or PA that is
coherent with the flux, and its argument is the lag behind the flux. It is held as a real vector
(Re, Im), so that it can have a covariance.

In the shapes given here, f counts the frequency bands or the components of the flux, and e counts
the energy bands. Both axes are always there, even if their length is 1.
"""
