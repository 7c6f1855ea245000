"""Reads a study file, and checks all of it before anything is sampled."""

from __future__ import annotations

from dataclasses import dataclass, field, fields, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..api.automatic import AUTO, AutoGARCH, observe
from ..api.comparison import models_under
from ..api.forecasters import AnyForecaster, by_name, from_json, runners_for
from ..api.msgarch import MSGARCH
from ..backtesting.experiment import Experiment
from ..backtesting.matching import check_realised_variance
from ..backtesting.plan import BACKTEST_PATHS, Plan
from ..data.dates import select_dates
from ..data.events.reading import as_events
from ..data.observed import Observed, align_exogenous
from ..data.ranges import RANGE_COLUMNS
from ..data.reading.options import READ_OPTIONS, ReadOptions
from ..data.series import as_numbers, check_returns
from ..data.sources import lacks_ranges, ranges_beside, read_exogenous, read_source
from ..errors import InputError, check_choice, check_count, inside
from ..inference.options import OPTIONS, Options
from ..model.constraints import check_parameters
from ..model.exogenous import read_drivers
from ..model.priors.named import NAMED_PRIORS, PRIORS, Priors, read_priors
from ..risk.extremes import check_tail
from ..risk.levels import check_levels, check_positions
from ..system.files import PathLike
from .sections import check_file_name, load, names, subtables, table, text
from .tables import TableOptions, read_tables

FORMAT_VERSION = 1
_KEYS = {
    "data": ("source", "start", "end", "realised_variance", "ranges", "events", *READ_OPTIONS),
    "series": (),
    "sampling": tuple(x for x in OPTIONS if x != "progressbar"),
    "priors": (),
    "models": (*(x.name for x in fields(MSGARCH)), "exogenous"),
    "windows": ("start", "end", "test_size", "refit", "window", "window_size", "horizon", "paths"),
    "sensitivity": ("model", "priors"),
    "impulse_response": ("models", "horizon"),
    "simulations": ("model", "parameters", "days"),
    "output": ("estimates", "criteria", "plot", "rank_by", "portmanteau_lags", "block"),
    "rankings": (),
}
_AHEAD = 1000  # days beyond the sample for which a formula gives the transitions


@dataclass(frozen=True)
class Simulation:
    model: MSGARCH
    parameters: dict[str, Any]
    days: int
    exogenous: Any


@dataclass
class Study:
    title: str
    options: Options
    risk: dict[str, Any]  # levels and position
    models: dict[str, AnyForecaster] = field(default_factory=dict)
    series: dict[str, Study] = field(default_factory=dict)  # the same study, on each of several
    # By model: a table by date, or the terms of the probabilities of staying, a + b / t.
    exogenous: dict[str, Any] = field(default_factory=dict)
    returns: pd.Series | None = None  # a study of simulations has none
    prices: pd.Series | None = None
    ranges: pd.DataFrame | None = None
    events: pd.DataFrame | None = None
    realised_variance: pd.DataFrame | None = None
    windows: dict[str, Experiment] = field(default_factory=dict)
    simulations: dict[str, Simulation] = field(default_factory=dict)
    estimates: list[str] = field(default_factory=list)  # the models also fitted to all the data
    criteria: list[str] = field(default_factory=list)  # those that AIC and BIC choose among
    plot: list[str] = field(default_factory=list)
    tables: TableOptions = field(default_factory=TableOptions)
    sensitivity: dict[str, MSGARCH] = field(default_factory=dict)  # by the name of each prior
    sensitivity_of: str = ""
    impulse: list[str] = field(default_factory=list)
    horizon: int = 30

    @property
    def fitted(self) -> dict[str, MSGARCH]:
        """The models that are neither baselines nor combinations."""
        return {name: x for name, x in self.models.items() if isinstance(x, MSGARCH)}

    def exogenous_for(self, model: str, days: int, skipped: int = 0) -> Any:
        given = self.exogenous.get(model)
        if isinstance(given, tuple):
            return (
                given[0] + given[1] / np.arange(1 + skipped, 1 + skipped + days + _AHEAD)[:, None]
            )
        return given

    def observed(self, model: str, days: pd.Series | None = None) -> Observed:
        assert self.returns is not None
        days = self.returns if days is None else days
        skipped = self.returns.index.get_loc(days.index[0])
        exogenous = self.exogenous_for(model, len(days), skipped)
        if isinstance(self.models[model], AutoGARCH):
            return observe(days, self.ranges, self.events, None)
        if model not in self.fitted:
            return Observed.check(days, exogenous, events=self.events)
        spec = self.fitted[model].definition.spec
        if lacks_ranges(spec.columns, exogenous):
            exogenous = ranges_beside(self.ranges, exogenous)
        return Observed.check(days, exogenous, events=self.events, carried=spec.regressors)


