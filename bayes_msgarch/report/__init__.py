"""Plots and the HTML report, built on the public classes."""
