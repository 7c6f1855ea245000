"""The data, the model and the options that the flags name."""

from __future__ import annotations

import itertools
from argparse import Namespace
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import pandas as pd

from ..auto import AutoFit, AutoGARCH
from ..data.dates import select_dates
from ..data.events.reading import kinds_in, read_events
from ..data.reading.options import READ_OPTIONS, ReadOptions
from ..data.sources import lacks_ranges, ranges_beside, read_exogenous, read_source, wants_ranges
from ..desk.inputs import files_read, market_from, with_market
from ..desk.work import needs_of, takes_market
from ..errors import InputError
from ..fit import Fit
from ..loading import load
from ..model.events import CYCLES
from ..model.options import as_names
from ..msgarch import MSGARCH
from ..saved import as_fit
from ..system.files import check_destination
from . import book
from .models import automatic_from, model_from
from .parser import MODEL_OPTIONS, SAMPLER_OPTIONS

_HDF5_SIGNATURE = b"\x89HDF"
NO_MARKET = "none"


def given(arguments: Namespace, names: Iterable[str]) -> dict[str, Any]:
    return {name: x for name in names if (x := getattr(arguments, name, None)) is not None}


def fit_options(arguments: Namespace) -> dict[str, Any]:
    run = {"random_seed": arguments.seed, "progressbar": not arguments.quiet}
    return given(arguments, [*SAMPLER_OPTIONS, "calendar"]) | run


def model_of(arguments: Namespace) -> MSGARCH | AutoGARCH:
    options = given(arguments, MODEL_OPTIONS)
    if arguments.auto:
        return automatic_from(options)
    chosen = as_names("scheduled", options.get("scheduled", ()))
    if arguments.event_table is not None and all(x in CYCLES for x in chosen):
        options["scheduled"] = [*kinds_in(arguments.event_table), *chosen]
    return model_from(options, arguments.ranges)


def read_inputs(arguments: Namespace) -> None:
    """Adds the `book` and the `event_table` that the flags name, each read once."""
    arguments.book = (
        None if arguments.command in ("update", "validate") else book.read_book(arguments)
    )
    arguments.event_table = None
    outputs = given(arguments, ("output", "daily", "export")).values()
    written = [path for x in outputs for path in pd.Series(x, dtype=object)]
    for path, source in itertools.product(
        written, given(arguments, ("events", "market", "positions")).values()
    ):
        for file in files_read(source):
            check_destination(path, [file] if file else [])
    if getattr(arguments, "events", None) is not None:
        arguments.event_table = read_events(arguments.events, quiet=True)
        print(arguments.event_table.attrs["reading"], flush=True)


def exogenous_of(arguments: Namespace) -> pd.DataFrame | None:
    return None if arguments.exogenous is None else read_exogenous(Path(arguments.exogenous))


def data_for(arguments: Namespace, *models: Any) -> tuple[pd.Series, pd.DataFrame | None]:
    """The returns, and the exogenous data, with the ranges and the market if a model uses them."""
    exogenous = exogenous_of(arguments)
    needs = needs_of(models)
    refuse_unused_ranges(arguments, needs.columns)
    ranges = wants_ranges(needs.columns, exogenous)
    ranges = True if ranges is None and arguments.ranges else ranges
    if arguments.book is not None:
        returns = book.returns(arguments, bool(ranges))
    else:
        options = ReadOptions.check(**given(arguments, READ_OPTIONS))
        source = read_source(arguments.data, options, ranges=ranges)
        returns = select_dates(source.returns, arguments.start, arguments.end)
        print(f"{returns.attrs['reading']}\n", flush=True)
        exogenous = ranges_beside(source.ranges, exogenous)
    if arguments.market in (None, NO_MARKET):
        return returns, exogenous
    if not takes_market(needs):
        raise InputError("This model has no use for the market. Add --auto, or leave --market out.")
    return returns, with_market(exogenous, market_from(arguments.market), returns.index)


def refuse_unused_ranges(arguments: Namespace, columns: Iterable[str] | None) -> None:
    if arguments.ranges and columns is not None and not lacks_ranges(columns, None):
        raise InputError(
            "--ranges has no effect, as this model uses no range measure. Leave it out, or fit a "
            "model with fall and rise among its --variance-regressors."
        )


def is_saved_result(name: str) -> bool:
    path = Path(name)
    try:
        if path.is_file() and path.suffix != ".nc":
            with path.open("rb") as file:
                return file.read(4) == _HDF5_SIGNATURE
    except OSError:  # the reader reports it
        return False
    return path.suffix == ".nc"


def refuse_beside_saved(arguments: Namespace, *also: str) -> None:
    for name in given(arguments, ("start", "end", "market", *READ_OPTIONS, *MODEL_OPTIONS, *also)):
        raise InputError(
            f"--{name.replace('_', '-')} does not combine with a saved fit, which has its own "
            "data, model and draws. Leave it out, or give the prices."
        )


def saved_fit(arguments: Namespace, *also_refused: str) -> Fit[MSGARCH] | AutoFit:
    refuse_beside_saved(arguments, *also_refused)
    result = load_fit(arguments.data, arguments.auto)
    refuse_unused_ranges(arguments, result.lead.definition.spec.columns)
    return result


def load_fit(path: str, automatic: bool = False) -> Fit[MSGARCH] | AutoFit:
    result = as_fit(path, load(path))
    if automatic and not isinstance(result, AutoFit):
        raise InputError(f"{path} was not fitted with --auto. Leave that out, or fit it again.")
    return result


def backtest_plan(arguments: Namespace) -> tuple[dict[str, Any], dict[str, Any]]:
    """The arguments of `backtest`, and those of its summary."""
    names = ("test_size", "levels", "refit", "window", "window_size", "position")
    plan = {name: getattr(arguments, name) for name in names} | given(arguments, ["paths"])
    horizon, lags = (
        {name: x[0] if len(x) == 1 else x for name, x in given(arguments, [key]).items()}
        for key in ("horizon", "portmanteau_lags")
    )
    return plan | horizon, lags


def rivals_of(arguments: Namespace) -> dict[str, Any]:
    """The models to compare. Their default prior is tight: a diffuse one spoils a Bayes factor."""
    models = {}
    for count in dict.fromkeys(arguments.regimes or (1, 2)):
        defaults = {"switching": "level", "priors": "persistent"}
        flags = defaults | given(arguments, MODEL_OPTIONS) | {"regimes": count}
        if count == 1:  # these have no meaning there
            flags |= dict.fromkeys(("switching_mean", "transition", "covariates"))
        name = f"{count} regime{'s' * (count > 1)}"
        models[name] = model_of(Namespace(**vars(arguments) | flags))
    return models


def pooled(arguments: Namespace) -> Namespace:
    """The flags of `compare --auto`, as those of a fit with both members."""
    if sorted(arguments.regimes or (1, 2)) != [1, 2]:
        raise InputError("compare --auto weighs its two members. Leave --regimes out.")
    return Namespace(**vars(arguments) | {"regimes": None})


def members_to_compare(fit: Any) -> dict[str, Fit[MSGARCH]]:
    return dict(zip(("1 regime", "2 regimes"), fit.members.values(), strict=True))