def read_study(path: PathLike, data: PathLike | None = None, automatic: bool = False) -> Study:
    """Reads a study. `data` replaces its own source, and for several series is their folder.

    With `automatic`, the automatic forecaster joins its backtests.
    """
    path = Path(path).expanduser()
    with inside(str(path)):
        top = load(path)
        if check_count("format_version", top.get("format_version", 1), 1) > FORMAT_VERSION:
            raise InputError("It is written for a newer release. Upgrade bayes-msgarch to run it.")
        table(top, ("format_version", "title", "levels", "position", *_KEYS))
        risk = {"levels": top.get("levels", [0.01, 0.05]), "position": top.get("position", "long")}
        check_levels(risk["levels"])
        check_positions(risk["position"])
        with inside("[sampling]"):
            # Fits are kept and reused, so a study is always seeded.
            sampling = table(top.get("sampling", {}), _KEYS["sampling"])
            sampling.setdefault("random_seed", 1)
            study = Study(
                text(top, "title") or path.stem, Options.check(**sampling, progressbar=False), risk
            )
        priors = _priors(top)
        if automatic:
            if "windows" not in top:
                raise InputError("--auto joins a study's backtests, and this one has no windows.")
            top["models"] = table(top.get("models", {}))
            top["models"].setdefault(AUTO, {"kind": AUTO})
        _models(study, top, priors, path.parent)
        with inside("[impulse_response]"):
            _impulse(study, top)
        _simulations(study, top)
        with inside("[data]"):
            shared = table(top.get("data", {}), _KEYS["data"])
        for name, section in subtables(top, "series"):
            with inside(f"[series.{name}]"):
                check_file_name(name, study.series)
                of_series = table(section, (*_KEYS["data"], "models"))
                part = replace(study, title=name, series={}, windows={}, simulations={})
                if "models" in of_series:
                    _change_models(part, top, of_series.pop("models"), priors, path.parent)
                given = {"source": f"{name}.csv"} | shared | of_series
                _data(part, given, path.parent if data is None else Path(data).expanduser())
                study.series[name] = _on_data(part, top, priors)
        needs_data = (
            top.keys() & {"data", "windows", "sensitivity", "output", "rankings"} or study.impulse
        )
        if not study.series and (needs_data or data is not None or not study.simulations):
            with inside("[data]"):
                of_series = {} if data is None else {"source": str(data)}
                _data(study, shared | of_series, path.parent, Path() if of_series else None)
            _on_data(study, top, priors)
        return study


def _on_data(study: Study, top: dict[str, Any], priors: dict[str, Any]) -> Study:
    _windows(study, top)
    with inside("[sensitivity]"):
        _sensitivity(study, top, priors)
    _output(study, top)
    return study


