"""The mission's archive: its layout, and how to fetch from it. Nothing here loads Stingray."""
