"""Marcucci's (2005) sign tests of the VaR, between the best models of each family."""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from .coverage import coverage_statistics
from .losses import risk_losses
from .ranking import sign_test
from .track import SIGNIFICANCE, Track

LOSSES = ("regulator_loss", "firm_loss")


def finalists_tests(
    tracks: Mapping[str, Track], families: Sequence[Sequence[str]], column: int, capital_cost: float
) -> pd.DataFrame:
    """A row for each loss and pair of finalists, at one level.

    Each family sends its models with the lowest mean loss to one final, and those with the lowest
    ratio of unconditional or conditional coverage to another. Models that tie all go.
    """
    any_track = next(iter(tracks.values()))
    level = any_track.levels[column]
    losses = {name: risk_losses(x, column, capital_cost) for name, x in tracks.items()}
    # These ratios only put the models in order, so they may use forecasts that overlap.
    ratios = {name: coverage_statistics(x.hits[:, column], level) for name, x in tracks.items()}
    by_coverage = {
        name
        for test in ("uc", "cc")
        for name in _lowest({x: ratios[x][test] for x in tracks}, families)
    }
    rows = {}
    for loss in LOSSES:
        by_loss = _lowest({x: losses[x][loss].mean() for x in tracks}, families)
        for reason, chosen in (("mean loss", by_loss), ("coverage", by_coverage)):
            for i, j in itertools.combinations([x for x in tracks if x in chosen], 2):
                gaps = losses[i][loss] - losses[j][loss]
                rows[loss, reason, i, j] = _pair(i, j, gaps, any_track.horizon)
    table = pd.DataFrame.from_dict(rows, "index")
    return table.rename_axis(["loss", "chosen_by", "i", "j"])


def _lowest(scores: Mapping[str, float], families: Sequence[Sequence[str]]) -> set[str]:
    chosen = set()
    for family in families:
        least = min(scores[name] for name in family)
        chosen |= {name for name in family if np.isclose(scores[name], least, atol=0, rtol=1e-9)}
    return chosen


def _pair(i: str, j: str, gaps: np.ndarray, horizon: int) -> dict[str, float | str | None]:
    statistic, p = sign_test(gaps, horizon)
    better = j if statistic > 0 else i
    return {
        "i_worse": int(np.sum(gaps > 0)),
        "j_worse": int(np.sum(gaps < 0)),
        "ties": int(np.sum(gaps == 0)),
        "s_ij": sign_statistic_with_ties(gaps),
        "s_ji": sign_statistic_with_ties(-gaps),
        "sign_stat": statistic,
        "sign_p": p,
        "better": better if p < SIGNIFICANCE else None,
    }


def sign_statistic_with_ties(gaps: np.ndarray) -> float:
    """The sign statistic as Marcucci prints it, for w of all the n gaps above 0.

        S = (2 w - n) / sqrt(n)

    It has no p-value here: a tie counts as a win, so with many ties each model beats the other.
    """
    return float((2 * np.sum(gaps > 0) - len(gaps)) / np.sqrt(len(gaps)))
