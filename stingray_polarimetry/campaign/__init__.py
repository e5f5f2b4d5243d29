"""Several observations as one."""
