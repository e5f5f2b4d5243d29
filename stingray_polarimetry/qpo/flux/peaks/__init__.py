"""Find all the peaks of a QPO, and tell which is which."""
