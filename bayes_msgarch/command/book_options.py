"""The arguments for a book, for exports and for what is printed. Nothing here may import NumPy."""

from __future__ import annotations

import argparse
from collections.abc import Mapping


def add_to(commands: Mapping[str, argparse.ArgumentParser]) -> None:
    for name in ("demo", "fit", "forecast", "update", "backtest", "report", "run"):
        commands[name].add_argument("--full", action="store_true", help="print the full tables")
    for parser in commands.values():
        text = "show progress bars in a log or a pipe too"
        parser.add_argument("--progress", action="store_true", help=text)
    for name in ("forecast", "backtest", "report"):
        group = commands[name].add_argument_group(
            "a book", "the data are then a folder with a file for each name, or a wide file"
        )
        text = "names with a value, quantity or weight; also group, currency and proxy"
        group.add_argument("--positions", metavar="FILE", help=text)
        text = "a file or folder with series such as EURUSD (default: among the prices)"
        group.add_argument("--exchange-rates", metavar="PATH", help=text)
        if name != "report":
            group.add_argument("--currency", default="", help="the book's own, such as USD")
            text = "the amount that a weight of 1 stands for"
            group.add_argument("--position-size", type=float, metavar="AMOUNT", help=text)
    commands["demo"].add_argument(
        "--output", "-o", metavar="FILE.html", help="default demo-report.html"
    )
    for name in ("demo", "report"):
        text = "also write the figures (.xlsx, .json); may be repeated"
        commands[name].add_argument(
            "--export", action="append", default=[], metavar="FILE", help=text
        )
