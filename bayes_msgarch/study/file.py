"""Reads a study file, and checks all of it before anything is sampled."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from msgspec import Struct

from ..auto import AutoGARCH, observe
from ..backtesting.experiment import Experiment, by_name
from ..backtesting.matching import check_realised_variance
from ..backtesting.plan import Plan
from ..backtesting.protocol import BatchForecaster
from ..backtesting.statistics.coverage import PORTMANTEAU_LAGS, Lags, check_lags
from ..backtesting.statistics.ranking import CHARGE, LOSSES, Ranking, check_charge
from ..backtesting.statistics.track import blocks
from ..comparison import models_under
from ..data.cleaning.marks import marks_for
from ..data.dates import period_of, select_dates
from ..data.events.reading import as_events
from ..data.observed import Observed, align_exogenous
from ..data.ranges import RANGE_COLUMNS
from ..data.reading.exogenous import read_exogenous
from ..data.reading.options import FileOptions, for_another_file, read_options
from ..data.series import check_returns
from ..data.sources import lacks_ranges, ranges_beside, read_source
from ..errors import InputError, check_choice, check_count, inside
from ..inference.options import Options
from ..model.constraints import check_parameters
from ..model.exogenous import read_drivers
from ..model.priors.named import NAMED_PRIORS, PRIORS, Priors, read_priors
from ..msgarch import MSGARCH
from ..options import FitOptions, ModelOptions, PlanOptions, ReadOptions
from ..risk.levels import check_levels, check_positions
from ..risk.pareto import check_tail
from ..saved import model_from
from ..system.declaring import declared
from ..system.files import PathLike
from . import sections
from .likelihood_ratios import Hypotheses
from .sections import Table, Top, as_table, check_file_name, names, read

FORMAT_VERSION = 1
SUPERIORITY = "spa"  # in place of a loss, it names the file with the joint tests of them all
_FEWEST_SIMULATIONS = 19  # with fewer, no p-value can reach 5%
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
    models: dict[str, BatchForecaster] = field(default_factory=dict)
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
    ratios: dict[str, Hypotheses] = field(default_factory=dict)  # by the name of their job
    selection_before: str | None = None  # the window whose test days those two leave out
    plot: list[str] = field(default_factory=list)
    portmanteau_lags: Lags = PORTMANTEAU_LAGS
    block: int | None = None
    sign_tests: bool = False
    # By the name of their heading. Those of [output] have none.
    rankings: dict[str, list[Ranking]] = field(default_factory=dict)
    sensitivity: dict[str, MSGARCH] = field(default_factory=dict)  # by the name of each prior
    sensitivity_of: str = ""
    impulse: list[str] = field(default_factory=list)
    horizon: int = 30

    @property
    def fitted(self) -> dict[str, MSGARCH]:
        """The models that are neither baselines nor combinations."""
        return {name: x for name, x in self.models.items() if isinstance(x, MSGARCH)}

    @property
    def families(self) -> tuple[list[str], list[str]]:
        """The models with several regimes, and all the others."""
        switching = [name for name, x in self.fitted.items() if x.regimes > 1]
        return switching, [name for name in self.models if name not in switching]

    @property
    def selection_days(self) -> pd.Series:
        """The returns that the criteria and the likelihood ratios are of."""
        assert self.returns is not None
        if self.selection_before is None:
            return self.returns
        window = self.windows[self.selection_before]
        fitted = window.returns.index[window.plan.estimation_days(window.plan.first_day)]
        return self.returns.loc[fitted[0] : fitted[-1]]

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


def ranking_file(window: str, heading: str, loss: str) -> str:
    return "_".join(filter(None, ("ranking", window, heading, loss))) + ".csv"


def read_study(path: PathLike, data: PathLike | None = None, automatic: bool = False) -> Study:
    """Reads a study. `data` replaces its own source, and for several series is their folder.

    With `automatic`, the automatic forecaster joins its backtests.
    """
    path = Path(path).expanduser()
    with inside(str(path)):
        content = sections.load(path)
        if check_count("format_version", content.get("format_version", 1), 1) > FORMAT_VERSION:
            raise InputError("It is written for a newer release. Upgrade bayes-msgarch to run it.")
        top, _ = read(content, Top)
        check_levels(top.levels)
        check_positions(top.position)
        if automatic:
            if not top.windows:
                raise InputError("--auto joins a study's backtests, and this one has no windows.")
            top.models.setdefault(AutoGARCH.kind, {"kind": AutoGARCH.kind})

        risk = {"levels": top.levels, "position": top.position}
        study = Study(top.title or path.stem, _sampling(top), risk)
        priors = _priors(top)
        _models(study, top.models, priors, path.parent, top)
        _impulse(study, top)
        _simulations(study, top)
        shared = top.data or {}
        with inside("[data]"):
            read(shared, sections.Data, declared(ReadOptions))

        for name, section in top.series.items():
            with inside(f"[series.{name}]"):
                check_file_name(name, study.series)
                given = {"source": f"{name}.csv"} | shared | as_table(section)
                of_series, reading = read(given, sections.SeriesData, declared(ReadOptions))
                part = replace(study, title=name, series={}, windows={}, simulations={})
                if of_series.models is not None:
                    _change_models(part, top, of_series.models, priors, path.parent)
                folder = path.parent if data is None else Path(data).expanduser()
                _data(part, of_series, reading, folder, folder)
                study.series[name] = _on_data(part, top, priors)

        on_data = {"data", "windows", "sensitivity", "output", "rankings", "likelihood_ratios"}
        needs_data = content.keys() & on_data
        if not study.series and (
            needs_data or study.impulse or data is not None or not study.simulations
        ):
            with inside("[data]"):
                given = shared if data is None else shared | {"source": str(data)}
                of_all, reading = read(given, sections.Data, declared(ReadOptions))
                _data(study, of_all, reading, path.parent, path.parent if data is None else Path())
            _on_data(study, top, priors)
        return study


def _sampling(top: Top) -> Options:
    with inside("[sampling]"):
        _, options = read(top.sampling, Struct, declared(FitOptions).keys() - {"progressbar"})
        options.setdefault("random_seed", 1)  # fits are kept and reused, so it is always seeded
        return Options.check(**options, progressbar=False)


def _on_data(study: Study, top: Top, priors: Table) -> Study:
    _windows(study, top)
    _sensitivity(study, top, priors)
    _output(study, top)
    _rankings(study, top)
    _likelihood_ratios(study, top, priors)
    for name in (*study.estimates, *study.impulse):
        with inside(f"[models.{name}]"):
            _check_estimable(study.fitted[name], study.observed(name))
    for name in study.criteria:
        with inside(f"[models.{name}]"):
            _check_estimable(study.fitted[name], study.observed(name, study.selection_days))
    return study


def _check_estimable(model: MSGARCH, observed: Observed) -> None:
    model.definition.check_estimable(observed)
    check_tail(model.definition, len(observed.returns))


def _data(
    study: Study, data: sections.Data, reading: Table, folder: Path, source_folder: Path
) -> None:
    beside = for_another_file(reading)
    if data.realised_variance is not None:
        study.realised_variance = read_exogenous(folder / data.realised_variance, beside)
    if data.events is not None:
        study.events = as_events(folder / data.events, beside)
    if data.source is None:
        raise InputError("The study names no source. Give your own prices with --data FILE.")
    for name, model in study.fitted.items():
        if not data.ranges and lacks_ranges(
            model.definition.spec.columns, study.exogenous.get(name)
        ):
            raise InputError(f"{name} uses the day's range. Set ranges = true, to read the bars.")
    # The automatic forecaster takes any ranges that there are.
    automatic = any(isinstance(x, AutoGARCH) for x in study.models.values())
    ranges = data.ranges if automatic else bool(data.ranges)
    shared = bool(data.events or data.realised_variance or study.exogenous)
    source = read_source(data.source, read_options(shared, **reading), source_folder, ranges=ranges)
    study.ranges = source.ranges
    study.returns = check_returns(select_dates(source.returns, data.start, data.end))
    study.returns.attrs = source.returns.attrs
    study.returns = marks_for(data.as_given, study.returns.index).on(study.returns)
    study.prices = None if source.prices is None else source.prices.loc[study.returns.index]


def _priors(top: Top) -> Table:
    priors: Table = {name: name for name in PRIORS}
    for name, given in top.priors.items():
        with inside(f"[priors.{name}]"):
            if name in NAMED_PRIORS:
                raise InputError(f"{name} is a built-in prior. Choose another name.")
            priors[name] = Priors(**as_table(given))
    return priors


def _models(study: Study, models: Table, priors: Table, folder: Path, top: Top) -> None:
    beside = for_another_file(top.data or {})
    for name, given in models.items():
        with inside(f"[models.{name}]"):
            if "kind" in as_table(given):
                study.models[name] = model_from(given)
                continue
            own, options = read(given, sections.Model, [*declared(ModelOptions), "kind"])
            options["priors"] = _prior(options.get("priors", MSGARCH.priors), priors, folder)
            model = study.models[name] = MSGARCH(**options)
            if (exogenous := _exogenous(model, own.exogenous, folder, beside)) is not None:
                study.exogenous[name] = exogenous
    if not study.models or "" in study.models:
        raise InputError("A study needs at least one model, each under a heading [models.NAME].")
    with inside("[models]"):
        study.models = by_name(study.models)


def _prior(given: Any, priors: Table, folder: Path) -> Any:
    if isinstance(given, dict):
        return Priors(**given)
    if str(given).endswith(".json"):
        return read_priors(folder / given)
    return priors[check_choice("prior", given, priors)]


def _exogenous(
    model: MSGARCH, given: str | Table | None, folder: Path, options: FileOptions
) -> Any:
    """A model's table by date, or the terms of its probabilities of staying."""
    spec = model.definition.spec
    needed = spec.given_transitions or set(spec.columns) - set(RANGE_COLUMNS)
    if (given is None and needed) or (given is not None and not spec.takes_exogenous):
        raise InputError(
            'exogenous goes with covariates or transition = "given", or with regressors other than '
            "ranges. Give both, or neither."
        )
    if given is None:
        return None
    if isinstance(given, str):
        return read_exogenous(folder / given, options)
    if spec.regressors:
        raise InputError("With regressors, exogenous has to name a file.")
    terms, _ = read(given, sections.Transitions)
    if not len(terms.stay) == len(terms.over_t) == model.regimes:
        raise InputError("stay and over_t each need one number for each regime.")
    return np.array(terms.stay), np.array(terms.over_t)


