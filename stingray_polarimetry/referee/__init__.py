"""The checks that a referee asks for: tests on splits of which the source knows nothing."""
