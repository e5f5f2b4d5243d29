"""The event list, and what it can do by itself."""
