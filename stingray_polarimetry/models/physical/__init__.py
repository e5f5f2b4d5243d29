"""Physical models of a variable polarisation, and what they are built from."""
