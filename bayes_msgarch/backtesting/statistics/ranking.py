"""Ranks forecasters by their daily losses, and tests the gaps between them.

A gap is the difference between two models' losses on one day. The robust tests allow for gaps that
persist, from a few slow cosines. The classic ones are as their papers give them, and allow only for
short dependence.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal, cast, get_args

import numpy as np
import pandas as pd
from scipy import fft, stats

from ...data.dates import DAY
from ...errors import InputError, check_choice, check_count
from . import basel
from .battery import coverage
from .coverage import is_adequate
from .losses import RISK_LOSSES, VOLATILITY_LOSSES, risk_losses, volatility_losses
from .track import SIGNIFICANCE, TOO_SHORT, Track

Method = Literal["robust", "classic"]
Loss = Literal[
    "quantile_loss",
    "fz_loss",
    "regulator_loss",
    "firm_loss",
    "capital_charge",
    "log_score",
    "mse1",
    "mse2",
    "qlike",
    "r2log",
    "mad1",
    "mad2",
    "hmse",
]
LOSSES: tuple[str, ...] = get_args(Loss)
CHARGE = "capital_charge"
_FEWEST_DAYS = 20
_FEWEST_DIFFERENCES = 10
_PAIRWISE = ("dm_stat", "dm_p", "sign_stat", "sign_p")
_JOINT = ("rc_p", "spa_p", "spa_lower_p", "mcs_p")
_RESAMPLES = 1000
_SET_SIZE = 0.1

SPAN = 64  # days for each cosine, where the gaps persist
_FEWEST_COSINES, _MOST_COSINES = 2, 12  # likewise
_MORE_COSINES = 4  # times as many, where they do not
# Generous, as missed persistence costs size, and a false alarm just a little power.
_PERSISTENCE_SIZE = 0.25


@dataclass(frozen=True)
class Ranking:
    """Which models are compared, and how."""

    loss: str
    models: tuple[str, ...]
    benchmark: str | None = None
    method: Method = "robust"
    block: int | None = None  # the classic bootstrap's mean block in days, if not the usual one

    @classmethod
    def check(
        cls,
        known: Iterable[str],
        loss: Any,
        models: Any,
        benchmark: Any,
        method: Any,
        block: Any = None,
    ) -> Ranking:
        compared = names = list(known)
        if models is not None:
            if isinstance(models, str) or not isinstance(models, Iterable):
                raise InputError(f"models must be a list of names, not {models!r}.")
            compared = list(dict.fromkeys(check_choice("model", x, names) for x in models))
        if len(compared) < 2:
            raise InputError(
                "A comparison needs at least two models. Add one, or a baseline such as EWMA()."
            )
        check_choice("loss", loss, LOSSES)
        check_choice("method", method, get_args(Method))
        if benchmark is not None:
            check_choice("benchmark", benchmark, compared)
        if block is not None:
            check_count("bootstrap_block", block, 1)
            if method != "classic":
                raise InputError('Only method = "classic" has a bootstrap_block. Drop one of them.')
        return cls(loss, tuple(compared), benchmark, cast(Method, method), block)


def check_charge(levels: Sequence[float], horizons: Sequence[int], days: int, period: str) -> None:
    if period != DAY:
        raise InputError(f"{CHARGE} is for daily returns, and each of these covers a {period}.")
    if basel.LEVEL not in levels or 1 not in horizons or days < basel.WINDOW:
        raise InputError(
            f"{CHARGE} needs {basel.WINDOW} one-day forecasts or more at the level {basel.LEVEL}. "
            f"This backtest has {days} days, the levels {list(map(float, levels))} and the "
            f"horizons {list(horizons)}."
        )


def rank(
    tracks: Mapping[str, Track], ranking: Ranking, capital_cost: float, seed: int
) -> dict[float, pd.DataFrame]:
    """The models by level, best first. Those that lack the loss come last, and are marked."""
    tracks = {name: tracks[name] for name in ranking.models}
    tables: dict[float, pd.DataFrame] = {}
    table = None
    for column, level in enumerate(next(iter(tracks.values())).levels.tolist()):
        if ranking.loss == CHARGE and level != basel.LEVEL:
            continue
        if table is None or ranking.loss in RISK_LOSSES:  # the others are alike at every level
            table = _by_loss(tracks, column, ranking, capital_cost, seed)
        selection = _selection(tracks, column, ranking, capital_cost)
        tables[level] = table.drop(columns="notes").assign(two_step=selection, notes=table["notes"])
    return tables


def _by_loss(
    tracks: Mapping[str, Track], column: int, ranking: Ranking, capital_cost: float, seed: int
) -> pd.DataFrame:
    loss = ranking.loss
    benchmark = ranking.benchmark
    by_model = {name: daily_losses(x, column, loss, capital_cost) for name, x in tracks.items()}
    losses = pd.DataFrame({name: x for name, x in by_model.items() if x is not None})
    if losses.empty or (benchmark is not None and benchmark not in losses):
        raise InputError(f"{benchmark or 'Every model'} lacks {loss}. Choose another loss.")

    means = losses.mean().sort_values(kind="stable")
    table = pd.DataFrame({"rank": means.rank(method="min").astype(int), loss: means})
    if loss == "log_score":
        table[loss] *= -1
    if loss == CHARGE:
        zones = {name: basel.traffic_light(x, column)["zone"] for name, x in tracks.items()}
        table["red_days"] = (pd.DataFrame(zones) == "red").sum()
    tests, note = _tests_between(
        losses[table.index], ranking, next(iter(tracks.values())).horizon, seed
    )
    table = table.join(tests).reindex([*table.index, *(x for x in tracks if x not in losses)])
    table["in_mcs"] = table[loss].notna() & ~(table["mcs_p"] < _SET_SIZE)
    table["notes"] = [note if name in losses else f"It has no {loss}." for name in table.index]
    return table


def daily_losses(track: Track, column: int, loss: str, capital_cost: float) -> np.ndarray | None:
    """A track's loss on each day, or None if the track lacks that loss."""
    if loss == CHARGE:
        return basel.traffic_light(track, column)[CHARGE].to_numpy()
    losses = risk_losses(track, column, capital_cost)
    if track.log_score is not None:
        losses["log_score"] = -track.log_score
    if loss in VOLATILITY_LOSSES and track.variance is not None:
        assert track.realised_variance is not None
        losses |= volatility_losses(track.variance, track.realised_variance)
    return losses[loss] if loss in losses and np.isfinite(losses[loss]).all() else None


