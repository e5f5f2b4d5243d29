"""The figures of a fit: the model over its data, and the confidence regions of its parameters."""