def _data(
    study: Study, given: dict[str, Any], folder: Path, source_folder: Path | None = None
) -> None:
    name = text(given, "source")
    if (realised := text(given, "realised_variance")) is not None:
        study.realised_variance = read_exogenous(folder / realised)
    if (events := text(given, "events")) is not None:
        study.events = as_events(folder / events)
    if name is None:
        raise InputError("The study names no source. Give your own prices with --data FILE.")
    ranges = given.get("ranges", False)
    if not isinstance(ranges, bool):
        raise InputError(f"ranges must be true or false, not {ranges!r}.")
    for model, each in study.fitted.items():
        if not ranges and lacks_ranges(each.definition.spec.columns, study.exogenous.get(model)):
            raise InputError(f"{model} uses the day's range. Set ranges = true, to read the bars.")
    automatic = any(isinstance(x, AutoGARCH) for x in study.models.values())
    source = read_source(
        name,
        ReadOptions.check(**{x: given[x] for x in READ_OPTIONS if x in given}),
        source_folder or folder,
        ranges=None if automatic and "ranges" not in given else ranges,
    )
    study.ranges = source.ranges
    study.returns = check_returns(
        select_dates(source.returns, text(given, "start"), text(given, "end"))
    )
    study.returns.attrs = source.returns.attrs
    study.prices = None if source.prices is None else source.prices.loc[study.returns.index]


def _priors(top: dict[str, Any]) -> dict[str, Any]:
    priors: dict[str, Any] = {name: name for name in PRIORS}
    for name, given in subtables(top, "priors"):
        with inside(f"[priors.{name}]"):
            if name in NAMED_PRIORS:  # "persistent" came later, so a study may have its own
                raise InputError(f"{name} is a built-in prior. Choose another name.")
            priors[name] = Priors(**table(given))
    return priors


def _models(study: Study, top: dict[str, Any], priors: dict[str, Any], folder: Path) -> None:
    for name, given in subtables(top, "models"):
        with inside(f"[models.{name}]"):
            if "kind" in table(given):
                study.models[name] = from_json(given)
                continue
            options = table(given, (*_KEYS["models"], "kind"))
            chosen = options.get("priors", "ardia")
            exogenous = options.pop("exogenous", None)
            options["priors"] = (
                Priors(**chosen)
                if isinstance(chosen, dict)
                else read_priors(folder / chosen)
                if str(chosen).endswith(".json")
                else priors[check_choice("prior", chosen, priors)]
            )
            model = study.models[name] = MSGARCH(**options)
            spec = model.definition.spec
            needed = spec.given_transitions or set(spec.columns) - set(RANGE_COLUMNS)
            if needed if exogenous is None else not spec.takes_exogenous:
                raise InputError(
                    'exogenous goes with covariates or transition = "given", or with regressors '
                    "other than ranges. Give both, or neither."
                )
            if isinstance(exogenous, str):
                study.exogenous[name] = read_exogenous(folder / exogenous)
            elif exogenous is not None:
                if spec.regressors:
                    raise InputError("With regressors, exogenous has to name a file.")
                terms = table(exogenous, ("stay", "over_t"))
                stay, over_t = (as_numbers(x, terms.get(x, [])) for x in ("stay", "over_t"))
                if not stay.shape == over_t.shape == (model.regimes,):
                    raise InputError("stay and over_t each need one number for each regime.")
                study.exogenous[name] = (stay, over_t)
    if not study.models or "" in study.models:
        raise InputError("A study needs at least one model, each under a heading [models.NAME].")
    with inside("[models]"):
        study.models = by_name(study.models)


def _change_models(
    part: Study, top: dict[str, Any], changes: Any, priors: dict[str, Any], folder: Path
) -> None:
    """Gives one series its own arguments for some of the models."""
    models = dict(top["models"])
    for name, change in table(changes).items():
        models[name] = models[check_choice("model", name, models)] | table(change)
    part.models = {}
    part.exogenous = {}
    _models(part, {"models": models}, priors, folder)
    _impulse(part, top)


