"""What is done for one series of a panel, on a worker, and how the series are gone through."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..api.base_fit import BaseFit
from ..api.forecasters import from_json, runners_for
from ..auto import AutoGARCH, auto_options
from ..data.market import MARKET
from ..data.observed import NO_USE_FOR_EVENTS
from ..doubts.doubt import Doubt, held_back, warn
from ..errors import InputError, check_seed
from ..inference.options import Options
from ..io.fit_folder import SETTINGS
from ..model.specification import Specification
from ..msgarch import MSGARCH
from ..parallel.mapping import Failure, choose_workers, map_surviving
from ..saved import fit_from_bytes
from ..storage import results as netcdf
from ..system import release
from ..system.progress import progress_bar
from ..system.threads import available_cores, single_threaded_blas
from ..system.workers import Workers
from .inputs import FEWEST_IN_MARKET, Needs, PanelData, SeriesData

_SERIES_PER_PROCESS = 20  # fewer do not repay its start
_KEY = "inputs"  # in a file's description


class Done(NamedTuple):
    result: Any
    doubts: list[Doubt]
    failure: str = ""


def attempt(work: Callable[..., Any], *arguments: Any) -> Done:
    """The work's result with its doubts, which a worker's warnings could not bring back."""
    with (
        held_back() as doubts,
        np.errstate(all="call", under="ignore", call=_warn_of_arithmetic),
        single_threaded_blas(),
    ):
        try:
            return Done(work(*arguments), doubts)
        except InputError as error:
            return Done(None, doubts, str(error))


def _warn_of_arithmetic(fault: str, _flags: int) -> None:
    warn([Doubt("arithmetic", fault=fault)])


def workers_for(count: int, workers: int | None, client: Any) -> Workers:
    return choose_workers(workers, client, min(available_cores(), count // _SERIES_PER_PROCESS))


def each_series(
    work: Callable[[str], Done], names: Sequence[str], workers: Workers, title: str, shown: bool
) -> dict[str, Done]:
    with progress_bar(shown, desc=title, total=len(names), unit="series") as bar:
        done = zip(names, map_surviving(work, names, workers, bar), strict=True)
        return {name: Done(None, [], x.reason) if isinstance(x, Failure) else x for name, x in done}


def survivors(done: Mapping[str, Done]) -> tuple[dict[str, Any], dict[str, str]]:
    """The results and the failures by name. It warns of those, and of each series' doubts."""
    failures = {name: x.failure for name, x in done.items() if x.failure}
    if len(failures) == len(done):
        name, reason = next(iter(failures.items()))
        raise InputError(f"Every one of the {len(done):,} series has failed. {name}: {reason}")
    warn(x.about(name) for name, each in done.items() for x in each.doubts)
    warn(Doubt("job_failed", job=name, reason=x) for name, x in failures.items())
    return {name: x.result for name, x in done.items() if not x.failure}, failures


def measure_market(data: PanelData, workers: Workers, shown: bool) -> None:
    """Reads every series for the market. One that cannot be read says so when its turn comes."""
    if names := data.unmeasured:

        def read(name: str) -> Done:
            data.measure(name, workers.call)
            return Done(None, [])

        each_series(read, names, workers, "Reading", shown)


def needs_of(models: Iterable[Any]) -> Needs:
    """What some models or fits take between them."""
    specs: list[Specification] = []
    for model in models:
        if isinstance(model, AutoGARCH):
            return Needs()
        if isinstance(model, MSGARCH | BaseFit):
            specs.append((model if isinstance(model, MSGARCH) else model.lead).definition.spec)
    return Needs(
        tuple(name for x in specs for name in x.columns),
        any(x.dated_kinds for x in specs),
        any(x.given_transitions for x in specs),
    )


def takes_market(needs: Needs) -> bool:
    return needs.columns is None or MARKET in needs.columns


def check_model(model: Any) -> MSGARCH | AutoGARCH:
    if not isinstance(model, MSGARCH | AutoGARCH):
        raise InputError("model must be an AutoGARCH or an MSGARCH.")
    return model


def describe(model: Any) -> dict[str, Any]:
    return runners_for({"": model})[""].to_json()


def checked_options(given: Mapping[str, Any]) -> dict[str, Any]:
    """The given options, checked: what is wrong for every series is refused at once."""
    options = {name: x for name, x in given.items() if x is not None}
    if "random_seed" in options:
        options["random_seed"] = check_seed(options["random_seed"])
    # Unless one is given, each fit has its own sampler, and only one takes `starts`.
    assumed: dict[str, Any] = {"sampler": "ml" if "starts" in options else "nuts"}
    Options.check(**assumed | options)
    return options


