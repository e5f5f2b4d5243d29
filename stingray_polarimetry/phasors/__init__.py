"""The events' phasors on an ephemeris, and what they say of a pulse and its drift."""
