"""The model in PyMC: its returns as a random variable, its priors, and the two as a `pm.Model`."""
