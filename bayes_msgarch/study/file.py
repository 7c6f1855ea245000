"""Reads a study file, and checks all of it before anything is sampled."""

from __future__ import annotations

import datetime
import re
import tomllib
from collections.abc import Iterable
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

import pandas as pd

from ..backtesting.rolling import Plan
from ..backtests import check_first_window
from ..comparison import models_under
from ..data.dates import select_dates
from ..data.reading.options import READ_OPTIONS, ReadOptions
from ..data.series import check_returns
from ..data.sources import read_source
from ..errors import InputError, check_choice, check_count, inside
from ..inference.options import Options
from ..model.filtering import sample_scale
from ..model.priors import NAMED_PRIORS, Priors
from ..msgarch import MSGARCH
from ..risk.levels import check_levels, tail_sign
from ..storage import PathLike

FORMAT_VERSION = 1
_KEYS = {
    "": (
        "format_version",
        "title",
        "levels",
        "position",
        "data",
        "sampling",
        "priors",
        "models",
        "windows",
        "sensitivity",
        "output",
    ),
    "data": ("source", "start", "end", *READ_OPTIONS),
    "sampling": tuple(x.name for x in fields(Options) if x.name != "progressbar"),
    "models": tuple(x.name for x in fields(MSGARCH)),
    "windows": ("start", "end", "test_size", "refit", "window", "window_size"),
    "sensitivity": ("model", "priors"),
    "output": ("estimates", "plot"),
}


@dataclass(frozen=True)
class Window:
    returns: pd.Series
    plan: Plan


@dataclass(frozen=True)
class Study:
    title: str
    returns: pd.Series
    prices: pd.Series | None
    options: Options
    models: dict[str, MSGARCH]
    windows: dict[str, Window]
    estimates: list[str]  # the models that are also fitted to all the data
    plot: list[str]
    sensitivity: dict[str, MSGARCH]  # one model, by the name of each prior to compare
    risk: dict[str, Any]  # levels and position


def _table(value: Any, keys: Iterable[str] | None = None) -> dict[str, Any]:
    if not isinstance(value, dict):
        raise InputError(f"This must be a table, with a heading in square brackets, not {value!r}.")
    for key in value if keys is not None else ():
        check_choice("key", key, keys or ())
    return dict(value)


def _text(table: dict[str, Any], key: str) -> str | None:
    value = table.get(key)
    dated = key in ("start", "end") and isinstance(value, datetime.date | int)
    if not (dated or value is None or isinstance(value, str)):
        raise InputError(f"{key} must be text in quotes, not {value!r}.")
    return None if value is None else str(value)


def _load(path: Path) -> dict[str, Any]:
    try:
        return tomllib.loads(path.read_text(encoding="utf-8-sig"))
    except OSError as error:
        raise InputError(f"Cannot read it: {error.strerror}. Check the path.") from None
    except (UnicodeDecodeError, tomllib.TOMLDecodeError) as error:
        raise InputError(f"This is not valid TOML: {error}.") from None


def read_study(path: PathLike, data: PathLike | None = None) -> Study:
    """`data` takes the place of the study's own source."""
    path = Path(path).expanduser()
    with inside(str(path)):
        top = _load(path)
        if check_count("format_version", top.get("format_version", 1), 1) > FORMAT_VERSION:
            raise InputError("It is written for a newer release. Upgrade bayes-msgarch to run it.")
        _table(top, _KEYS[""])
        risk = {"levels": top.get("levels", [0.01, 0.05]), "position": top.get("position", "long")}
        check_levels(risk["levels"])
        tail_sign(risk["position"])
        with inside("[sampling]"):
            # Fits are kept and reused, so a study is always seeded.
            sampling = _table(top.get("sampling", {}), _KEYS["sampling"])
            sampling.setdefault("random_seed", 1)
            options = Options.check(**sampling)
        priors = _priors(top)
        models = _models(top, priors)
        with inside("[data]"):
            returns, prices = _data(_table(top.get("data", {}), _KEYS["data"]), path.parent, data)
        windows = _windows(top, returns, models, risk)
        with inside("[sensitivity]"):
            sensitivity = _sensitivity(top.get("sensitivity"), models, priors, returns)
        with inside("[output]"):
            output = _table(top.get("output", {}), _KEYS["output"])
            estimates = _names(
                output, "estimates", models, [] if windows or sensitivity else list(models)
            )
            plot = _names(output, "plot", models, list(models)[:3])
        for name in estimates:
            with inside(f"[models.{name}]"):
                models[name]._prior.limits(sample_scale(returns.to_numpy()))
        return Study(
            _text(top, "title") or path.stem,
            returns,
            prices,
            options,
            models,
            windows,
            estimates,
            plot,
            sensitivity,
            risk,
        )


