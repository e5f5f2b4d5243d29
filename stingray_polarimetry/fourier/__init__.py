"""The Fourier engine: segments, transforms, and the power of the flux."""
