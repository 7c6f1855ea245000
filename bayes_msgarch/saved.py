"""Rebuilds a fit or a backtest from its file."""

from __future__ import annotations

from typing import Any

from .api.forecasters import KINDS, from_json, runners_for
from .auto import AutoFit, AutoGARCH
from .backtesting.backtest import Backtest
from .backtesting.external import ExternalForecaster
from .backtesting.given import GIVEN, GivenFigures
from .backtesting.results import Results
from .errors import InputError
from .fit import Fit
from .model.automatic import Ingredients
from .model.priors.named import Priors
from .msgarch import MSGARCH
from .storage import results as netcdf
from .storage.groups import from_groups, pool_from_groups
from .storage.observed import observed_returns
from .system.files import PathLike


def fit_from_bytes(path: PathLike, content: bytes) -> Fit[MSGARCH] | AutoFit:
    """The fit that a file's `content` holds. `path` only names the file in messages."""
    return as_fit(path, from_file(path, content))


def as_fit(path: PathLike, result: object) -> Fit[MSGARCH] | AutoFit:
    if not isinstance(result, Fit | AutoFit):
        raise InputError(
            f"{path} holds {'a prior' if isinstance(result, Priors) else 'a backtest'}. Give a "
            f"file from: bayes-msgarch fit --output."
        )
    return result


def from_file(path: PathLike, content: bytes | None) -> Fit[MSGARCH] | AutoFit | Backtest:
    kind, groups, description = netcdf.read(path, content)
    try:
        if kind == "fit":
            model = from_json(description["model"])
            if isinstance(model, AutoGARCH):
                members = {
                    name: from_json(x).definition for name, x in description["members"].items()
                }
                used: dict[str, Any] = {
                    name: tuple(x) if isinstance(x, list) else x
                    for name, x in description["ingredients"].items()
                }
                return AutoFit(model, pool_from_groups(members, groups), Ingredients(**used))
            return Fit(model, from_groups(model.definition, groups), groups)
        if kind == "backtest":
            kinds = {**KINDS, "external": ExternalForecaster, GIVEN: GivenFigures}
            models = {name: from_json(x, kinds) for name, x in description["models"].items()}
            returns = observed_returns(groups["observed_data"])
            results = Results(runners_for(models), returns, groups)
            # These find a missing variable now, and not at first use.
            results.tracks(*results.cases()[0])
            results.refits()
            return Backtest(models, results)
    except KeyError as error:
        raise netcdf.damaged(path, f"it has no {error}") from error
    except (TypeError, ValueError) as error:
        raise netcdf.damaged(path, error) from error
    raise netcdf.damaged(path, f"it holds a {kind!r}")
