"""`update` for a folder of saved fits."""

from __future__ import annotations

import itertools
from argparse import Namespace
from typing import Any

import pandas as pd

from ..data.dates import show
from ..display.tables import confidence, dashed, to_text
from ..errors import InputError
from ..study.daily.inputs import files_read, saved_fits
from ..study.daily.run import update_fits
from ..study.daily.table import OK
from ..system.files import check_destination
from . import outputs


def update(arguments: Namespace, reading: dict[str, Any], options: dict[str, Any]) -> int:
    """Updates a folder's fits, and gives the exit status: 1 unless every fit is in order."""
    _check(arguments)
    table = update_fits(
        arguments.fit,
        arguments.data,
        levels=arguments.levels,
        position=arguments.position,
        exogenous=arguments.exogenous,
        events=arguments.event_table,
        end=arguments.end,
        reading=reading,
        refit=arguments.refit,
        confirm=arguments.confirm or arguments.confirm is not None,
        workers=arguments.workers,
        client=arguments.scheduler,
        **options,
    )
    try:
        print(_text(table, arguments.full), flush=True)
    finally:  # a closed pipe must not cost the result
        outputs.write(arguments.output, None, table, {})
    if arguments.output:
        print(f"\nSaved to {', '.join(arguments.output)}")
    return int((table["status"] != OK).any())


def _check(arguments: Namespace) -> None:
    if arguments.ranges:
        raise InputError(
            "Leave --ranges out for a folder: each fit whose model uses highs and lows reads them."
        )
    if any(name.lower().endswith(".nc") for name in arguments.output):
        raise InputError(
            "A folder's fits are replaced where they are, so --output takes only .csv and .json. "
            "To keep the old fits, copy the folder first."
        )
    outputs.check_outputs(arguments.output, arguments.data, (".csv", ".json"))
    names = saved_fits(arguments.fit)
    sources = filter(None, (arguments.data, arguments.exogenous))
    read = [path for source in sources for path in files_read(source, names)]
    for output, path in itertools.product(arguments.output, read):
        check_destination(output, path)


def _text(table: pd.DataFrame, full: bool) -> str:
    fits = table.groupby("fit", sort=False).head(1).droplevel("level")
    header, *lines = to_text(dashed(_shown(table, fits, full))).splitlines()
    only_warned = (fits["reason"] == "") & (fits["warnings"] != "")
    remarks = fits["reason"].mask(only_warned, "See its warning.")
    rows = [f"{line}  {remark}".rstrip() for line, remark in zip(lines, remarks, strict=True)]
    units = f"VaR and ES are for a {fits['position'].iloc[0]} position, in each fit's own returns."
    parts = [_answer(fits), "\n".join([header, *rows]), units]
    if full:
        parts.append("\n".join(f"{name}: {x}" for name, x in fits["reading"].items() if x))
    return "\n\n".join(filter(None, parts))


def _answer(fits: pd.DataFrame) -> str:
    faults = fits["status"][fits["status"] != OK].value_counts()
    listed = ", ".join(f"{count} {status.upper()}" for status, count in faults.items())
    changes = fits["change"].value_counts()
    return (
        f"In order: {len(fits) - faults.sum()} of {len(fits)} fits{f'; {listed}' * bool(listed)}. "
        f"Files: {changes.get('updated', 0)} updated, {changes.get('refitted', 0)} refitted, "
        f"{changes.get('none', 0)} left as they were."
    )


def _shown(table: pd.DataFrame, fits: pd.DataFrame, full: bool) -> pd.DataFrame:
    columns = {
        "status": fits["status"].where(fits["status"] == OK, fits["status"].str.upper()),
        "new": fits["new_returns"],
        "for": fits["time"].map(show, na_action="ignore"),
    }
    for level, rows in table.groupby("level", sort=False):
        for name, short in (("value_at_risk", "VaR"), ("expected_shortfall", "ES")):
            label = f"{confidence(level)} {short}"
            columns[label] = rows[name].droplevel("level")
            for side in ("lower", "upper") * full:
                columns[f"{label} {side}"] = rows[f"{name}_{side}"].droplevel("level")
    columns |= dict(fits.filter(["volatility", "scale", *["change"] * full]).items())
    # A name may hold a character that would break its line.
    return pd.DataFrame(columns).rename(index=lambda name: " ".join(name.splitlines()))
