"""A book of positions: `positions` and `markets` read it, and `revaluation` puts it on one calendar
and in one currency."""
