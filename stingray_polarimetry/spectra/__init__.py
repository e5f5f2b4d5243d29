"""I, Q and U spectra in OGIP files, for XSPEC and Sherpa."""
