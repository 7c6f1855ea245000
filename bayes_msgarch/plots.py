"""Plots on matplotlib. Each draws on the `ax` that it is given, or on new axes, and returns
them."""

from .report.plots.backtests import traffic_light, value_at_risk
from .report.plots.checks import (
    pit_histogram,
    predictive_checks,
    residual_autocorrelation,
    residual_quantiles,
)
from .report.plots.posterior import (
    news_impact,
    predictive_density,
    prior_comparison,
    prior_posterior,
)
from .report.plots.series import regime_episodes, regime_probabilities, volatility
from .report.plots.tails import impulse_response, mean_excess

__all__ = [
    "impulse_response",
    "mean_excess",
    "news_impact",
    "pit_histogram",
    "predictive_checks",
    "predictive_density",
    "prior_comparison",
    "prior_posterior",
    "regime_episodes",
    "regime_probabilities",
    "residual_autocorrelation",
    "residual_quantiles",
    "traffic_light",
    "value_at_risk",
    "volatility",
]