def _tests_between(
    losses: pd.DataFrame, ranking: Ranking, horizon: int, seed: int
) -> tuple[pd.DataFrame, str]:
    """The tests between models, and why some could not be made. `losses` has the best first."""
    table = pd.DataFrame(np.nan, losses.columns, [*_PAIRWISE, *_JOINT])
    values = losses.to_numpy()
    # A charge changes so slowly that less than a year of them says nothing.
    fewest = basel.WINDOW if ranking.loss == CHARGE else _FEWEST_DAYS + 2 * (horizon - 1)
    if len(losses) < fewest:
        return table, f"There are {TOO_SHORT}."
    gaps = values.T - losses[ranking.benchmark or losses.columns[0]].to_numpy()
    how = (ranking.method, ranking.loss)
    table[list(_PAIRWISE)] = [
        (*diebold_mariano(x, horizon, *how), *sign_test(x, horizon, *how)) for x in gaps
    ]
    # Resampling a few differences rejects by their number, however small they are.
    differing = (np.sum(a != b) for a, b in itertools.combinations(values.T, 2))
    if any(0 < count < _FEWEST_DIFFERENCES for count in differing):
        return table, "The losses differ on too few days for the bootstrap."
    return table.assign(**bootstrap_tests(values, horizon, seed, *how, ranking.block)), ""


def _selection(
    tracks: Mapping[str, Track], column: int, ranking: Ranking, capital_cost: float
) -> pd.Series:
    any_track = next(iter(tracks.values()))
    level = any_track.levels[column]
    cost_name = "regulator_loss" if ranking.loss == "regulator_loss" else "firm_loss"
    costs = {name: risk_losses(x, column, capital_cost)[cost_name] for name, x in tracks.items()}
    adequate = {name: is_adequate(coverage(x, column).values, level) for name, x in tracks.items()}
    return pd.Series(two_step(adequate, pd.DataFrame(costs), any_track.horizon, ranking.method))