def _impulse(study: Study, top: dict[str, Any]) -> None:
    given = table(top.get("impulse_response", {"models": []}), _KEYS["impulse_response"])
    study.impulse = names(
        given, "models", study.fitted, [] if "simulations" in top else list(study.fitted)
    )
    study.horizon = check_count("horizon", given.get("horizon", study.horizon), 1, _AHEAD)
    for name in study.impulse:
        if not study.fitted[name].definition.spec.finite_variance:
            raise InputError(
                f"{name} has a stable law, so no variance to respond. Leave it out of models."
            )
        if study.fitted[name].definition.spec.volatility_regressors:
            raise InputError(
                f"{name} has variance regressors, so a surprise in the return has no response of "
                "its own. Leave it out of models."
            )


def _simulations(study: Study, top: dict[str, Any]) -> None:
    for name, section in subtables(top, "simulations"):
        with inside(f"[simulations.{name}]"):
            check_file_name(name, study.simulations)
            given = table(section, _KEYS["simulations"])
            chosen = check_choice("model", given.get("model"), study.fitted)
            model = study.fitted[chosen]
            days = check_count("days", given.get("days", 500), 50)
            exogenous = study.exogenous_for(chosen, days)
            spec = model.definition.spec
            if spec.scheduled:
                raise InputError(
                    f"{chosen} has scheduled events, and simulated days have no dates."
                )
            if isinstance(exogenous, pd.DataFrame):
                exogenous = exogenous.reset_index(drop=True)
            check_parameters(spec, given.get("parameters"))
            read_drivers(
                spec, align_exogenous(exogenous, pd.RangeIndex(days))[0], pd.RangeIndex(days)
            )
            study.simulations[name] = Simulation(model, given["parameters"], days, exogenous)


def _windows(study: Study, top: dict[str, Any]) -> None:
    for name, section in subtables(top, "windows"):
        with inside(f"[windows.{name}]"):
            check_file_name(name, study.windows)
            given = table(section, _KEYS["windows"])
            days = select_dates(study.returns, text(given, "start"), text(given, "end"))
            refit = given.get("refit", "auto")
            plan = Plan.check(
                len(days),
                test_size=given.get("test_size", 252),
                refit=None if refit == "none" else refit,
                window=given.get("window", "expanding"),
                window_size=given.get("window_size"),
                horizon=given.get("horizon", 1),
                paths=given.get("paths", BACKTEST_PATHS),
                **study.risk,
            )
            data = {model: study.observed(model, days) for model in study.models}
            study.windows[name] = Experiment(runners_for(study.models), data, plan, study.options)
            check_realised_variance(days, study.realised_variance, len(days) - plan.first_day)


def _sensitivity(study: Study, top: dict[str, Any], priors: dict[str, Any]) -> None:
    if "sensitivity" in top:
        given = table(top["sensitivity"], _KEYS["sensitivity"])
        name = study.sensitivity_of = check_choice(
            "model", given.get("model", next(iter(study.fitted), None)), study.fitted
        )
        usual = [*NAMED_PRIORS, *top.get("priors", {})]
        chosen = {x: priors[x] for x in names(given, "priors", priors, usual, "prior")}
        study.sensitivity = models_under(
            study.fitted[name], chosen, study.observed(name), study.options
        )


def _output(study: Study, top: dict[str, Any]) -> None:
    with inside("[output]"):
        given = table(top.get("output", {}), _KEYS["output"])
        default = (
            [] if study.windows or study.sensitivity or "criteria" in given else list(study.fitted)
        )
        study.estimates = names(given, "estimates", study.fitted, default)
        study.criteria = names(given, "criteria", study.fitted, [])
        study.plot = names(given, "plot", study.models, list(study.models)[:3])
    study.tables = read_tables(top, list(study.models), study.windows)
    for name in (*study.estimates, *study.criteria, *study.impulse):
        with inside(f"[models.{name}]"):
            definition = study.fitted[name].definition
            observed = study.observed(name)
            definition.check_estimable(observed)
            check_tail(definition, len(observed.returns))
