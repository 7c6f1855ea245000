"""`--positions`: a book in the place of one series."""

from __future__ import annotations

import itertools
from argparse import Namespace
from pathlib import Path
from typing import Any, Literal

import pandas as pd
import xarray as xr

from ..api.base_fit import BaseFit
from ..book import printouts as books
from ..book.portfolio import Portfolio
from ..data.dates import show
from ..data.reading.options import READ_OPTIONS, ReadOptions
from ..data.sources import read_source
from ..display.layout import Display
from ..display.tables import confidence
from ..errors import InputError
from ..io.tables import records
from ..risk.reliance import MEASURES
from ..system.files import check_destination
from .models import facts_of

_OUTPUTS = ("output", "daily", "export")
_PRICING = ("currency", "exchange_rates", "start", "end", "calendar", *READ_OPTIONS)
_SHOWN = {
    "value": "value",
    "value_at_risk": "part of VaR",
    "expected_shortfall": "part of ES",
    "standalone_expected_shortfall": "ES alone",
}


def read_book(arguments: Namespace) -> Portfolio | None:
    given = {name: x for name, x in vars(arguments).items() if x not in (None, "", [])}
    if "positions" not in given:
        of_report = ("currency", "position_size") * (arguments.command != "report")
        for name in given.keys() & {"exchange_rates", "columns", *of_report}:
            raise InputError(f"--{name.replace('_', '-')} is for a book. Add --positions.")
        return None
    if given["position"] != "long":
        raise InputError("A book has its own sides. Make a short position's amount negative.")
    if "units" in given:
        raise InputError("A book is made from prices, so leave --units out.")
    if "paths" in given and arguments.command == "forecast":
        raise InputError("A book's split uses the default number of paths. Leave --paths out.")
    written = [x for name in _OUTPUTS for x in pd.Series(given.get(name, []), dtype=object)]
    sources = [Path(given[x]) for x in ("positions", "exchange_rates", "data") if x in given]
    read = [x for path in sources for x in (path.iterdir() if path.is_dir() else [path])]
    read = [x for x in read if x.suffix.lower() not in (".html", ".json")]
    for path, source in itertools.product(written, read):
        check_destination(path, [source] if source else [])
    options = {name: given[name] for name in ("positions", *_PRICING) if name in given}
    columns = dict(given["columns"]) if "columns" in given else None
    return Portfolio(arguments.data, capital=given.get("position_size"), columns=columns, **options)


def reference(arguments: Namespace) -> Portfolio | pd.Series | None:
    """The reference portfolio: holdings, a name among a book's prices, or a file of prices."""
    name = arguments.reference
    if name is None:
        return None
    if arguments.book is None:
        return read_source(name, ReadOptions()).returns
    options = {x: y for x, y in vars(arguments).items() if x in _PRICING and y not in (None, "")}
    options |= {"currency": arguments.book.currency, "end": show(arguments.book.returns.index[-1])}
    held: dict[str, Any] = {"positions": name} if Path(name).is_file() else {"weights": {name: 1}}
    return Portfolio(arguments.data, **held, **options)


def returns(arguments: Namespace, needs_ranges: bool) -> pd.Series:
    if needs_ranges:
        raise InputError("A book has no highs and lows of its own, so this model cannot be used.")
    if getattr(arguments, "future", None) is not None:
        raise InputError("A book's split cannot take a scenario. Leave --future out.")
    print(f"{arguments.book!r}\n", flush=True)
    return arguments.book.returns


def _splits(
    book: Portfolio, fit: BaseFit, cases: list[tuple[int, float]], by: Literal["position", "group"]
) -> pd.DataFrame:
    tables = {(days, level): book.risk(fit, level, days, by=by) for days, level in cases}
    return pd.concat(tables, names=["horizon", "level"])


def _shown(split: pd.DataFrame, full: bool) -> pd.DataFrame:
    size = split["expected_shortfall"].abs().max()
    if not full:
        split = books.largest(split, "expected_shortfall", 6)[list(_SHOWN)].rename(columns=_SHOWN)
    return split.map(lambda x: books.amount(x, size))


def forecast(
    book: Portfolio, fit: BaseFit, found: xr.Dataset, full: bool
) -> tuple[Display, pd.DataFrame, dict[str, Any]]:
    """What is printed, the table for a file, and what JSON holds besides."""
    losses = found[list(MEASURES)].to_dataframe(["horizon", "level"])[list(MEASURES)]
    losses = losses.apply(lambda x: x.map(lambda y: book.loss(fit, y, int(x.name[0]))), axis=1)
    lines = {
        f"{confidence(level)}, {days} day{'s' * (days > 1)}": ", ".join(
            f"{short} {books.money(row[name], book.currency)}" for name, short in MEASURES.items()
        )
        for (days, level), row in losses.iterrows()
    }
    size = books.size(book.book, book.currency)
    parts: list[Any] = [f"The loss after {show(book.returns.index[-1])} on {size}:", lines]
    if events := found.attrs.get("events"):
        parts.append(f"The horizon holds {events}.")
    facts = facts_of(fit, full)
    more: dict[str, Any] = {"currency": book.currency, "notes": book.notes}
    if "given_regime" in found.attrs:
        parts.append("These hold if the next day is in the given regime, and so are not split.")
        return Display([*parts, facts]), losses.assign(converged=fit.converged), more
    cases = list(losses.index)
    splits = {"position": _splits(book, fit, cases, "position")}
    if book.groups:
        splits["group"] = _splits(book, fit, cases, "group")
        more["groups"] = records(splits["group"])
    for (by, table), (case, name) in itertools.product(
        splits.items(), list(zip(cases, lines, strict=True))[: None if full else 1]
    ):
        parts += [f"By {by}, at {name}:", _shown(table.xs(case), full)]
    return Display([*parts, facts]), splits["position"].assign(converged=fit.converged), more
