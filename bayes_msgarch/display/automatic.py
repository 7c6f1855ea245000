"""The automatic forecaster's fit, for reading: what it used, and what else would help."""

from __future__ import annotations

from collections.abc import Mapping

import pandas as pd

from .. import printouts as fits
from ..inference.estimate import Estimate
from ..model.automatic import EARNINGS, Ingredients
from ..model.events import CYCLES, TIME_OF_DAY, WEEKDAY
from .layout import Display

_CYCLES = {WEEKDAY: "the day of the week", TIME_OF_DAY: "the hour of the day"}


def _in_words(items: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(items[:-1]), items[-1]]))


def used(ingredients: Ingredients) -> str:
    return _in_words(
        [
            "closes",
            *["highs", "lows"] * ingredients.ranges,
            *["the market"] * ingredients.market,
            *(_CYCLES.get(x, f"the dates of {x.replace('_', ' ')}") for x in ingredients.scheduled),
        ]
    )


def would_help(ingredients: Ingredients, is_book: bool) -> str:
    """What the data lack, the most useful first."""
    dated = [x for x in ingredients.scheduled if x not in CYCLES]
    lacking = [
        *[f"the dates of any {EARNINGS} or other events"]
        * (not dated and WEEKDAY not in ingredients.scheduled),
        *["highs and lows"] * (not ingredients.ranges and not ingredients.left_out and not is_book),
        *["a market index, or many series together"] * (not ingredients.market),
    ]
    return ", and ".join(lacking)


def facts(members: Mapping[str, Estimate], ingredients: Ingredients) -> dict[str, str]:
    first = next(iter(members.values()))
    converged = all(x.converged for x in members.values())
    events = first.observed.events
    return {
        "Model": "automatic: "
        + ("one regime and lasting regimes, pooled" if len(members) > 1 else "one regime"),
        "Priors": fits.priors_name(first.definition),
        "Data": fits.span(first.observed.returns.index),
        "Used": used(ingredients),
        "Would help": would_help(ingredients, bool(events and events.members)) or "nothing more",
        "Sampling": f"{'converged' if converged else 'NOT CONVERGED'}, with at least "
        f"{min(x.record['min_ess_bulk'] for x in members.values()):,.0f} effective draws",
    }


def fit(members: Mapping[str, Estimate], ingredients: Ingredients) -> Display:
    parts: list[str | dict[str, str] | pd.DataFrame] = [facts(members, ingredients)]
    for name, estimate in members.items():
        parts += [{"Member": name}, fits.estimates(estimate).filter(["mean", "5%", "95%"])]
    return Display(parts)
