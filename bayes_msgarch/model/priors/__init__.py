"""Priors: the interface that every kind meets, the named ones, and their densities and draws."""
