"""Reading files, checking returns, and example data."""
