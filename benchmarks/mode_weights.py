"""What the two checks on the posterior's modes share: the score of a point, and what to compare."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from scipy import special, stats

import bayes_msgarch as bm
from bayes_msgarch.engine.program import lower
from bayes_msgarch.inference.regimes import regime_order
from bayes_msgarch.model.coordinates import rescale
from bayes_msgarch.model.filtering import FilterBank
from bayes_msgarch.model.priors.base import prior_graph
from bayes_msgarch.risk.predictive import tomorrow

MODEL = bm.MSGARCH()
RUNS = 6


class Score:
    def __init__(self, returns: np.ndarray) -> None:
        self.returns, self.spec = returns, MODEL.definition.spec
        self.coordinates = MODEL.definition.prior.coordinates
        self.constants = np.array(self.coordinates.pack(MODEL.definition.prior.constants(returns)))
        self.kernel = lower(prior_graph, MODEL.definition.prior).kernel(
            *self.spec.dims, "log_prior"
        )

    def points(self, values: dict[str, np.ndarray]) -> np.ndarray:
        standardised = rescale(self.spec, values, 1 / self.returns.std())
        return self.coordinates.points(standardised, self.constants)

    def __call__(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray, FilterBank]:
        """The log prior, which is -inf for regimes out of order, and the log-likelihood."""
        values = self.kernel({"point": points, "constants": self.constants})
        log_prior = values.pop("log_prior")
        source = FilterBank(self.spec, values, self.returns)
        ordered = regime_order(source)[:, 0] == 0
        log_likelihood = np.nan_to_num(source.summary["total_log_likelihood"], nan=-1e300)
        return np.where(ordered, log_prior, -np.inf), log_likelihood, source


def importance_weights(
    score: Score, centres: Any, covariances: Any, counts: np.ndarray, seed: int
) -> tuple[np.ndarray, np.ndarray]:
    """So many points from each of these Student laws, and their exact posterior weights."""
    rng, counts = np.random.default_rng(seed), np.maximum(counts.astype(int), 2)
    laws = [stats.multivariate_t(*x, df=6) for x in zip(centres, covariances, strict=True)]
    points = np.vstack([law.rvs(n, rng) for law, n in zip(laws, counts, strict=True)])
    proposal = special.logsumexp([law.logpdf(points) for law in laws], axis=0, b=counts[:, None])
    log_prior, log_likelihood, _ = score(points)
    log_prior[np.isnan(log_prior)] = -np.inf
    return points, special.softmax(log_prior + log_likelihood - proposal)


def diffuse(
    score: Score, points: np.ndarray, moves: int, rng: np.random.Generator, heat: float = 1.0
) -> tuple[np.ndarray, np.ndarray]:
    """The points after so many Metropolis moves, and their log-likelihoods."""
    points, count = points.copy(), len(points)
    log_prior, log_likelihood, _ = score(points)
    for _ in range(moves):
        # Differential evolution on some of the coordinates, at many scales.
        a, b = rng.integers(count, size=(2, count))
        size = np.exp(rng.uniform(-2.5, 0.2, (count, 1)))
        moved = rng.random(points.shape) < rng.uniform(0.2, 1.3, (count, 1))
        proposed = points + size * moved * (points[a] - points[b])
        new_prior, new_likelihood, _ = score(proposed)
        gain = new_prior - log_prior + heat * (new_likelihood - log_likelihood)
        take = np.log(rng.random(count)) < gain
        points[take], log_prior[take] = proposed[take], new_prior[take]
        log_likelihood[take] = new_likelihood[take]
    return points, log_likelihood


def features(source: FilterBank) -> dict[str, float]:
    risk = tomorrow(source).risk(np.array([0.01]), 1)
    return {
        "P(beta[1] > 0.8)": np.mean(source.draws["beta"][:, 1] > 0.8),
        "P(transition[1, 1] > 0.9)": np.mean(source.draws["transition"][:, 1, 1] > 0.9),
        "median omega[1]": np.median(source.draws["omega"][:, 1]),
        "mean beta[0]": source.draws["beta"][:, 0].mean(),
        "1% VaR": risk["value_at_risk"].item(),
    }


def default_fits(returns: np.ndarray, runs: int = RUNS) -> list[FilterBank]:
    return [
        MODEL.fit(returns, random_seed=x, progressbar=False).estimate.filter for x in range(runs)
    ]


def compare(**runs: list[FilterBank]) -> pd.DataFrame:
    columns = {
        name: pd.DataFrame(map(features, each)).agg(["mean", "sem"]).T
        for name, each in runs.items()
    }
    return pd.concat(columns, axis=1).round(4)
