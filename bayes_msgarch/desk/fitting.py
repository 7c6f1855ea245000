"""How one series of a panel gets its fit, and how a fit is brought up to date."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, fields, replace
from typing import Any

import pandas as pd

from ..auto import AutoGARCH, auto_options
from ..book.fitting import check_model
from ..data.calendars import check_calendar
from ..data.dates import show
from ..data.market import FEWEST_IN_MARKET, MARKET
from ..data.observed import NO_USE_FOR_EVENTS
from ..doubts.doubt import warn
from ..errors import InputError, check_seed
from ..fit import Fit
from ..inference.options import Options
from ..msgarch import MSGARCH
from ..options import FitOptions
from ..saved import fit_from, model_from
from ..storage.results import File
from ..storage.shelf import SETTINGS, Shelf, fingerprint, is_marked, pack_marked
from ..system.declaring import only
from .inputs import PanelData, SeriesData
from .series import Series, Stepped


def fit_options(given: Mapping[str, Any]) -> dict[str, Any]:
    """Those of the `given` options that are for a fit. What is wrong for all is refused at once."""
    options = {name: x for name, x in only(FitOptions, given).items() if x is not None}
    if "random_seed" in options:
        options["random_seed"] = check_seed(options["random_seed"])
    # Unless one is given, each fit has its own sampler, and only one takes `starts`.
    assumed: dict[str, Any] = {"sampler": "ml" if "starts" in options else "nuts"}
    Options.check(**assumed | options)
    if (calendar := given.get("calendar")) is not None:
        check_calendar(calendar, pd.bdate_range("2023-01-02", periods=20))  # any dates will do
        options["calendar"] = calendar
    return options


@dataclass(frozen=True)
class Recipe:
    """How each series of a panel is fitted. A folder keeps it, for the names that come later."""

    model: MSGARCH | AutoGARCH
    options: Mapping[str, Any]  # of its `fit`
    start: str | None = None
    market: str = "none"  # or "own", or "given"
    events: bool = False

    @classmethod
    def of(cls, model: Any, options: Mapping[str, Any], data: PanelData) -> Recipe:
        needs = check_model(model).needs
        if isinstance(model, AutoGARCH):
            auto_options(Options.check(**only(FitOptions, options)))
        elif needs.events and data.events is None:
            raise InputError("This model has scheduled events. Give their dates as events.")
        elif data.events is not None and not needs.events:
            raise InputError(NO_USE_FOR_EVENTS)
        market = _kind_of_market(data) if needs.takes(MARKET) else "none"
        return cls(model, options, data.span[0], market, data.events is not None)

    @classmethod
    def on(cls, shelf: Shelf, data: PanelData) -> Recipe | None:
        """A shelf's recipe, if it has one. The `data` must have the same kind of market."""
        if not (settings := shelf.read_settings()):
            return None
        try:
            kept = {x.name: settings[x.name] for x in fields(cls)}
            recipe = cls(**kept | {"model": model_from(settings["model"])})
        except (KeyError, TypeError) as error:
            raise InputError(f"{SETTINGS} is damaged ({error}). Restore or remove it.") from None
        if recipe.market in ("none", _kind_of_market(data)):
            return recipe
        if recipe.market == "given":
            raise InputError(
                "These fits were made with a market that was given. Give it again, as market "
                "(--market)."
            )
        raise InputError(
            f"These fits take the market from all their prices. Give those of at least "
            f"{FEWEST_IN_MARKET} series, and leave market out."
        )

    def settings(self) -> dict[str, Any]:
        options = {x: y for x, y in self.options.items() if x not in ("cores", "progressbar")}
        return vars(self) | {"model": self.model.to_json(), "options": options}

    def inputs(self, data: SeriesData) -> dict[str, Any]:
        market = None if self.market == "none" else data.market
        data = replace(data, span=(self.start, data.span[1]), market=market)
        inputs = data.inputs(self.model.needs)
        if self.events and inputs["events"] is None:  # so that it says that they are missing
            inputs["events"] = pd.DataFrame({"date": pd.DatetimeIndex([])})
        return inputs

    def fit(self, inputs: Mapping[str, Any], changes: Mapping[str, Any]) -> Fit:
        return self.model.fit(**inputs, **{**self.options, **changes})


def _kind_of_market(data: PanelData) -> str:
    if data.has_own_market:
        return "own"
    return "none" if data.given_market is None else "given"


def new_names(data: PanelData, known: Iterable[str], recipe: Recipe | None) -> list[str]:
    """The series that have no fit yet, if it is known how to make one."""
    if recipe is None:
        return []
    taken = set(map(data.find, known))
    return [x for x in data.names if x not in taken]


def fit_step(series: Series, recipe: Recipe) -> Stepped:
    """Fits a series, unless a run that was stopped has left the fit of these very inputs."""
    assert series.data is not None
    inputs = recipe.inputs(series.data)
    mark = fingerprint(recipe.settings() | vouched(series.data), *inputs.values())
    if series.file is not None and is_finished(series.file, mark):
        warn(fit_from(series.file).doubts())
        return Stepped()
    return Stepped(file=pack_marked(recipe.fit(inputs, series.sampling).saved(), mark))


def vouched(data: SeriesData) -> dict[str, Any]:
    """What the user has had taken as given, for a fingerprint."""
    given = {"given_through": data.marks.given_through, "given_days": data.marks.given_days}
    return {name: x for name, x in given.items() if x}


def is_finished(file: File, mark: str) -> bool:
    with suppress(InputError):  # a damaged one is made again
        return is_marked(file.saved, mark)
    return False


def fit_or_update(
    series: Series, old: Fit | None, recipe: Recipe | None, options: Mapping[str, Any], refit: bool
) -> tuple[Fit, str]:
    """A series' fit with its latest data, and how those were read.

    Without an `old` fit, the `recipe` makes one. A doubtful move is taken as real for now, unless
    this is a single series' first fit, which no later morning would settle.
    """
    data, options = series.data, {**options, **series.sampling}
    assert data is not None
    if old is not None or not data.alone:
        data = replace(data, marks=replace(data.marks, provisional=True))
    if old is None:
        assert recipe is not None
        inputs = recipe.inputs(data)
        if not data.alone:
            _refuse_the_future(inputs["returns"])
        return recipe.fit(inputs, options), inputs["returns"].attrs["reading"]

    # A pool is given all the events, so that it can say if they go unused.
    inputs = data.inputs(replace(old.needs, events=old.needs.events or old.is_pool))
    returns = inputs.pop("returns")
    if not lies_ahead(old.returns.index[-1]):
        _refuse_the_future(returns)
    return old.update(returns, **inputs, refit=refit, **options), returns.attrs["reading"]


def lies_ahead(label: object) -> bool:
    """Whether a label is a date that has come nowhere yet. Tomorrow may have, further east."""
    if not isinstance(label, pd.Timestamp):
        return False
    return bool(label.tz_localize(None) > pd.Timestamp.now() + pd.Timedelta(days=1))


def _refuse_the_future(given: pd.Series) -> None:
    """Refuses a future date, which once saved would shut out every true one before it."""
    if lies_ahead(given.index[-1]):
        raise InputError(
            f"Its last price is dated {show(given.index[-1])}, in the future. Correct the date."
        )
