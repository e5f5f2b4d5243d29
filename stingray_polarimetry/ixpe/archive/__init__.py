"""The mission's archive: its layout, and how to fetch an observation. Nothing here loads Stingray."""