def _data(
    table: dict[str, Any], folder: Path, data: PathLike | None
) -> tuple[pd.Series, pd.Series | None]:
    name = _text(table, "source")
    if data is not None:
        name, folder = str(data), Path()
    if name is None:
        raise InputError("The study names no source. Give your own prices with --data FILE.")
    source = read_source(
        name, ReadOptions.check(**{x: table[x] for x in READ_OPTIONS if x in table}), folder
    )
    returns = check_returns(
        select_dates(source.returns, _text(table, "start"), _text(table, "end"))
    )
    returns.attrs = source.returns.attrs
    return returns, None if source.prices is None else source.prices.loc[returns.index]


def _priors(top: dict[str, Any]) -> dict[str, Any]:
    with inside("[priors]"):
        defined = _table(top.get("priors", {}))
    priors: dict[str, Any] = {name: name for name in NAMED_PRIORS}
    for name, table in defined.items():
        with inside(f"[priors.{name}]"):
            if name in priors:
                raise InputError(f"{name} is a built-in prior. Choose another name.")
            priors[name] = Priors(**_table(table))
    return priors


def _models(top: dict[str, Any], priors: dict[str, Any]) -> dict[str, MSGARCH]:
    with inside("[models]"):
        listed = _table(top.get("models", {}))
        if not listed or "" in listed:
            raise InputError(
                "A study needs at least one model, each under a heading [models.NAME]."
            )
    models = {}
    for name, table in listed.items():
        with inside(f"[models.{name}]"):
            options = _table(table, _KEYS["models"])
            chosen = options.get("priors", "ardia")
            own = isinstance(chosen, dict)
            options["priors"] = (
                Priors(**chosen) if own else priors[check_choice("prior", chosen, priors)]
            )
            models[name] = MSGARCH(**options)
    return models


def _windows(
    top: dict[str, Any], returns: pd.Series, models: dict[str, MSGARCH], risk: dict[str, Any]
) -> dict[str, Window]:
    with inside("[windows]"):
        listed = _table(top.get("windows", {}))
    windows: dict[str, Window] = {}
    for name, table in listed.items():
        with inside(f"[windows.{name}]"):
            if not re.fullmatch(r"[\w-]{1,60}", name) or name.lower() in map(str.lower, windows):
                raise InputError(
                    "Files are named after it, so use a new name of letters, digits, - and _."
                )
            given = _table(table, _KEYS["windows"])
            days = select_dates(returns, _text(given, "start"), _text(given, "end"))
            refit = given.get("refit", "auto")
            plan = Plan.check(
                len(days),
                given.get("test_size", 252),
                refit=None if refit == "none" else refit,
                window=given.get("window", "expanding"),
                window_size=given.get("window_size"),
                **risk,
            )
            check_first_window(models, days, plan)
            windows[name] = Window(days, plan)
    return windows


def _sensitivity(
    section: Any, models: dict[str, MSGARCH], priors: dict[str, Any], returns: pd.Series
) -> dict[str, MSGARCH]:
    if section is None:
        return {}
    table = _table(section, _KEYS["sensitivity"])
    model = models[check_choice("model", table.get("model", next(iter(models))), models)]
    chosen = _names(table, "priors", priors, list(priors), "prior")
    return models_under(model, {name: priors[name] for name in chosen}, returns)


def _names(
    table: dict[str, Any], key: str, known: Iterable[str], default: list[str], what: str = "model"
) -> list[str]:
    names = table.get(key, default)
    if not isinstance(names, list):
        raise InputError(f"{key} must be a list of names, not {names!r}.")
    return list(dict.fromkeys(check_choice(what, name, known) for name in names))
