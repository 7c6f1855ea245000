"""Studies: TOML files that name data, models, priors, windows and levels."""
