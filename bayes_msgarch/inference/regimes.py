"""A fit's regimes: their order, what they look like, and their dated episodes."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
import pandas as pd

from ..doubts.doubt import Doubt, warn
from ..doubts.readers import current_reader
from ..errors import InputError, check_choice, check_count
from ..model.filtering import FilterBank, remembered
from ..model.parameters import Arrays
from ..model.priors.base import JointPrior, draw_prior
from ..model.smoothing import regime_probabilities, sampled_paths
from .estimate import Estimate

FEWEST_VISITS = 10  # expected steps in the sample; fewer cannot pin down a regime's variance
_LEAST_RATIO = 1.2  # the least ratio between the volatilities of neighbouring regimes
_LASTING_DAYS, _LASTING_STEPS = 15, 5  # the least length of the spell that holds a typical day
_LASTING_SHARE = 0.75  # the share of the posterior that has to agree on lasting regimes
_CERTAIN = 0.8
_DESCRIBING_DRAWS = 100
_CRASH_DRAWS, _CRASH_QUANTILE = 25, 0.99


def regime_order(filtered: FilterBank) -> np.ndarray:
    """For each draw, its regimes from calm to turbulent, by their mean log variance in sample."""
    return np.argsort(filtered.summary["total_log_variance"], axis=1, kind="stable")


def reorder(draws: Arrays, order: np.ndarray) -> dict[str, np.ndarray]:
    """The draws with their regimes in `order`. Every axis after the first runs over regimes."""
    ordered = {}
    for name, values in draws.items():
        for axis in range(1, values.ndim):
            others = tuple(other for other in range(1, values.ndim) if other != axis)
            values = np.take_along_axis(values, np.expand_dims(order, others), axis)
        ordered[name] = values
    return ordered


def relabelled(fitted: FilterBank) -> FilterBank:
    """The filters with each draw's regimes in order. Only draws that change are filtered again."""
    if fitted.spec.regimes == 1:
        return fitted
    order = regime_order(fitted)
    ordered = replace(fitted, draws=reorder(fitted.draws, order))
    changed = np.flatnonzero((np.diff(order) < 0).any(axis=1))
    summary = {name: x.copy() for name, x in fitted.summary.items()}
    for name, values in ordered.run(*summary, draws=changed).items():
        summary[name][changed] = values
    return replace(ordered, known=summary)


def ordered_prior(prior: JointPrior, like: FilterBank, count: int) -> dict[str, np.ndarray]:
    """Prior draws with their regimes labelled as a fit labels them, to set beside its posterior."""
    draws = draw_prior(prior, count, like.returns, np.random.default_rng(0), like.regressor_sizes)
    if prior.spec.transitions.is_one_way:
        return draws
    order = regime_order(replace(like, draws=draws))
    if prior.exchangeable:
        return reorder(draws, order)
    in_order = (np.diff(order, axis=1) > 0).all(axis=1)
    return {name: values[in_order] for name, values in draws.items()}


@dataclass(frozen=True)
class Description:
    """What a fit's regimes look like. Whether the returns need them is for `verdict.py` to say."""

    kind: Literal["single", "spells", "mixture", "not distinct"]
    reason: str = ""
    order: tuple[int, ...] = (0,)  # the regimes from the lowest volatility up
    ends: tuple[str, ...] = ()  # the adjectives of the first and the last of those

    def word(self, regime: int) -> str:
        """The adjective for a regime, if it has one."""
        return dict(zip((self.order[0], self.order[-1]), self.ends, strict=False)).get(regime, "")

    def name(self, regime: int) -> str:
        return current_reader().regime(regime, self.word(regime))


def describe_regimes(estimate: Estimate) -> Description:
    if estimate.filter.spec.regimes == 1:
        return Description("single", "the model has a single regime.")
    return _describe(estimate.filter, estimate.observed.step)


def check_regime(estimate: Estimate, regime: object) -> int:
    """A checked regime, from its number or the word for the least or the most volatile."""
    regimes = estimate.filter.spec.regimes
    if regimes == 1:
        raise InputError("The model has a single regime, so leave regime out.")
    if not isinstance(regime, str):
        return check_count("regime", regime, 0, regimes - 1)
    found = describe_regimes(estimate)
    calm = check_choice("regime", regime, ("calm", "turbulent")) == "calm"
    number = found.order[0] if calm else found.order[-1]
    if found.kind != "spells":
        warn([Doubt("scenario_without_states", regime=number, market=regime, verdict=found.reason)])
    return number


