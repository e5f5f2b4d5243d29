"""A first look at an observation: every analysis that its flux calls for, on one page."""
