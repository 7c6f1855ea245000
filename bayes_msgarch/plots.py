"""Plots on matplotlib. Each draws on the `ax` that it is given, or on new axes, and returns
them."""

from .report.backtest_plots import traffic_light, value_at_risk
from .report.check_plots import pit_histogram, residual_autocorrelation, residual_quantiles
from .report.posterior_plots import (
    news_impact,
    predictive_density,
    prior_comparison,
    prior_posterior,
)
from .report.series_plots import regime_probabilities, volatility
from .report.tail_plots import impulse_response, mean_excess

__all__ = [
    "impulse_response",
    "mean_excess",
    "news_impact",
    "pit_histogram",
    "predictive_density",
    "prior_comparison",
    "prior_posterior",
    "regime_probabilities",
    "residual_autocorrelation",
    "residual_quantiles",
    "traffic_light",
    "value_at_risk",
    "volatility",
]
