"""The templates of a doubt, and the phrases that differ from reader to reader."""

from __future__ import annotations

from typing import NamedTuple

from ..errors import DataWarning


class Wording(NamedTuple):
    cause: str
    remedy: str
    category: type[Warning] = DataWarning
    is_note: bool = False


class Phrase(NamedTuple):
    python: str
    command: str
    report: str


_FIGURE = "{days}-{@period} {measure} at {level:level}"
PHRASES = {
    "weak": Phrase('priors="weak"', "--priors weak", "a firmer prior"),
    "persistent": Phrase('"persistent"', "--priors persistent", "one under which regimes last"),
    "one_regime": Phrase("regimes=1", "--regimes 1", "a single regime"),
    "gjr": Phrase('variance="gjr"', "--variance gjr", "GJR-GARCH"),
    "refit": Phrase("refit=True", "--refit", "a refit"),
    "confirm": Phrase("put its name in confirm", "add --confirm", "have it confirmed"),
    "as_given": Phrase(
        'give the returns as bm.as_given(returns, "{day}"), or prices with as_given="{day}"',
        "add --as-given {day}",
        "have that day taken as given",
    ),
    "all_as_given": Phrase("bm.as_given", "--as-given", "An option"),
    "egarch": Phrase('variance="egarch"', "--variance egarch", "EGARCH"),
    "student": Phrase('distribution="student"', "--distribution student", "Student errors"),
    "future": Phrase("future", "--future", "future values"),
    "events": Phrase("events", "--events", "its events"),
    "calendar": Phrase("calendar", "--calendar", "its calendar"),
    "scheduled": Phrase("scheduled", "--scheduled", "a scheduled event"),
    "starts": Phrase("starts", "--starts", "starting points"),
    "sample_longer": Phrase("Raise max_draws", "Raise --max-draws", "Sample for longer"),
    "seek_states": Phrase(
        'To date turbulent spells, use switching="level" with priors="spells".',
        "To date turbulent spells, use --switching level with --priors spells.",
        "A model of spells can date the turbulent ones.",
    ),
    "move_limit": Phrase(
        'move it with Priors({name}={{"{side}": ...}})',
        "move it with --limit {name}.{side}=VALUE",
        "have that limit moved",
    ),
    "lift_gamma": Phrase(
        'Lift the limit with priors=Priors(gamma={{"lower": -1}})',
        "Lift the limit with --limit gamma.lower=-1",
        "A prior that lets it be negative would fit better",
    ),
    "marks": Phrase(
        '; forecasts["converged"] marks the days', "; the file of --daily marks the days", ""
    ),
    "figure": Phrase(_FIGURE, _FIGURE, _FIGURE + " confidence, as a log return,"),
    "r_hat": Phrase("R-hat", "R-hat", "disagreement between the chains"),
    "pit": Phrase("PIT", "PIT", "place of the return in its forecast"),
    "smoothed": Phrase(
        "smoothed probability", "smoothed probability", "probability, with hindsight"
    ),
}
