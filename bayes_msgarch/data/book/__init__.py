"""A book: `positions` and `markets` read it; `revaluation` gives it one calendar and currency."""