def _change_models(
    part: Study, top: Top, changes: dict[str, Table], priors: Table, folder: Path
) -> None:
    """Gives one series its own arguments for some of the models."""
    models = dict(top.models)
    for name, change in changes.items():
        models[name] = models[check_choice("model", name, models)] | change
    part.models = {}
    part.exogenous = {}
    _models(part, models, priors, folder, top)
    _impulse(part, top)


def _impulse(study: Study, top: Top) -> None:
    if top.impulse_response is None:
        return
    with inside("[impulse_response]"):
        given, _ = read(top.impulse_response, sections.ImpulseResponse)
        study.impulse = names(given.models, study.fitted, [] if top.simulations else study.fitted)
        study.horizon = check_count("horizon", given.horizon, 1, _AHEAD)
        for name in study.impulse:
            spec = study.fitted[name].definition.spec
            if not spec.finite_variance:
                raise InputError(
                    f"{name} has a stable law, so no variance to respond. Leave it out of models."
                )
            if spec.volatility_regressors:
                raise InputError(
                    f"{name} has variance regressors, so a surprise in the return has no response "
                    "of its own. Leave it out of models."
                )


def _simulations(study: Study, top: Top) -> None:
    for name, section in top.simulations.items():
        with inside(f"[simulations.{name}]"):
            check_file_name(name, study.simulations)
            case, _ = read(section, sections.SimulatedCase)
            model = study.fitted[check_choice("model", case.model, study.fitted)]
            spec = model.definition.spec
            days = pd.RangeIndex(check_count("days", case.days, 50))
            if spec.scheduled:
                raise InputError(
                    f"{case.model} has scheduled events, and simulated days have no dates."
                )
            exogenous = study.exogenous_for(case.model, len(days))
            if isinstance(exogenous, pd.DataFrame):
                exogenous = exogenous.reset_index(drop=True)
            check_parameters(spec, case.parameters)
            read_drivers(spec, align_exogenous(exogenous, days)[0], days)
            study.simulations[name] = Simulation(model, case.parameters, len(days), exogenous)


