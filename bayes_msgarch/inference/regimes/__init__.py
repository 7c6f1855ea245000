"""A fit's regimes: their order, their dated episodes, and whether they are distinct."""
