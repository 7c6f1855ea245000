"""The arguments for a book, for exports and for what is printed. Nothing here may import NumPy."""

from __future__ import annotations

import argparse
from collections.abc import Mapping
from typing import Any


def _heading(text: str) -> tuple[str, str | None]:
    role, equals, heading = text.partition("=")
    if not equals:
        raise argparse.ArgumentTypeError(f"{text!r} is not like name=Symbol")
    return role, heading or None


def _shocks(text: str) -> dict[str, float]:
    pairs = [x.rpartition("=") for x in text.split(",")]
    try:
        return {name: float(x.rstrip("%")) / (100 if "%" in x else 1) for name, _, x in pairs}
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not like SPY=-0.2,TLT=5%") from None


def _add_fund(group: Any) -> None:
    text = "the net asset value: show 99%% VaR as a share of it, against a limit"
    group.add_argument("--nav", type=float, metavar="AMOUNT", help=text)
    text = "default 0.2 of the NAV, or 2 times the reference's VaR"
    group.add_argument("--var-limit", type=float, metavar="LIMIT", help=text)
    text = "for a relative limit: a name among the prices, or a file of holdings"
    group.add_argument("--reference", metavar="NAME", help=text)
    many: dict[str, Any] = {"action": "append", "default": []}
    text = "a scenario, as in SPY=-0.2,TLT=0.05; may be repeated"
    group.add_argument("--shock", type=_shocks, metavar="NAME=MOVE", help=text, **many)
    text = "replay the moves from one close to another; may be repeated"
    group.add_argument("--replay", nargs=2, metavar=("START", "END"), help=text, **many)


def add_to(commands: Mapping[str, argparse.ArgumentParser]) -> None:
    for name in ("demo", "fit", "forecast", "update", "backtest", "report", "run", "validate"):
        commands[name].add_argument("--full", action="store_true", help="print the full tables")
    for parser in commands.values():
        text = "show progress bars in a log or a pipe too"
        parser.add_argument("--progress", action="store_true", help=text)
    for name in ("forecast", "backtest", "report"):
        group = commands[name].add_argument_group(
            "a book", "the data are then a folder with a file for each name, or a wide file"
        )
        text = "the holdings, as exported: names with a value, quantity or weight"
        group.add_argument("--positions", metavar="FILE", help=text)
        text = "which of its columns is which, as in name=Symbol; price= stands for none"
        group.add_argument("--columns", type=_heading, nargs="+", metavar="ROLE=HEADING", help=text)
        text = "a file or folder with series such as EURUSD (default: among the prices)"
        group.add_argument("--exchange-rates", metavar="PATH", help=text)
        if name != "report":
            group.add_argument("--currency", default="", help="the book's own, such as USD")
            text = "the amount that a weight of 1 stands for"
            group.add_argument("--position-size", type=float, metavar="AMOUNT", help=text)
    _add_fund(commands["report"].add_argument_group("a fund"))
    text = "which column is which, as in profit=Result var99=Limit es97.5=Tail"
    commands["validate"].add_argument(
        "--columns", type=_heading, nargs="+", metavar="ROLE=HEADING", help=text
    )
    commands["demo"].add_argument(
        "--output", "-o", metavar="FILE.html", help="default demo-report.html"
    )
    for name in ("demo", "report"):
        text = "also write the figures (.xlsx, .json); may be repeated"
        commands[name].add_argument(
            "--export", action="append", default=[], metavar="FILE", help=text
        )
