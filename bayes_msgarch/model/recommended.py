"""The models that we recommend: the range model, and the automatic forecaster's members."""

from __future__ import annotations

from typing import Any

from ..data.market import MARKET

RANGE_MEASURES = ("fall", "parkinson")
WITH_RANGES: dict[str, Any] = {
    "variance": "tgarch",
    "distribution": "skew_student",
    "mean": "ar1",
    "priors": "weak",
}

ONE_REGIME, LASTING = "one_regime", "lasting"


def member_options(regimes: int, ranges: bool, market: bool) -> dict[str, Any]:
    """A member of the automatic forecaster, but for its priors and its events."""
    return {
        "regimes": regimes,
        "variance": "tgarch",
        "distribution": "skew_student",
        "switching": "level" if regimes > 1 else "haas",
        "mean": "constant",
        "variance_regressors": RANGE_MEASURES * ranges,
        "persistence_regressors": (MARKET,) * market,
    }