def two_step(
    adequate: Mapping[str, bool], losses: pd.DataFrame, horizon: int, method: Method = "robust"
) -> dict[str, str]:
    """Selects the models with adequate coverage that no other such beats in a one-sided sign test.

    These are the two steps of Sarma, Thomas and Shah (2003), as Marcucci (2005) takes them.
    """

    def beaten(name: str) -> bool:
        others = (other for other in adequate if adequate[other])
        tests = (sign_test((losses[name] - losses[x]).to_numpy(), horizon, method) for x in others)
        return any(statistic > 0 and p / 2 < SIGNIFICANCE for statistic, p in tests)

    def outcome(name: str) -> str:
        if not adequate[name]:
            return "rejected"
        return "adequate" if beaten(name) else "selected"

    return {name: outcome(name) for name in adequate}


def span_of(horizon: int, loss: str = "") -> int:
    """The days for each cosine. A charge remembers a year's violations."""
    return basel.WINDOW if loss == CHARGE else max(SPAN, 3 * horizon)


def diebold_mariano(
    gaps: np.ndarray, horizon: int, method: Method = "robust", loss: str = ""
) -> tuple[float, float]:
    """Tests that the mean gap is 0. The p-value is two-sided."""
    if method == "classic":
        return classic_mean_test(gaps, horizon)
    return cosine_mean_test(gaps, span_of(horizon, loss))


def sign_test(
    gaps: np.ndarray, horizon: int, method: Method = "robust", loss: str = ""
) -> tuple[float, float]:
    """Tests that a gap is as often above 0 as below. The p-value is two-sided."""
    if method == "classic":
        return binomial_sign_test(gaps, horizon)
    # Signs that are few or all alike have no variance to go by, so the exact test is the limit.
    exact = binomial_sign_test(gaps, basel.AVERAGED if loss == CHARGE else 1)
    tests = (cosine_mean_test(np.sign(gaps), span_of(horizon, loss)), exact)
    return max(tests, key=lambda test: test[1])


def bootstrap_tests(
    losses: np.ndarray,
    horizon: int,
    seed: int,
    method: Method = "robust",
    loss: str = "",
    block: int | None = None,
) -> dict[str, np.ndarray]:
    """Each column's p-values: that no other is better, and of the model confidence set."""
    # Columns that are the same on every day cannot be studentised against each other.
    distinct, place = np.unique(losses, axis=1, return_inverse=True)
    if distinct.shape[1] == 1:
        p_values = {name: np.ones(1) for name in _JOINT}
    elif method == "classic":
        p_values = classic_joint_tests(distinct, horizon, _RESAMPLES, seed, block)
    else:
        p_values = cosine_joint_tests(distinct, span_of(horizon, loss), _RESAMPLES, seed)
    # Hansen's statistic stops at 0, so there is never evidence against the lowest mean loss.
    means = distinct.mean(axis=0)
    for name in ("spa_p", "spa_lower_p"):
        p_values[name] = np.where(means == means.min(), 1.0, p_values[name])
    return {name: values[place.ravel()] for name, values in p_values.items()}


def cosine_mean_test(gaps: np.ndarray, span: int) -> tuple[float, float]:
    """Tests that the mean of the n gaps d is 0, by their B slowest cosines. It is two-sided.

        t = mean(d) / sqrt(mean_j c_j^2),    c_j = sqrt(2) / n sum_t d_t cos(pi j (t - 1/2) / n)

    The c_j are nearly independent and normal, and each has the variance of the mean. So t follows
    Student's law with B degrees of freedom (Müller, 2004; Lazarus, Lewis, Stock and Watson, 2018).
    """
    if np.ptp(gaps) == 0:
        return (0.0, 1.0) if gaps[0] == 0 else (np.sign(gaps[0]) * np.inf, 0.0)
    projections = _projections(gaps)
    count = _cosine_count(projections, span)
    statistic = projections[0] / _root_mean_square(projections[1 : count + 1], axis=0)
    return statistic, 2 * stats.t.sf(abs(statistic), count)


