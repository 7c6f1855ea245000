"""Rolling forecasts, and the tests on them."""
