"""Level 1.5 files: true angles and spurious terms, recovered from Level 1."""
