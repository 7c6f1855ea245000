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
    """Each day's losses of the VaR and ES at level a. I is 1 if the return r violates the VaR.

        quantile_loss  = (a - I) (r - VaR)
        fz_loss        = (I (r - VaR) / a + VaR) / ES + log(-ES) - 1
        regulator_loss = I (r - VaR)^2
        firm_loss      = I (r - VaR)^2 - (1 - I) capital_cost VaR

    The first is Koenker and Bassett's (1978). The second is FZ0, the member of Fissler and Ziegel's
    (2016) family whose rankings do not depend on the units. The last two are those of Sarma, Thomas
    and Shah (2003), as Marcucci (2005) uses them.
    """
    level = track.levels[column]
    risk = track.value_at_risk[:, column]
    hits = track.hits[:, column]
    excess = track.returns - risk
    losses = {"quantile_loss": (level - hits) * excess}
    if track.expected_shortfall is not None:
        shortfall = track.expected_shortfall[:, column]
        shortfall = np.where(shortfall < 0, shortfall, np.nan)
        losses["fz_loss"] = (hits * excess / level + risk) / shortfall + np.log(-shortfall) - 1
    losses["regulator_loss"] = hits * excess**2
    losses["firm_loss"] = np.where(hits, excess**2, -capital_cost * risk)
    return losses


def volatility_losses(variance: np.ndarray, realised: np.ndarray) -> dict[str, np.ndarray]:
    """Marcucci's (2005) seven losses of a forecast variance h, against the realised one v.

    mse1  = (sqrt(v) - sqrt(h))^2      mad1 = |sqrt(v) - sqrt(h)|
    mse2  = (v - h)^2                  mad2 = |v - h|
    qlike = log(h) + v / h             hmse = (v / h - 1)^2
    r2log = log(v / h)^2, on the days with v > 0
    """
    gap = realised - variance
    root_gap = realised**0.5 - variance**0.5
    ratio = realised / variance
    losses = (
        root_gap**2,
        gap**2,
        np.log(variance) + ratio,
        np.log(ratio[realised > 0]) ** 2,
        np.abs(root_gap),
        np.abs(gap),
        (ratio - 1) ** 2,
    )
    return dict(zip(VOLATILITY_LOSSES, losses, strict=True))


def direction_tests(variance: np.ndarray, realised: np.ndarray) -> Findings:
    """The success ratio SR, and Pesaran and Timmermann's (1992) one-sided test of it.

        DA = (SR - p q - (1 - p) (1 - q)) / sqrt(4 p (1 - p) q (1 - q) (n - 1) / n^2)

    SR is the share of the n days on which outcome and forecast lie on the same side of their means.
    p and q are the shares on which each lies above. By chance alone, DA is N(0, 1) in the limit.
    """
    forecast_high = variance > variance.mean()
    outcome_high = realised > realised.mean()
    days = len(forecast_high)
    success = np.mean(forecast_high == outcome_high)
    p = outcome_high.mean()
    q = forecast_high.mean()
    findings = Findings({"success_ratio": float(success)})
    variances = p * (1 - p) * q * (1 - q)
    if variances == 0:
        findings.untested("da", "the forecast or the outcome never varies")
    else:
        # Their difference of two variances reduces to this.
        error = np.sqrt(4 * variances * (days - 1)) / days
        statistic = (success - p * q - (1 - p) * (1 - q)) / error
        findings.test("da", statistic, stats.norm.sf(statistic))
    return findings
