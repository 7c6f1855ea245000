"""Each day's loss, by which forecasters are ranked. Lower is better."""

from __future__ import annotations

import numbers
from typing import Any

import numpy as np
from scipy import stats

from ...errors import InputError
from .track import Findings, Track

CAPITAL_COST = 0.015  # Marcucci's, for returns in percent
RISK_LOSSES = ("quantile_loss", "fz_loss", "regulator_loss", "firm_loss")
VOLATILITY_LOSSES = ("mse1", "mse2", "qlike", "r2log", "mad1", "mad2", "hmse")


def check_capital_cost(cost: Any) -> float:
    if not isinstance(cost, numbers.Real) or not 0 <= float(cost) < np.inf:
        raise InputError(f"capital_cost must be a number of at least 0, not {cost!r}.")
    return float(cost)


def risk_losses(track: Track, column: int, capital_cost: float) -> dict[str, np.ndarray]:
    level = track.levels[column]
    risk = track.value_at_risk[:, column]
    hits = track.hits[:, column]
    excess = track.returns - risk
    losses = {"quantile_loss": (level - hits) * excess}
    if track.expected_shortfall is not None:
        # The member of Fissler and Ziegel's family whose rankings do not depend on the units.
        mean = np.where((x := track.expected_shortfall[:, column]) < 0, x, np.nan)
        losses["fz_loss"] = (hits * excess / level + risk) / mean + np.log(-mean) - 1
    losses["regulator_loss"] = hits * excess**2
    losses["firm_loss"] = np.where(hits, excess**2, -capital_cost * risk)
    return losses


def volatility_losses(variance: np.ndarray, realised: np.ndarray) -> dict[str, np.ndarray]:
    """Marcucci's (2005) seven losses. `r2log` leaves out the days on which nothing moved."""
    gap = realised - variance
    root_gap = realised**0.5 - variance**0.5
    ratio = realised / variance
    each = (
        root_gap**2,
        gap**2,
        np.log(variance) + ratio,
        np.log(ratio[realised > 0]) ** 2,
        np.abs(root_gap),
        np.abs(gap),
        (ratio - 1) ** 2,
    )
    return dict(zip(VOLATILITY_LOSSES, each, strict=True))


def direction_tests(variance: np.ndarray, realised: np.ndarray) -> Findings:
    """How often forecast and outcome lie on the same side of their means, and a test of that.

    It is Pesaran and Timmermann's (1992), one-sided: that they do so more often than by chance.
    """
    high = variance > variance.mean()
    came = realised > realised.mean()
    days = len(high)
    success = np.mean(high == came)
    p = came.mean()
    q = high.mean()
    findings = Findings({"success_ratio": float(success)})
    both = p * (1 - p) * q * (1 - q)
    if both == 0:
        findings.untested("da", "the forecast or the outcome never varies")
    else:
        # Their difference of two variances reduces to this.
        error = np.sqrt(4 * both * (days - 1)) / days
        statistic = (success - p * q - (1 - p) * (1 - q)) / error
        findings.test("da", statistic, stats.norm.sf(statistic))
    return findings
