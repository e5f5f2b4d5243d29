"""All that is special to IXPE: its files, regions, calibration and Level 1.5."""
