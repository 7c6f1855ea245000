"""Predictive laws of returns: exact ones, those with Pareto tails, and simulated ones."""
