"""Compares forecasters by their daily losses."""

from __future__ import annotations

import itertools
from collections.abc import Mapping

import numpy as np
import pandas as pd
from scipy import stats

from ..errors import InputError
from .battery import coverage
from .coverage import is_adequate
from .losses import RISK_LOSSES, VOLATILITY_LOSSES, risk_losses, volatility_losses
from .significance import SIGNIFICANCE, TOO_SHORT
from .track import Track

LOSSES = (*RISK_LOSSES, "log_score", *VOLATILITY_LOSSES)
_FEWEST_DAYS, _FEWEST_DIFFERENCES = 20, 10
_PAIRWISE = ("dm_stat", "dm_p", "sign_stat", "sign_p")
_JOINT = ("rc_p", "spa_p", "mcs_p")
_RESAMPLES, _SET_SIZE = 1000, 0.1


def diebold_mariano(differences: np.ndarray, horizon: int) -> tuple[float, float]:
    """With Harvey, Leybourne and Newbold's (1997) correction. The p-value is two-sided."""
    days, mean = len(differences), differences.mean()
    centred, lags = differences - mean, np.arange(horizon)
    terms = np.array([centred[n:] @ centred[: days - n] * (1 + (n > 0)) for n in lags]) / days**2
    # The plain sum can be negative, and Bartlett's weights then take its place.
    variance = terms.sum() if terms.sum() > 0 else terms @ (1 - lags / horizon)
    if variance == 0:
        return (0.0, 1.0) if mean == 0 else (np.sign(mean) * np.inf, 0.0)
    correction = (days + 1 - 2 * horizon + horizon * (horizon - 1) / days) / days
    statistic = mean * np.sqrt(correction / variance)
    return statistic, 2 * stats.t.sf(abs(statistic), days - 1)


def sign_test(differences: np.ndarray, horizon: int) -> tuple[float, float]:
    """On the forecasts that do not overlap. Ties speak for neither, and are left out."""
    signs = np.sign(differences[::horizon])
    worse, count = int(np.sum(signs > 0)), np.count_nonzero(signs)
    if count == 0:
        return 0.0, 1.0
    return (2 * worse - count) / np.sqrt(count), stats.binomtest(worse, int(count)).pvalue


def bootstrap_tests(losses: np.ndarray, horizon: int, seed: int) -> dict[str, np.ndarray]:
    """For each column: the p-values that no other is better, and of the model confidence set."""
    from arch.bootstrap import MCS, SPA  # slow to import

    # Columns that are the same on every day cannot be studentised against each other.
    distinct, place = np.unique(losses, axis=1, return_inverse=True)
    found = {name: np.ones(distinct.shape[1]) for name in _JOINT}
    if distinct.shape[1] > 1:
        block = min(max(round(len(losses) ** (1 / 3)), 2 * horizon), len(losses) // 2)
        for n, own in enumerate(distinct.T):
            for name, kind in (("rc_p", "upper"), ("spa_p", "consistent")):
                others, scaled = np.delete(distinct, n, axis=1), name == "spa_p"
                test = SPA(own, others, block, _RESAMPLES, studentize=scaled, seed=seed)
                test.compute()
                found[name][n] = test.pvalues[kind]
        confidence_set = MCS(distinct, _SET_SIZE, _RESAMPLES, block, seed=seed)
        with np.errstate(divide="ignore", invalid="ignore"):  # two may differ by a constant
            confidence_set.compute()
        found["mcs_p"] = confidence_set.pvalues.sort_index().to_numpy()[:, 0]
    return {name: values[place.ravel()] for name, values in found.items()}


def two_step(adequate: Mapping[str, bool], losses: pd.DataFrame, horizon: int) -> dict[str, str]:
    """Marcucci's (2005) selection: of the models with adequate coverage, those that no other of
    them beats in a one-sided sign test."""

    def beaten(name: str) -> bool:
        others = (other for other in adequate if adequate[other])
        tests = (sign_test((losses[name] - losses[x]).to_numpy(), horizon) for x in others)
        return any(statistic > 0 and p / 2 < SIGNIFICANCE for statistic, p in tests)

    return {
        name: "rejected" if not passed else "adequate" if beaten(name) else "selected"
        for name, passed in adequate.items()
    }


def _daily(track: Track, column: int, loss: str, capital_cost: float) -> np.ndarray | None:
    every = risk_losses(track, column, capital_cost)
    if track.log_score is not None:
        every["log_score"] = -track.log_score
    if track.variance is not None and track.realised_variance is not None:
        every |= volatility_losses(track.variance, track.realised_variance)
    return every[loss] if loss in every and np.isfinite(every[loss]).all() else None


def _tests(
    losses: pd.DataFrame, benchmark: str, horizon: int, seed: int
) -> tuple[pd.DataFrame, str]:
    """And why some could not be made."""
    table, values = pd.DataFrame(np.nan, losses.columns, [*_PAIRWISE, *_JOINT]), losses.to_numpy()
    if len(losses) < _FEWEST_DAYS + 2 * (horizon - 1):
        return table, f"There are {TOO_SHORT}."
    gaps = values.T - losses[benchmark].to_numpy()
    table[list(_PAIRWISE)] = [(*diebold_mariano(x, horizon), *sign_test(x, horizon)) for x in gaps]
    # Resampling a few differences rejects by their number, however small they are.
    differing = (np.sum(a != b) for a, b in itertools.combinations(values.T, 2))
    if any(0 < count < _FEWEST_DIFFERENCES for count in differing):
        return table, "The losses differ on too few days for the bootstrap."
    return table.assign(**bootstrap_tests(values, horizon, seed)), ""


def rank(
    tracks: Mapping[str, Track],
    column: int,
    loss: str,
    benchmark: str | None,
    capital_cost: float,
    seed: int,
) -> pd.DataFrame:
    """Best first. Those that do not have the `loss` come last, and are marked."""
    any_track = next(iter(tracks.values()))
    horizon, level = any_track.horizon, any_track.levels[column]
    each = {name: _daily(track, column, loss, capital_cost) for name, track in tracks.items()}
    losses = pd.DataFrame({name: x for name, x in each.items() if x is not None})
    if losses.empty or (benchmark is not None and benchmark not in losses):
        raise InputError(f"{benchmark or 'Every model'} lacks {loss}. Choose another loss.")

    means = losses.mean().sort_values(kind="stable")
    table = pd.DataFrame({"rank": means.rank(method="min").astype(int), loss: means})
    if loss == "log_score":
        table[loss] *= -1
    tests, note = _tests(losses[table.index], benchmark or table.index[0], horizon, seed)
    table = table.join(tests).reindex([*table.index, *(x for x in tracks if x not in losses)])
    table["in_mcs"] = table[loss].notna() & ~(table["mcs_p"] < _SET_SIZE)

    second = "regulator_loss" if loss == "regulator_loss" else "firm_loss"
    costs = {name: risk_losses(x, column, capital_cost)[second] for name, x in tracks.items()}
    adequate = {name: is_adequate(coverage(x, column).values, level) for name, x in tracks.items()}
    table["two_step"] = pd.Series(two_step(adequate, pd.DataFrame(costs), horizon))
    table["notes"] = [note if name in losses else f"It has no {loss}." for name in table.index]
    return table
