"""The analysis of Ewing et al.: angle bands, their cross spectra, and the sine tests."""
