"""One verdict from several tests, which a right model passes 19 times in 20.

Each p-value is adjusted to the chance that a right model's smallest one is as small (Westfall and
Young, 1993). The tests share their days, so that is found by simulating them together.
"""

from __future__ import annotations

from functools import lru_cache

import numpy as np
import pandas as pd
from scipy import stats

from .coverage import chance_of_as_many, coverage_statistics
from .significance import SIGNIFICANCE, null_uniforms
from .track import Track

SHORTFALL_LEVEL = 0.025
FEWEST_TO_PASS = 100  # forecasts; with fewer, a 99% VaR of half the right size can pass
COUNT, CLUSTERING, SHORTFALL, EVENTS = "count", "clustering", "shortfall", "events"
_DEGREES = 5
Key = tuple[str, float]


def tail_depth(pit: np.ndarray) -> np.ndarray:
    """Du and Escanciano's (2017) cumulative violations, as a multiple of what is expected."""
    return np.maximum(1 - pit / SHORTFALL_LEVEL, 0).mean(axis=-1) / (SHORTFALL_LEVEL / 2)


def shortfall_ratio(ratios: np.ndarray, level: float) -> np.ndarray:
    """The realised ES over the forecast one, from each loss over its ES (Acerbi and Szekely, 2017).

    It hardly depends on the VaR at that level, which is taken to be that of a Student law.
    """
    quantile = _student_losses(np.array(level), level)
    return quantile + np.maximum(ratios - quantile, 0).mean(axis=-1) / level


def _student_losses(chances: np.ndarray, level: float) -> np.ndarray:
    """The losses that are passed with these chances, over their ES. Only the tail is worked out."""
    law = stats.t(_DEGREES)
    start = law.isf(level)
    shortfall = law.pdf(start) / level * (_DEGREES + start**2) / (_DEGREES - 1)
    losses = np.zeros(chances.shape)
    losses[chances <= level] = law.isf(chances[chances <= level] + 2.0**-25) / shortfall
    return losses


def _chance_of_pairs(hits: np.ndarray) -> np.ndarray:
    """The exact chance of as many violations on the day after another, given how many there are."""
    pairs = np.sum(hits[..., 1:] & hits[..., :-1], axis=-1)
    cases, place = np.unique(
        [pairs.ravel(), hits.sum(axis=-1).ravel()], axis=1, return_inverse=True
    )
    count = np.maximum(cases[1], 1)
    chances = stats.hypergeom.sf(cases[0] - 1, hits.shape[-1], count - 1, count)
    return chances[place].reshape(pairs.shape)


def _measured(
    hits: dict[float, np.ndarray],
    pit: np.ndarray | None,
    events: tuple[int, ...],
    ratios: dict[float, np.ndarray],
) -> dict[Key, np.ndarray]:
    """Each test's statistic, of which a large value speaks against the model."""
    findings = {}
    for level, own in hits.items():
        findings[COUNT, level] = coverage_statistics(own, level)["uc"]
        findings[CLUSTERING, level] = -_chance_of_pairs(own)
        if events:
            findings[EVENTS, level] = -chance_of_as_many(own[..., list(events)], level)
    if pit is not None:
        findings[SHORTFALL, SHORTFALL_LEVEL] = tail_depth(pit.astype(float))
    return findings | {(SHORTFALL, x): shortfall_ratio(own, x) for x, own in ratios.items()}


def _chance(key: Key, values: np.ndarray, null: np.ndarray) -> np.ndarray:
    """The chance of a value as large in the sorted `null`. Ties count."""
    if key[0] == CLUSTERING:  # the null has other counts, so the exact chance stands
        return -values
    return 1 - np.searchsorted(null, values - 1e-9 * np.abs(values)) / len(null)


@lru_cache(maxsize=16)
def _nulls(
    days: int,
    levels: tuple[float, ...],
    has_pit: bool,
    events: tuple[int, ...],
    of_shortfall: tuple[float, ...],
) -> tuple[dict[Key, np.ndarray], np.ndarray]:
    """Each test's statistic under a right model, and the smallest p-value among them."""
    uniforms = null_uniforms(days)
    ratios = {x: _student_losses(uniforms, x) for x in of_shortfall}
    hits = {x: uniforms < x for x in levels}
    findings = _measured(hits, uniforms if has_pit else None, events, ratios)
    nulls = {key: np.sort(x) for key, x in findings.items()}
    return nulls, np.min([_chance(key, findings[key], nulls[key]) for key in findings], axis=0)


def overall_tests(track: Track) -> pd.DataFrame:
    """A row for each test of the one-day forecasts. The model has passed if all rows have."""
    levels = tuple(track.levels.tolist())
    events = () if track.events is None else tuple(np.flatnonzero(track.events).tolist())
    nulls, smallest = _nulls(
        len(track.returns), levels, track.pit is not None, events, track.shortfall_levels
    )
    ratios = (
        {}
        if track.over_shortfall is None
        else dict(zip(track.shortfall_levels, track.over_shortfall.T, strict=True))
    )
    findings = _measured(dict(zip(levels, track.hits.T, strict=True)), track.pit, events, ratios)
    table = pd.DataFrame(list(findings), columns=["test", "level"])
    alone = [float(_chance(key, findings[key], nulls[key])) for key in findings]
    table["adjusted_p"] = [(1 + np.sum(smallest <= p)) / (1 + len(smallest)) for p in alone]
    return table.assign(passed=table["adjusted_p"] >= SIGNIFICANCE)
