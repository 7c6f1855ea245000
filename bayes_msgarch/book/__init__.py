"""A book of positions: its holdings, their revaluation, their joint risk and its split."""
