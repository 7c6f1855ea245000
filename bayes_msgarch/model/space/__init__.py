"""The parameter space: which values a model admits, their units, and coordinates for them."""
