"""The models themselves: in time, the rotating vector, and a user's function."""
