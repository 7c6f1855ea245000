"""Likelihood-ratio tests of one model against a larger one."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from ..backtesting.statistics.track import simulated_p
from ..data.observed import Observed
from ..errors import InputError
from ..fit import Fit
from ..model.coordinates import Coordinates
from ..model.filtering import FilterBank
from ..msgarch import MSGARCH
from ..risk.checks import replicate

_ROUNDING = 0.01  # a ratio further below 0 is no error of the last digits


@dataclass(frozen=True)
class Hypotheses:
    test: str
    model: str  # the study's model that both are variants of
    null: MSGARCH
    alternative: MSGARCH
    simulations: int

    def __post_init__(self) -> None:
        if self.degrees < 1:
            raise InputError(
                "The alternative needs more free parameters than the null. Swap them, or compare "
                "the two by AIC and BIC, as criteria under [output]."
            )
        if self.null.definition.spec.unscored != self.alternative.definition.spec.unscored:
            raise InputError("The two would score different days. Give them the same init.")

    @property
    def degrees(self) -> int:
        larger, smaller = (Coordinates(x.definition.spec) for x in (self.alternative, self.null))
        return larger.size - smaller.size

    @property
    def irregularity(self) -> str:
        """Why the ratio need not be chi-squared in the limit. It is empty where that is known."""
        null, alternative = self.null, self.alternative
        if null.regimes != alternative.regimes:
            return "Not chi-squared: the null leaves the added regime's parameters undefined."
        smaller, larger = (x.definition.spec.mean_equation for x in (null, alternative))
        differing = {
            x.name for x in fields(null) if getattr(null, x.name) != getattr(alternative, x.name)
        }
        is_nested = set(smaller.parameters) <= set(larger.parameters) and (
            alternative.switching_mean or not null.switching_mean
        )
        if not (is_nested and differing <= {"mean", "switching_mean"}):
            return "Perhaps not chi-squared: the null may lie on or beyond the alternative's edge."
        # An AR(1) null counts too, since its coefficient is next to 0 in most returns.
        if larger.has_cancelling_roots and not smaller.has_cancelling_roots:
            return "Not chi-squared: AR and MA terms that cancel all fit alike."
        return ""


def ratio_test(
    hypotheses: Hypotheses,
    observed: Observed,
    maximum: Callable[[MSGARCH, Observed], Fit],
    call: Callable[..., Any],
    seed: int | None,
) -> dict[str, Any]:
    """The test's row. `maximum` fits by maximum likelihood, and `call` has a worker do a task.

        LR = 2 (loglik of the alternative - loglik of the null)

    The simulated p-value is a parametric bootstrap's: both models are fitted again to each of
    some series from the null's estimate.
    """

    def fits_to(data: Observed) -> tuple[Fit, Fit]:
        return maximum(hypotheses.null, data), maximum(hypotheses.alternative, data)

    null, alternative = fits_to(observed)
    statistic = _ratio(null, alternative)
    chi2_p = float(stats.chi2.sf(statistic, hypotheses.degrees))
    p = np.nan if hypotheses.irregularity else chi2_p
    remarks = [hypotheses.irregularity]

    simulated = []
    if hypotheses.simulations:
        for series in call(_series, null.estimate.filter, hypotheses.simulations, seed):
            # They are not cleaned as a user's would be, since their wild days are no errors.
            data = replace(observed, returns=pd.Series(series, observed.returns.index))
            try:
                simulated.append(_ratio(*fits_to(data)))
            except InputError:
                continue
        p = simulated_p(statistic, np.array(simulated)) if simulated else np.nan
        if lost := hypotheses.simulations - len(simulated):
            remarks.append(f"{lost} of the simulated series could not be fitted.")
    elif hypotheses.irregularity:
        remarks.append("Set simulations for a p-value.")
    if statistic < -_ROUNDING:
        remarks.append("The alternative fits worse. If it holds the null, try more starts.")
    return {
        "null_loglik": null.loglik,
        "alternative_loglik": alternative.loglik,
        "lr_stat": statistic,
        "degrees": hypotheses.degrees,
        "chi2_p": chi2_p,
        "p": p,
        "simulations": len(simulated),
        # Readers of CSV take the word null for a blank.
        "bic_chooses": "larger" if alternative.bic < null.bic else "smaller",
        "converged": bool(null.converged and alternative.converged),
        "remark": " ".join(filter(None, remarks)),
    }


def _ratio(null: Fit, alternative: Fit) -> float:
    return 2 * (alternative.loglik - null.loglik)


def _series(fitted: FilterBank, count: int, seed: int | None) -> np.ndarray:
    """Series from the one estimate, without any that overflowed."""
    blocks = replicate(fitted, np.zeros(count, int), np.random.default_rng(seed))
    series = np.concatenate(list(blocks))
    return series[np.isfinite(series).all(axis=1)]