def _windows(study: Study, top: Top) -> None:
    for name, section in top.windows.items():
        with inside(f"[windows.{name}]"):
            check_file_name(name, study.windows)
            span, options = read(section, sections.Span, declared(PlanOptions).keys() - study.risk)
            if options.get("refit") == "none":  # TOML has no None
                options["refit"] = None
            days = select_dates(study.returns, span.start, span.end)
            plan = Plan.check(len(days), **options, **study.risk)
            data = {model: study.observed(model, days) for model in study.models}
            study.windows[name] = Experiment(study.models, data, plan, study.options)
            check_realised_variance(days, study.realised_variance, len(days) - plan.first_day)


def _sensitivity(study: Study, top: Top, priors: Table) -> None:
    if top.sensitivity is None:
        return
    with inside("[sensitivity]"):
        given, _ = read(top.sensitivity, sections.Sensitivity)
        name = check_choice("model", given.model or next(iter(study.fitted), None), study.fitted)
        under = {
            x: priors[x] for x in names(given.priors, priors, [*NAMED_PRIORS, *top.priors], "prior")
        }
        study.sensitivity_of = name
        study.sensitivity = models_under(
            study.fitted[name], under, study.observed(name), study.options
        )


def _output(study: Study, top: Top) -> None:
    with inside("[output]"):
        output, _ = read(top.output or {}, sections.Output)
        selects = top.likelihood_ratios or output.criteria is not None
        has_other_results = study.windows or study.sensitivity or selects
        study.estimates = names(
            output.estimates, study.fitted, [] if has_other_results else study.fitted
        )
        study.criteria = names(output.criteria, study.fitted, [])
        if output.selection_before is not None:
            _need_windows("selection_before", study)
            study.selection_before = check_choice("window", output.selection_before, study.windows)
        if output.sign_tests:
            _need_windows("sign_tests", study)
            if not all(study.families):
                raise InputError(
                    "sign_tests compares models with several regimes against others. Add one of "
                    "each, or rank by regulator_loss and firm_loss."
                )
            study.sign_tests = True
        study.plot = names(output.plot, study.models, list(study.models)[:3])
        losses = _losses(output.rank_by, study)
        study.rankings = {
            "": [Ranking(x, tuple(study.models)) for x in losses if len(study.models) > 1]
        }
        if output.block is not None:
            _need_windows("block", study)
            study.block = output.block
            for window in study.windows.values():
                blocks(_test_days(window), output.block, window.plan.horizons)
        if output.portmanteau_lags is not None:
            _need_windows("portmanteau_lags", study)
            study.portmanteau_lags = check_lags(
                output.portmanteau_lags, len(check_levels(top.levels))
            )


