"""Writes a report, and prints what its first screen says. The demo is one of these."""

from __future__ import annotations

import json
import os
import tempfile
import textwrap
from argparse import Namespace
from pathlib import Path
from typing import Any

import pandas as pd

import bayes_msgarch as bm

from ..display.briefs import MORE
from ..display.tables import dashed, to_text
from ..report.request import check_exports
from ..report.writing import WithRivals

_WIDTH = 100
_MOST_DOUBTS = 3
_RIVAL = "two-regime GJR, Ardia's priors"
_DEMO_PAGE = "demo-report.html"


def _first_screen(summary: list[dict[str, str]]) -> str:
    indent = 2 + max(len(line["heading"]) for line in summary)
    return "\n".join(
        textwrap.fill(
            line["text"],
            _WIDTH,
            initial_indent=line["heading"].ljust(indent),
            subsequent_indent=" " * indent,
            break_on_hyphens=False,
        )
        for line in summary
    )


def write(arguments: Namespace, data: Any, path: str, model: Any, **options: Any) -> None:
    exports = check_exports(arguments.export, getattr(arguments, "data", None))
    with tempfile.TemporaryDirectory() as folder:
        record = Path(folder, "report.json")
        options["export"] = [*exports, record]
        page = bm.write_report(data, path, model, **options)
        content = json.loads(record.read_text(encoding="utf-8"))
    summary = content["summary"]
    if not arguments.full and (more := len(content["doubts"]) - _MOST_DOUBTS) > 1:
        summary = [*summary[:-more], {"heading": "", "text": f"The page has {more} more doubts."}]
    print(_first_screen(summary), end="\n\n")
    if arguments.full:
        for name, rows in content["tables"].items():
            table = dashed(pd.DataFrame(rows))
            print(f"{name}\n{to_text(table.set_index(table.columns[0]))}\n")
    else:
        print(MORE)
    print(f"Written to {', '.join(map(str, [page, *exports]))}")


def demo(arguments: Namespace, **fit_options: Any) -> None:
    returns = bm.datasets.load("sp500")["2012-01-20":"2020-12-29"]
    returns.attrs = {"reading": "The example series sp500.", "units": "percent"}
    path = arguments.output or _DEMO_PAGE
    if arguments.output is None and not os.access(".", os.W_OK):
        path = os.path.join(tempfile.mkdtemp(), _DEMO_PAGE)
    if arguments.seed is None:
        fit_options["random_seed"] = 1
    print("The risk of holding the S&P 500 at the end of 2020, and a backtest of that year.\n")
    write(
        arguments,
        returns,
        path,
        None if arguments.sampler == "ml" else WithRivals(bm.AutoGARCH(), {_RIVAL: bm.MSGARCH()}),
        title="S&P 500",
        position_size=1_000_000,
        currency="USD",
        refit=20 if arguments.sampler == "ml" else "auto",
        **fit_options,
    )
