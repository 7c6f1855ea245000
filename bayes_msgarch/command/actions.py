"""What each subcommand does."""

from __future__ import annotations

import warnings
from argparse import Namespace
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import pandas as pd

import bayes_msgarch as bm

from ..data import examples
from ..data.dates import select_dates
from ..data.sources import read_source
from ..errors import InputError
from ..risk.levels import check_levels, tail_sign
from . import text
from .parser import DATA_OPTIONS, MODEL_OPTIONS, SAMPLER_OPTIONS

_HDF5_SIGNATURE = b"\x89HDF"


def _given(arguments: Namespace, names: Iterable[str]) -> dict[str, Any]:
    return {name: value for name in names if (value := getattr(arguments, name)) is not None}


def _fit_options(arguments: Namespace) -> dict[str, Any]:
    run = {"random_seed": arguments.seed, "progressbar": not arguments.quiet}
    return _given(arguments, SAMPLER_OPTIONS) | run


def _model(arguments: Namespace) -> bm.MSGARCH:
    return bm.MSGARCH(**_given(arguments, MODEL_OPTIONS))


def _returns(arguments: Namespace) -> pd.Series:
    if _is_saved_result(arguments.data):
        raise InputError(
            f"{arguments.data} is a saved result, but {arguments.command} takes prices. Give a CSV "
            "file."
        )
    return select_dates(
        read_source(arguments.data, arguments.column).returns, arguments.start, arguments.end
    )


def _is_saved_result(name: str) -> bool:
    path = Path(name)
    try:
        if path.is_file() and path.suffix != ".nc":
            with path.open("rb") as file:
                return file.read(4) == _HDF5_SIGNATURE
    except OSError:  # the reader reports it
        return False
    return path.suffix == ".nc"


def _check_output(arguments: Namespace) -> None:
    """Before the sampling, so that no work is lost to a mistyped folder."""
    from ..storage import check_destination

    output = arguments.output
    if output is not None and check_destination(output).resolve() == Path(arguments.data).resolve():
        raise InputError(f"--output would overwrite the data in {output}. Choose another name.")


def _finish(result: bm.Fit | bm.Backtest, table: str, arguments: Namespace) -> None:
    try:
        print(table, flush=True)
    finally:
        if arguments.output is not None:
            result.save(arguments.output)
    if arguments.output is not None:
        print(f"\nSaved to {arguments.output}")


def fit(arguments: Namespace) -> None:
    returns = _returns(arguments)
    _check_output(arguments)
    result = _model(arguments).fit(returns, **_fit_options(arguments))
    _finish(result, text.estimates(result), arguments)


def forecast(arguments: Namespace) -> None:
    check_levels(arguments.levels)
    tail_sign(arguments.position)
    if _is_saved_result(arguments.data):
        result = _saved_fit(arguments)
    else:
        returns = _returns(arguments)
        result = _model(arguments).fit(returns, **_fit_options(arguments))
    print(
        text.heading(result),
        text.forecast(result.forecast(arguments.levels, position=arguments.position)),
        sep="\n\n",
    )


def _saved_fit(arguments: Namespace) -> bm.Fit:
    for name in _given(arguments, (*DATA_OPTIONS, *MODEL_OPTIONS, *SAMPLER_OPTIONS, "seed")):
        raise InputError(
            f"--{name.replace('_', '-')} does not combine with a saved fit, which has its own "
            "data, model and draws. Leave it out, or give the prices."
        )
    result = bm.load(arguments.data)
    if not isinstance(result, bm.Fit):
        raise InputError(
            f"{arguments.data} holds a backtest. Give a file from: bayes-msgarch fit --output."
        )
    for message, category in result._doubts():
        warnings.warn(message, category, stacklevel=1)
    return result


def backtest(arguments: Namespace) -> None:
    returns = _returns(arguments)
    _check_output(arguments)
    names = ("test_size", "levels", "refit", "window", "window_size", "position")
    plan = {name: getattr(arguments, name) for name in names}
    result = bm.backtest(_model(arguments), returns, **plan, **_fit_options(arguments))
    _finish(result, text.backtest(result), arguments)


def demo(arguments: Namespace) -> None:
    returns = examples.load("sp500")["2012-01-20":"2020-12-29"]
    options: dict[str, Any] = _fit_options(arguments) | {
        "random_seed": 1 if arguments.seed is None else arguments.seed
    }
    model = bm.MSGARCH()
    print("1. Two regimes in the S&P 500\n", flush=True)
    result = model.fit(returns, **options)
    print(
        text.estimates(result), "2. Tomorrow's risk", text.forecast(result.forecast()), sep="\n\n"
    )
    print("\n3. The 2020 backtest\n", flush=True)
    # The second is the founding model, of Sema, Konte and Diongue (2021).
    models = {"student": model, "stable": bm.MSGARCH(distribution="stable")}
    print(text.backtest(bm.backtest(models, returns, test_size=252, **options)))


def run(arguments: Namespace) -> None:
    from ..study.file import read_study
    from ..study.run import run_study

    if arguments.check:
        study = read_study(arguments.study, arguments.data)
        print(
            f"{arguments.study} is in order: {len(study.models)} models, {len(study.windows)} "
            "windows."
        )
        return
    folder = run_study(
        arguments.study, arguments.output, data=arguments.data, progressbar=not arguments.quiet
    )
    print((folder / "results.md").read_text(encoding="utf-8"))
    print(f"Written to {folder}")