def _rankings(study: Study, top: Top) -> None:
    for name, section in top.rankings.items():
        with inside(f"[rankings.{name}]"):
            check_file_name(name, study.rankings)
            _need_windows("A ranking", study)
            given, _ = read(section, sections.FurtherRanking)
            models = names(given.models, study.models, study.models)
            how = (given.benchmark, given.method, given.bootstrap_block)
            study.rankings[name] = [
                Ranking.check(list(study.models), loss, models, *how)
                for loss in _losses(given.rank_by, study)
            ]
            files = [
                ranking_file(window, heading, loss).lower()
                for window in study.windows
                for heading, rankings in study.rankings.items()
                for loss in _ranked(heading, rankings)
            ]
            if len(set(files)) < len(files):
                raise InputError(
                    "Its file would have the name of another window's. Choose another name."
                )


def _ranked(heading: str, rankings: list[Ranking]) -> list[str]:
    """What the files of one heading's rankings are named after."""
    losses = [x.loss for x in rankings]
    return [*losses, SUPERIORITY] if heading and len(losses) > 1 else losses


def _likelihood_ratios(study: Study, top: Top, priors: Table) -> None:
    study.ratios = {}
    for test, section in top.likelihood_ratios.items():
        with inside(f"[likelihood_ratios.{test}]"):
            given, _ = read(section, sections.LikelihoodRatio)
            if given.simulations:
                check_count("simulations", given.simulations, _FEWEST_SIMULATIONS)
            if given.series is not None and not top.series:
                raise InputError("series is for a study of several, under [series]. Drop it.")
            if top.series and study.title not in names(
                given.series, top.series, top.series, "series"
            ):
                continue
            for name in names(given.models, study.fitted, study.fitted):
                with inside(name):
                    observed = study.observed(name, study.selection_days)
                    null, alternative = (
                        _variant(study.fitted[name], changes, priors, observed)
                        for changes in (given.null, given.alternative)
                    )
                    hypotheses = Hypotheses(test, name, null, alternative, given.simulations)
                study.ratios[f"{test} of {name}"] = hypotheses


def _variant(model: MSGARCH, changes: Table, priors: Table, observed: Observed) -> MSGARCH:
    _, options = read(changes, Struct, declared(ModelOptions))
    if "priors" in options:  # the model's own may name a parameter that the variant lacks
        options["priors"] = priors[check_choice("prior", options["priors"], priors)]
    variant = replace(model, **options)
    _check_estimable(variant, observed)
    return variant


def _losses(rank_by: list[str], study: Study) -> list[str]:
    losses = names(rank_by, LOSSES, [], "loss")
    if CHARGE in losses:
        for window in study.windows.values():
            plan, period = window.plan, period_of(window.returns.index)
            check_charge(list(plan.levels), plan.horizons, _test_days(window), period)
    return losses


def _test_days(window: Experiment) -> int:
    return len(window.returns) - window.plan.first_day


def _need_windows(what: str, study: Study) -> None:
    if not study.windows:
        raise InputError(f"{what} is for backtests. Add one, under a heading [windows.NAME].")
