"""The passes over the events that make the sums behind every Stokes amplitude."""