@remembered
def _describe(fitted: FilterBank, step: float) -> Description:
    thinned = fitted.thinned(_DESCRIBING_DRAWS)
    regimes = fitted.spec.regimes
    volatility = np.sqrt(thinned.typical_variance)
    order = tuple(np.argsort(np.median(volatility, axis=0), kind="stable").tolist())
    # After change points, a regime only has to differ from the one before it in time.
    in_turn = volatility if fitted.spec.transitions.is_one_way else np.sort(volatility, axis=1)
    apart = np.abs(np.diff(np.log(in_turn), axis=1)).min(axis=1) >= np.log(_LEAST_RATIO)
    visited = thinned.summary["visits"].min(axis=1) >= FEWEST_VISITS

    def not_distinct(cause: str) -> Description:
        reason = f"not distinct. {cause}, so they do not tell calm markets from turbulent ones."
        return Description("not distinct", reason, order)

    if np.mean(visited & apart) < 0.5:
        if visited.mean() <= apart.mean():
            return not_distinct("The data hardly visit one of them")
        return not_distinct("Two of them have much the same volatility")

    rows = np.resize(np.flatnonzero(visited & apart), _DESCRIBING_DRAWS)
    paths = sampled_paths(thinned, rows, np.random.default_rng(0))
    steps = np.array([_typical_spells(path, regimes) for path in paths])
    lasting = np.mean(steps.min(axis=1) >= max(_LASTING_STEPS, _LASTING_DAYS / step))
    if lasting < _LASTING_SHARE:
        return _as_mixture(thinned, order, step * np.median(steps, axis=0), lasting)

    probabilities = regime_probabilities(fitted, "smoothed")
    if (probabilities > _CERTAIN).sum(axis=0).min() < FEWEST_VISITS:
        return not_distinct("Even with hindsight, hardly a day can be placed in one of them")
    return _as_spells(fitted.returns, probabilities.argmax(axis=1), regimes, step)


def _as_spells(returns: np.ndarray, path: np.ndarray, regimes: int, step: float) -> Description:
    """Describes the likeliest regimes' `path`, which `episodes` lists and the plots shade."""
    sizes = np.sqrt(np.bincount(path, returns**2) / np.bincount(path))
    order = np.argsort(sizes, kind="stable")
    with np.errstate(divide="ignore"):  # a regime may hold only returns of exactly zero
        ratio = sizes.max() / sizes.min()
    days = step * _typical_spells(path, regimes)
    reason = (
        f"calm and turbulent spells. A calm one typically lasts {_count(days[order[0]])} trading "
        f"days, and a turbulent one {_count(days[order[-1]])}, with returns {ratio:.1f} times as "
        "large."
    )
    return Description("spells", reason, tuple(order.tolist()), ("calm", "turbulent"))


def _as_mixture(
    thinned: FilterBank, order: tuple[int, ...], days: np.ndarray, lasting: float
) -> Description:
    variances = np.median(thinned.thinned(_CRASH_DRAWS).run("variance")["variance"], axis=0)
    largest = variances.max(axis=1)
    crashes = variances[largest >= np.quantile(largest, _CRASH_QUANTILE)]
    reason = (
        "a mixture that fattens the tails, and not states of the market. They typically last "
        f"{', '.join(map(_count, days[:-1]))} and {_count(days[-1])} trading days."
    )
    ends: tuple[str, ...] = ("narrow", "wide")
    if (crashes[:, order[0]] > crashes[:, order[-1]]).any():
        reason += " The one that is the narrower on most days is the wider in a crash."
        ends = ()
    if lasting >= 0.05:
        reason += f" Only {lasting:.0%} of their sampled paths have them lasting."
    return Description("mixture", reason, order, ends)


def _runs(path: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Where each run of one regime starts, and its length."""
    first = np.flatnonzero(np.diff(path, prepend=-1))
    return first, np.diff(first, append=len(path))


def _typical_spells(path: np.ndarray, regimes: int) -> np.ndarray:
    """For each regime, the median over its days of the length of the run that holds the day.

    A mean over runs would be cut short by the flickers at each change of regime.
    """
    _, lengths = _runs(path)
    by_day = lengths.repeat(lengths)
    return np.array([np.median(by_day[path == k]) if k in path else 0 for k in range(regimes)])


def _count(days: float) -> str:
    return f"{days:,.2g}" if days < 10 else f"{days:,.0f}"


def episodes(returns: pd.Series, probabilities: np.ndarray) -> pd.DataFrame:
    """A table of the spells, which are runs of days with the same likeliest regime."""
    likeliest = probabilities.argmax(axis=1)
    first, days = _runs(likeliest)
    return pd.DataFrame(
        {
            "regime": likeliest[first],
            "start": returns.index[first],
            "end": returns.index[first + days - 1],
            "days": days,
            "probability": np.add.reduceat(probabilities.max(axis=1), first) / days,
            "volatility": np.sqrt(np.add.reduceat(returns.to_numpy() ** 2, first) / days),
        }
    )


def episode_doubts(estimate: Estimate) -> list[Doubt]:
    found = describe_regimes(estimate)
    if found.kind in ("spells", "single"):
        return []
    return [Doubt("episodes_mean_little", verdict=found.reason)]
