"""Event lists on their way out to files, and back in from other programs."""
