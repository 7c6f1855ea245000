"""What a fit says of the days of its sample: their regimes, volatility and residuals."""

from __future__ import annotations

import numpy as np
import pandas as pd

from ..doubts.doubt import warn
from ..errors import InputError, check_choice, check_count
from ..inference.estimate import Estimate
from ..inference.regimes.episodes import episode_doubts, episodes
from ..inference.regimes.verdict import VerdictKind, judge_regimes
from ..model.filtering import PROBABILITY_KINDS, most_likely_path, regime_probabilities
from ..model.parameters import REGIME
from ..risk.in_sample import conditional_volatility, probability_transforms, standardised_residuals
from ..risk.laws import pareto
from ..risk.levels import credible_bounds, tail_sign
from ..risk.replicates import REPLICATES, Checks
from ..risk.residual_tests import residual_tests
from .arguments import (
    Knowledge,
    Position,
    Seed,
    TailMethod,
)


class InSample:
    estimate: Estimate
    returns: pd.Series

    def _daily(self, values: np.ndarray, name: str) -> pd.Series:
        return pd.Series(values, self.returns.index, name=name, copy=True)

    def regime_probabilities(self, kind: Knowledge = "smoothed") -> pd.DataFrame:
        """The probability of each regime on each day, averaged over the draws.

        Parameters
        ----------
        kind : {"smoothed", "filtered", "predicted"}
            Given all the returns, those up to and with that day, or those before it.

        Returns
        -------
        DataFrame
            Dates by regimes.
        """
        values = regime_probabilities(
            self.estimate.filter, check_choice("kind", kind, PROBABILITY_KINDS)
        )
        return pd.DataFrame(values, self.returns.index, copy=True).rename_axis(columns=REGIME)

    @property
    def regime_verdict(self) -> VerdictKind:
        """The kind of regimes: "lasting", "mixture", "not distinct" or, with only one, "single".

        Lasting ones are states; a mixture only fattens the tails. `print(fit)` gives the reason.
        """
        return judge_regimes(self.estimate).kind

    def regime_episodes(self, kind: Knowledge = "smoothed") -> pd.DataFrame:
        """The spells in which each regime was the likeliest. It warns unless the regimes last.

        Parameters
        ----------
        kind : {"smoothed", "filtered", "predicted"}
            "smoothed" is hindsight. "filtered" uses only the returns up to each day, and so is
            what could be known at the time, but for the parameters.

        Returns
        -------
        DataFrame
            A row for each spell: `regime`, `start`, `end`, `days`, that regime's mean
            `probability`, and `volatility`, the root mean square of the spell's returns.
        """
        table = episodes(self.returns, self.regime_probabilities(kind).to_numpy())
        warn(episode_doubts(self.estimate))
        table.attrs = {"kind": kind, "verdict": self.regime_verdict}
        return table

    def regime_path(self) -> pd.Series:
        """The most likely sequence of regimes, at the draw with the highest likelihood.

        Returns
        -------
        Series
            Each day's regime.
        """
        best = int(self.estimate.filter.summary["total_log_likelihood"].argmax())
        return self._daily(most_likely_path(self.estimate.filter, best), REGIME)

    def conditional_volatility(self, credible: float = 0.9) -> pd.DataFrame:
        """Each return's standard deviation, given the returns before it.

        Parameters
        ----------
        credible : float
            The probability between `lower` and `upper`.

        Returns
        -------
        DataFrame
            By date: `volatility`, or `scale` under a stable law, and its bounds.
        """
        columns = conditional_volatility(self.estimate.filter, credible_bounds(credible))
        return pd.DataFrame(columns, self.returns.index, copy=True)

    def pit(self) -> pd.Series:
        """The probability integral transform: the predictive CDF at each return.

        Returns
        -------
        Series
            Under a right model, independent uniforms.
        """
        return self._daily(probability_transforms(self.estimate.filter), "pit")

    def standardised_residuals(self) -> pd.Series:
        """Each return less its predictive mean, over its conditional volatility.

        Returns
        -------
        Series
            By date.
        """
        return self._daily(standardised_residuals(self.estimate.filter), "residual")

    def residual_tests(self, lags: int = 10) -> pd.DataFrame:
        """Tests of what the model has left in its residuals. A small `p` speaks against it.

        They take the parameters as known, so they reject a little too seldom.

        Parameters
        ----------
        lags : int
            How far Ljung-Box and ARCH-LM look back.

        Returns
        -------
        DataFrame
            `statistic` and `p` for Ljung-Box on the standardised residuals and on their squares,
            ARCH-LM, Engle and Ng's three tests of sign bias and their joint test, and Pearson's
            goodness of fit on 20 bins of the PIT.
        """
        if not self.estimate.definition.spec.finite_variance:
            raise InputError("These tests need a variance, which a stable law lacks. Use pit().")
        residuals, pit = (
            x.dropna().to_numpy() for x in (self.standardised_residuals(), self.pit())
        )
        return residual_tests(residuals, pit, check_count("lags", lags, 1, len(pit) // 4))

    def predictive_checks(
        self, replicates: int = REPLICATES, *, credible: float = 0.9, random_seed: Seed = 0
    ) -> pd.DataFrame:
        """Whether series from the fitted model look like the returns.

        Parameters
        ----------
        replicates : int
            How many series are simulated, from draws spread over the posterior.
        credible : float
            The share of them between `lower` and `upper`.
        random_seed : int or Generator, optional
            Of the series.

        Returns
        -------
        DataFrame
            For kurtosis, the autocorrelation of squares, leverage and the worst day: `observed`,
            the replicates' `median` and bounds, and `p_value`, their share at or above `observed`.
            Near 0 or 1, the model misses that feature.
        """
        bounds = credible_bounds(credible)
        return Checks.of(self.estimate.filter, replicates, random_seed).table(bounds)

    def tail(
        self,
        position: Position = "long",
        *,
        method: TailMethod | None = None,
        share: float | None = None,
    ) -> pd.Series:
        """Fit a generalised Pareto tail to the standardised losses.

        Parameters
        ----------
        position : {"long", "short"}
            Whose losses.
        method : {"ml", "bayes"}, optional
            By default the model's own, or else "ml".
        share : float, optional
            Of the residuals in the tail. By default the model's own.

        Returns
        -------
        Series
            The threshold, the exceedances, and the shape and scale with their errors.
        """
        definition = self.estimate.definition
        share = definition.tail_share if share is None else pareto.check_share(share)
        losses = -tail_sign(position) * standardised_residuals(self.estimate.filter)
        tail = pareto.ParetoTail.fit(losses, share, method or definition.tail or "ml")
        return pd.Series(tail.describe())
