"""Reads holdings as they are exported, by what a file says twice."""
