"""Simulated paths of returns, and the random numbers that drive them."""
