"""A pool of models that meets `Fitted` goes through what every fit does."""

from dataclasses import dataclass

import numpy as np
import pytest
from scipy import optimize, stats

import bayes_msgarch as bm
from bayes_msgarch.api.base_fit import BaseFit
from bayes_msgarch.report.forecasts import figures_of
from bayes_msgarch.report.holding import Holding
from bayes_msgarch.risk.laws import LinearPool

OMEGAS = (1.0, 9.0)


@dataclass(frozen=True, eq=False)
class EvenPool:
    members: tuple
    converged = None
    finite_variance = True

    @property
    def observed(self):
        return self.members[0].observed

    def doubts(self):
        return [doubt for member in self.members for doubt in member.doubts()]

    def check(self, levels, horizon):
        if horizon > 1:
            raise bm.InputError("One day only.")

    def laws(self, request):
        laws = tuple(member.laws(request)[0] for member in self.members)
        return [LinearPool(laws, np.full((1, 2), 0.5))]

    def updated(self, *arguments):
        return EvenPool(tuple(member.updated(*arguments) for member in self.members))


class PoolFit(BaseFit):
    def _around(self, fitted):
        return PoolFit(fitted)


def test_a_pool_updates_forecasts_and_fills_the_reports_table(returns):
    model = bm.MSGARCH(1, "arch", "normal")
    members = [model.fix(returns[:-5], {"omega": x, "alpha": 0.2}).fitted for x in OMEGAS]
    fit = PoolFit(EvenPool(tuple(members))).update(returns)
    scales = np.sqrt(np.array(OMEGAS) + 0.2 * returns.iloc[-1] ** 2)
    expected = optimize.brentq(lambda x: stats.norm.cdf(x / scales).mean() - 0.01, -50, 0)
    assert isinstance(fit, bm.FittedForecaster)
    assert fit.predictive().ppf(0.01) == pytest.approx(expected)
    figures = figures_of(fit.fitted, Holding("long", None, "", 100))
    assert figures["value_at_risk"].sel(level=0.01).item() == pytest.approx(expected)