def _projections(series: np.ndarray) -> np.ndarray:
    """The series' mean and then its cosines on that scale, slowest first, along the first axis."""
    return fft.dct(series, norm="ortho", axis=0) / np.sqrt(len(series))


def _cosine_count(projections: np.ndarray, span: int) -> int:
    """The number of cosines: few if, on average, the slow ones exceed their share of variance."""
    few = int(np.clip(len(projections) // span, _FEWEST_COSINES, _MOST_COSINES))
    slow, fast = np.split(projections[1:], [_MORE_COSINES * few])
    if not len(fast):
        return few
    ratio = np.mean((_root_mean_square(slow, axis=0) / _root_mean_square(fast, axis=0)) ** 2)
    return few if ratio > stats.f.isf(_PERSISTENCE_SIZE, len(slow), len(fast)) else len(slow)


def _root_mean_square(cosines: np.ndarray, axis: int) -> np.ndarray:
    """The cosines' root mean square, kept above 0 even where two losses differ by a constant."""
    return np.maximum(np.sqrt(np.mean(cosines**2, axis=axis)), 1e-100)


def cosine_joint_tests(
    losses: np.ndarray, span: int, resamples: int, seed: int
) -> dict[str, np.ndarray]:
    """The Reality Check, the SPA test and the model confidence set, for each column.

    A resample draws the means and the cosines anew, from the normal law that the cosines estimate,
    and is studentised by its own. So it allows for the error in the variances, and for two models
    each test is `cosine_mean_test`.
    """
    days, models = losses.shape
    projections = _projections(losses)
    one, other = np.triu_indices(models, 1)
    count = _cosine_count(projections[:, one] - projections[:, other], span)
    root = np.linalg.qr(projections[1 : count + 1], mode="r") / np.sqrt(count)
    drawn = np.random.default_rng(seed).standard_normal((resamples, count + 1, len(root))) @ root
    # The data come first, and then the resamples.
    samples = np.concatenate([projections[None, : count + 1], drawn])
    # Over sample, model and rival. A gap above 0 means that the rival is better.
    gaps = samples[:, 0, :, None] - samples[:, 0, None, :]
    errors = np.stack(
        [_root_mean_square(samples[:, 1:, [n]] - samples[:, 1:], axis=1) for n in range(models)], 1
    )

    def against_rivals(values: np.ndarray) -> np.ndarray:
        return values[:, ~np.eye(models, dtype=bool)].reshape(-1, models, models - 1)

    p_values = _superiority(against_rivals(gaps), against_rivals(errors), days)
    return p_values | {"mcs_p": _confidence_set(gaps / errors)}


def _p_of_largest(statistics: np.ndarray) -> np.ndarray:
    largest = statistics.max(axis=-1)
    return np.mean(largest[1:] >= largest[0], axis=0)


def _superiority(gaps: np.ndarray, errors: np.ndarray, days: int) -> dict[str, np.ndarray]:
    """The p-values of White's (2000) Reality Check and Hansen's (2005) SPA test.

        RC = max_k d_k / sqrt(mean_k s_k^2),    SPA = max_k d_k / s_k

    d_k is the mean gap to rival k, and s_k its standard error. The resamples are centred on 0, but
    for the rivals with d_k < -s_k sqrt(2 log log n) in `spa_p`, and with d_k < 0 in `spa_lower_p`.
    """

    def spa(worse: np.ndarray) -> np.ndarray:
        """Hansen's p-value, which leaves `worse` rivals their handicap in the resamples."""
        shifted = gaps.copy()
        shifted[1:] += np.where(worse, gaps[0], 0)
        return _p_of_largest(shifted / errors)

    # White compares plain means, so all the rivals share one scale.
    shared_error = _root_mean_square(errors, axis=-1)[..., None]
    return {
        "rc_p": _p_of_largest(gaps / shared_error),
        "spa_p": spa(gaps[0] < -np.sqrt(2 * np.log(np.log(days))) * errors[0]),
        "spa_lower_p": spa(gaps[0] < 0),
    }


def _confidence_set(statistics: np.ndarray) -> np.ndarray:
    """The p-values of Hansen, Lunde and Nason's (2011) model confidence set.

        T = max_ij d_ij / s_ij

    d_ij is the mean gap between two of the models that are left, and s_ij its standard error. The
    worse one of the largest pair leaves, with the highest p-value of T so far, until one is left.
    """
    remaining = list(range(statistics.shape[1]))
    p_values = np.ones(len(remaining))
    p = 0.0
    while len(remaining) > 1:
        worst_gaps = statistics[:, remaining][:, :, remaining].max(axis=2)
        p = max(p, float(_p_of_largest(worst_gaps)))
        p_values[remaining.pop(worst_gaps[0].argmax())] = p
    return p_values


def classic_mean_test(gaps: np.ndarray, horizon: int) -> tuple[float, float]:
    """Diebold and Mariano's (1995) test, as Harvey, Leybourne and Newbold (1997) correct it.

        DM = mean(d) sqrt(c / V)
        V = (g_0 + 2 sum_{k=1..h-1} g_k) / n,    c = (n + 1 - 2 h + h (h - 1) / n) / n

    g are the autocovariances of the n gaps d, and h is the horizon. DM is held against Student's
    law with n - 1 degrees of freedom.
    """
    days = len(gaps)
    mean = gaps.mean()
    centred = gaps - mean
    lags = np.arange(horizon)
    products = np.array([centred[n:] @ centred[: days - n] for n in lags])
    terms = products * np.where(lags > 0, 2, 1) / days**2
    # The plain sum can be negative, and Bartlett's weights then take its place.
    variance = terms.sum() if terms.sum() > 0 else terms @ (1 - lags / horizon)
    if variance == 0:
        return (0.0, 1.0) if mean == 0 else (np.sign(mean) * np.inf, 0.0)
    correction = (days + 1 - 2 * horizon + horizon * (horizon - 1) / days) / days
    statistic = mean * np.sqrt(correction / variance)
    return statistic, 2 * stats.t.sf(abs(statistic), days - 1)


def binomial_sign_test(gaps: np.ndarray, horizon: int) -> tuple[float, float]:
    """Diebold and Mariano's (1995) sign test, on forecasts that do not overlap.

        S = (2 w - m) / sqrt(m)

    Of the m gaps that are not 0, w are above it. The p-value is exact, from w ~ binomial(m, 1/2).
    """
    signs = np.sign(gaps[::horizon])
    worse = int(np.sum(signs > 0))
    count = np.count_nonzero(signs)
    if count == 0:
        return 0.0, 1.0
    p = min(1.0, 2 * stats.binom.cdf(min(worse, count - worse), count, 0.5))
    return (2 * worse - count) / np.sqrt(count), p


def classic_joint_tests(
    losses: np.ndarray, horizon: int, resamples: int, seed: int, block: int | None = None
) -> dict[str, np.ndarray]:
    """The Reality Check, the SPA test and the model confidence set, by the stationary bootstrap.

    The tests are those of `_superiority` and `_confidence_set`, as `arch` has them. The bootstrap
    is Politis and Romano's (1994), and its usual mean block is n^(1/3) days, or two horizons if
    that is more.
    """
    from arch.bootstrap import MCS, SPA  # slow to import

    usual = max(round(len(losses) ** (1 / 3)), 2 * horizon)
    block = min(block or usual, len(losses) // 2)

    def superiority(column: int, studentize: bool) -> dict[str, float]:
        rivals = np.delete(losses, column, axis=1)
        test = SPA(losses[:, column], rivals, block, resamples, studentize=studentize, seed=seed)
        test.compute()
        return dict(test.pvalues)

    plain = [superiority(n, studentize=False) for n in range(losses.shape[1])]
    scaled = [superiority(n, studentize=True) for n in range(losses.shape[1])]
    confidence_set = MCS(losses, 0.1, resamples, block, seed=seed)  # no p-value depends on the size
    with np.errstate(divide="ignore", invalid="ignore"):  # two may differ by a constant
        confidence_set.compute()
    return {
        "rc_p": np.array([x["upper"] for x in plain]),
        "spa_p": np.array([x["consistent"] for x in scaled]),
        "spa_lower_p": np.array([x["lower"] for x in scaled]),
        "mcs_p": confidence_set.pvalues.sort_index().to_numpy()[:, 0],
    }
