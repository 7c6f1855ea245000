"""A backtest's overall verdict in words: what each test asks, and what it found."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from ..document.words import confidence, counted
from .statistics import basel
from .statistics.battery import (
    CLUSTERING,
    EVENTS,
    FEWEST_TO_PASS,
    SHORTFALL,
    overall_tests,
    shortfall_ratio,
    tail_depth,
)
from .statistics.track import Track

_FEWEST_EXPECTED = 5
PASSED, FAILED, TOO_SHORT = "passed", "failed", "too short to judge"


def _in_words(track: Track, test: str, level: float) -> tuple[str, str, str]:
    """What a test asks, what was observed, and what a failure means."""
    if test == SHORTFALL:
        if track.over_shortfall is not None:
            own = track.over_shortfall[:, track.shortfall_levels.index(level)]
            observed = (
                f"The losses in the tail were {shortfall_ratio(own, level):.2f} times the ES."
            )
        else:
            assert track.pit is not None
            observed = f"The tail weighed {tail_depth(track.pit):.1f} times what was forecast."
        return (
            f"Was the {confidence(level)} ES large enough for the losses in its tail?",
            observed,
            "ES understated the risk.",
        )
    hits = track.hits[:, track.levels.tolist().index(level)]
    count = int(hits.sum())
    if test == EVENTS:
        marked = hits[track.events]
        observed = f"{marked.sum()} of {len(marked)} with an event"
        return (
            f"Did the {confidence(level)} VaR hold when a scheduled event came?",
            f"It was broken on {observed}, {level * len(marked):.1f} expected.",
            f"The {confidence(level)} VaR was broken too often at scheduled events.",
        )
    if test == CLUSTERING:
        step = track.period
        pairs = int(np.sum(hits[1:] & hits[:-1]))
        expected = count * (count - 1) / len(hits)
        return (
            f"Were violations of the {confidence(level)} VaR independent from {step} to {step}?",
            f"{pairs} came the {step} after another, {expected:.1f} expected.",
            f"The {confidence(level)} VaR's violations came in clusters.",
        )
    expected = level * len(hits)
    fault = "understated" if count > expected else "overstated"
    return (
        f"Was the {confidence(level)} VaR exceeded as often as it should be?",
        f"{counted(count, 'violation')}, {expected:.1f} expected.",
        f"The {confidence(level)} VaR {fault} the risk.",
    )


def tests_in_words(track: Track) -> pd.DataFrame:
    table = overall_tests(track)
    words = [_in_words(track, x.test, x.level) for x in table.itertuples()]
    table = table.join(pd.DataFrame(words, columns=["question", "observed", "fault"]))
    table["fault"] = table["fault"].mask(table["passed"], "")
    return table.assign(finding=(table["observed"] + " " + table["fault"]).str.rstrip())


def _is_red_by_further_days(track: Track) -> bool:
    """Whether the light is red with the blank days and the actual profits, which no test sees."""
    if track.actual is None and track.blanks is None:
        return False
    column = int(track.levels.argmin())
    bare = replace(track, actual=None, blanks=None)
    own, without = (basel.traffic_light(x, column).iloc[-1] for x in (track, bare))
    return bool(own["zone"] == basel.ZONES[-1] and own["violations"] > without["violations"])


def _of_further_days(track: Track) -> list[str]:
    sentences = []
    if track.actual is not None:
        count = int(np.sum(track.actual < track.value_at_risk[:, track.levels.argmin()]))
        sentences.append(f"The actual profits exceeded it {counted(count, 'time')}.")
    if track.blanks is not None and (count := int(track.blanks.sum())):
        sentences.append(
            f"It lacks a figure on {counted(count, track.period)} more, which Basel's light counts "
            "as violations."
        )
    if _is_red_by_further_days(track):
        sentences.append("With those, the light is red.")
    return sentences


def outcome(track: Track, tests: pd.DataFrame) -> str:
    """A short record can fail a model, but cannot pass one."""
    if not tests["passed"].all() or _is_red_by_further_days(track):
        return FAILED
    return PASSED if len(track.returns) >= FEWEST_TO_PASS else TOO_SHORT


def summary(track: Track, tests: pd.DataFrame) -> str:
    """Sums up the table of `tests_in_words`, to follow its `outcome`."""
    days = len(track.returns)
    level = track.levels.min()
    count = int(track.hits[:, track.levels.argmin()].sum())
    steps = f"{track.period}s" if track.horizon == 1 else "separate stretches"
    sentences = [
        f"In {days:,} {steps} the {confidence(level)} VaR was exceeded "
        f"{counted(count, 'time')}, with {level * days:.1f} expected.",
        *_of_further_days(track),
        *tests.loc[~tests["passed"], "fault"],
    ]
    if track.events is not None and (marked := int(track.events.sum())):
        broken = int(track.hits[track.events, track.levels.argmin()].sum())
        sentences.insert(1, f"It was exceeded on {broken} of the {marked} {steps} with an event.")
    if outcome(track, tests) == TOO_SHORT:
        sentences.append(f"A model can only pass on {FEWEST_TO_PASS} {steps} or more.")
    elif outcome(track, tests) == PASSED and days * track.levels.max() < _FEWEST_EXPECTED:
        sentences.append(f"With so few {steps}, the tests can see little.")
    return " ".join(sentences)


def in_a_line(track: Track) -> dict[str, object]:
    """A record's counts and outcome, as one row of a table of many."""
    line: dict[str, object] = {"forecasts": len(track.returns)}
    for level, hits in zip(track.levels, track.hits.T, strict=True):
        line[f"{confidence(level)} VaR broken"] = int(hits.sum())
        line[f"{confidence(level)} expected"] = round(level * len(hits), 1)
    if track.blanks is not None:
        line["blank days"] = int(track.blanks.sum())
    return line | {"verdict": outcome(track, overall_tests(track))}
