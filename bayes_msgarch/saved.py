"""Rebuilds a model, a fit or a backtest from what its file holds."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import fields
from typing import Any

from .auto import AutoGARCH
from .backtesting.backtest import Backtest
from .backtesting.baselines import EWMA, FilteredHistoricalSimulation, HistoricalSimulation
from .backtesting.combination import Combination
from .backtesting.external import DayByDay, GivenFigures
from .backtesting.results import Results
from .errors import InputError, check_choice
from .fit import Fit
from .model.automatic import Ingredients
from .model.definition import options_from_json
from .model.own.parts import MissingModel, OwnPart
from .model.priors.named import Priors
from .msgarch import MSGARCH
from .storage.groups import from_groups
from .storage.observed import observed_returns
from .storage.results import File, Saved, damaged

BOOK = "book"  # the kind of a file that `book/stored.py` reads
# What a study file may name as a `kind`. A model without one is an MSGARCH.
KINDS = (HistoricalSimulation, EWMA, Combination, FilteredHistoricalSimulation, AutoGARCH)


def model_from(
    plain: Mapping[str, Any], kinds: tuple[Any, ...] = KINDS, own: Sequence[OwnPart] = ()
) -> Any:
    """The inverse of a forecaster's `to_json`."""
    if "kind" not in plain:
        return MSGARCH(**options_from_json(plain, own))
    options = dict(plain)
    classes = {x.kind: x for x in kinds}
    kind = classes[check_choice("kind", options.pop("kind"), classes)]
    for name in options:
        check_choice("key", name, [x.name for x in fields(kind)])
    if isinstance(options.get("priors"), dict):
        options["priors"] = Priors(**options["priors"])
    return kind(**options)


def result_from(file: File, own: Sequence[OwnPart] = ()) -> Fit | Backtest:
    """The file's result. `own` holds any equations and laws of the user's that it needs."""
    saved = file.saved
    if saved.kind == BOOK:
        raise InputError(
            f"{file.path} holds a book's fit, which has no positions. Open it with bm.load, or "
            "give the prices with --positions."
        )
    if saved.kind not in ("fit", "backtest"):
        raise damaged(file.path, f"it holds a {saved.kind!r}")
    with unless_damaged(file):
        return _fit(saved, own) if saved.kind == "fit" else _backtest(saved, own)


@contextmanager
def unless_damaged(file: File) -> Iterator[None]:
    try:
        yield
    except MissingModel as error:
        raise InputError(f"{file.path}: {error}") from None
    except KeyError as error:
        raise damaged(file.path, f"it has no {error}") from error
    except (TypeError, ValueError) as error:
        raise damaged(file.path, error) from error


def fit_from(file: File) -> Fit:
    result = result_from(file)
    if not isinstance(result, Fit):
        raise InputError(
            f"{file.path} holds a backtest. Give a file from: bayes-msgarch fit --output."
        )
    return result


def _fit(saved: Saved, own: Sequence[OwnPart]) -> Fit:
    model = model_from(saved.description["model"], own=own)
    if isinstance(model, MSGARCH):
        fit = Fit(model, from_groups({"": model.definition}, saved.groups), None, saved.groups)
        loglik = saved.description.get("loglik")
        if loglik is not None and not math.isclose(fit.loglik, loglik, abs_tol=1e-6):
            raise MissingModel(
                f"Its log-likelihood was {loglik:.3f}, and under the model that is given it is "
                f"{fit.loglik:.3f}. Give the model as it was then, or fit it again."
            )
        return fit
    members = {name: model_from(x).definition for name, x in saved.description["members"].items()}
    ingredients: dict[str, Any] = {
        name: tuple(x) if isinstance(x, list) else x
        for name, x in saved.description["ingredients"].items()
    }
    return Fit(model, from_groups(members, saved.groups), Ingredients(**ingredients), saved.groups)


def _backtest(saved: Saved, own: Sequence[OwnPart]) -> Backtest:
    kinds = (*KINDS, DayByDay, GivenFigures)
    models = {name: model_from(x, kinds, own) for name, x in saved.description["models"].items()}
    results = Results(models, observed_returns(saved.groups["observed_data"]), saved.groups)
    # These find a missing variable now, and not at first use.
    results.tracks(*results.cases()[0])
    results.refits()
    return Backtest(results)