def on_workers(options: Mapping[str, Any], workers: Workers) -> dict[str, Any]:
    return {**options, "progressbar": False, **({"cores": 1} if workers.elsewhere else {})}


def inputs_key(recipe: Mapping[str, Any], inputs: Mapping[str, Any]) -> str:
    """A hash of all that a result depends on."""
    plain = {name: x for name, x in recipe.items() if name not in ("cores", "progressbar")}
    digest = hashlib.sha256(json.dumps([release.VERSION, plain], default=repr).encode())
    for table in inputs.values():
        if table is not None:
            digest.update(repr(list(pd.DataFrame(table).columns)).encode())
            digest.update(pd.util.hash_pandas_object(table).to_numpy().tobytes())
    return digest.hexdigest()


def is_finished(path: Path, content: bytes, key: str) -> bool:
    """Whether a file holds the result of these very inputs, as one from a stopped run may."""
    with suppress(InputError):
        return netcdf.read(path, content)[2].get(_KEY) == key
    return False


def keyed(kind: str, groups: Any, description: Mapping[str, Any], key: str) -> bytes:
    return netcdf.to_bytes(kind, groups, {**description, _KEY: key})


def update_inputs(fit: BaseFit, data: SeriesData) -> dict[str, Any]:
    """The arguments of `fit.update`."""
    inputs = data.inputs(needs_of([fit]))
    if isinstance(fit.model, AutoGARCH):
        inputs["events"] = data.events  # so that it says if they go unused
    return {"new_returns": inputs.pop("returns"), **inputs}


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
        needs = needs_of([check_model(model)])
        if isinstance(model, AutoGARCH):
            auto_options({name: x for name, x in options.items() if name != "calendar"})
        elif needs.events != (data.events is not None):
            raise InputError(
                "This model has scheduled events. Give their dates as events."
                if needs.events
                else NO_USE_FOR_EVENTS
            )
        market = market_kind(data) if takes_market(needs) else "none"
        return cls(model, options, data.span[0], market, data.events is not None)

    @classmethod
    def from_settings(cls, settings: Mapping[str, Any], data: PanelData) -> Recipe | None:
        """A folder's recipe, if it has one. The `data` must have the same kind of market."""
        if not settings:
            return None
        try:
            kept = {x.name: settings[x.name] for x in fields(cls)}
            recipe = cls(**kept | {"model": from_json(settings["model"])})
        except (KeyError, TypeError) as error:
            raise InputError(f"{SETTINGS} is damaged ({error}). Restore or remove it.") from None
        if recipe.market not in ("none", market_kind(data)):
            raise InputError(
                "These fits were made with a market that was given. Give it again, as market "
                "(--market)."
                if recipe.market == "given"
                else f"These fits take the market from all their prices. Give those of at least "
                f"{FEWEST_IN_MARKET} series, and leave market out."
            )
        return recipe

    def settings(self) -> dict[str, Any]:
        options = {x: y for x, y in self.options.items() if x not in ("cores", "progressbar")}
        return vars(self) | {"model": describe(self.model), "options": options}

    def with_options(self, options: Mapping[str, Any]) -> Recipe:
        return replace(self, options={**self.options, **options})

    def inputs(self, data: SeriesData) -> dict[str, Any]:
        market = None if self.market == "none" else data.market
        data = replace(data, span=(self.start, data.span[1]), market=market)
        inputs = data.inputs(needs_of([self.model]))
        if self.events and inputs["events"] is None:  # so that it says that they are missing
            inputs["events"] = pd.DataFrame({"date": pd.DatetimeIndex([])})
        return inputs

    def fit(self, data: SeriesData) -> BaseFit:
        return self.model.fit(**self.inputs(data), **self.options)

    def stored(self, data: SeriesData, path: Path = Path(), kept: bytes | None = None) -> bytes:
        """The content of the series' file. What was `kept` serves if it is of the same inputs."""
        inputs = self.inputs(data)
        key = inputs_key(self.settings(), inputs)
        if kept is not None and is_finished(path, kept, key):
            warn(fit_from_bytes(path, kept).fitted.doubts())
            return kept
        return keyed("fit", *self.model.fit(**inputs, **self.options).fitted.stored(), key)


def market_kind(data: PanelData) -> str:
    return "own" if data.has_own_market else "none" if data.given_market is None else "given"


def new_names(data: PanelData, known: Iterable[str], recipe: Recipe | None) -> list[str]:
    """The series that have no fit yet, if it is known how to make one."""
    taken = set(map(data.prices.find, known))
    return [] if recipe is None else [x for x in data.prices.names if x not in taken]
