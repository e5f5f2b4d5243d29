"""New angles for real events: drawn from a model, or shuffled."""
