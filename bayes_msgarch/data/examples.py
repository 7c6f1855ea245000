"""Example series, read from the packages that ship them."""

from __future__ import annotations

import importlib
from importlib.util import find_spec
from pathlib import Path
from typing import Literal

import pandas as pd

from ..errors import InputError, check_choice
from .series import log_returns

NAMES = ("sp500", "nasdaq", "wti")
_IN_ARCH = {"nasdaq": "Adj Close", "wti": "DCOILWTICO"}


def load(name: Literal["sp500", "nasdaq", "wti"]) -> pd.Series:
    """An example series.

    Parameters
    ----------
    name : {"sp500", "nasdaq", "wti"}
        The S&P 500 from 1990 to 2022, from `skfolio` (the `sp500` extra); or, from `arch`, the
        NASDAQ Composite from 1999 to 2018, or West Texas Intermediate oil from 1986 to 2019.

    Returns
    -------
    Series
        Daily percent log returns.
    """
    return log_returns(load_prices(name))


def load_bars(name: str) -> pd.DataFrame:
    check_choice("example series", name, NAMES)
    if name != "nasdaq":
        raise InputError(
            f"The example series {name} has no highs and lows. Use nasdaq, or a file that has them."
        )
    # An index needs no adjustment, so its close is its adjusted close.
    table = importlib.import_module(f"arch.data.{name}").load().rename(columns=str.lower)
    return table[["open", "high", "low", "close"]].rename_axis("date")


def _sp500_table() -> pd.DataFrame:
    package = find_spec("skfolio")
    if package is None or package.origin is None:
        raise InputError(
            "The sp500 series comes with the package skfolio, which is not installed. Run "
            "pip install skfolio, or use nasdaq or wti."
        )
    # To import the package takes far longer than to read its file.
    path = Path(package.origin).parent / "datasets" / "data" / "sp500_index.csv.gz"
    if path.is_file():
        return pd.read_csv(path, index_col=0, parse_dates=True, date_format="%Y-%m-%d")
    return importlib.import_module("skfolio.datasets").load_sp500_index()


def load_prices(name: str) -> pd.Series:
    check_choice("example series", name, NAMES)
    if name in _IN_ARCH:
        # The oil series lists holidays without a price. The return after one spans the gap.
        prices = importlib.import_module(f"arch.data.{name}").load()[_IN_ARCH[name]].dropna()
    else:
        prices = _sp500_table().iloc[:, 0]
    return prices.rename(name).rename_axis("date")
