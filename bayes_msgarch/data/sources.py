"""Data by name: a file if there is one, or else an example series."""

from __future__ import annotations

from pathlib import Path
from typing import NamedTuple

import pandas as pd

from ..errors import InputError
from . import examples
from .files import _holds_returns, _read_column
from .series import log_returns


class Source(NamedTuple):
    returns: pd.Series
    prices: pd.Series | None  # a file may hold returns only


def read_source(name: str, column: str | None = None, folder: Path = Path()) -> Source:
    """A relative path starts from `folder`."""
    path = folder / Path(name).expanduser()
    if name in examples.NAMES and not path.is_file():
        if column is not None:
            raise InputError(
                "column is for files. An example series has only one, so leave it out."
            )
        prices = examples.load_prices(name)
        return Source(log_returns(prices), prices)
    if not path.exists():
        raise InputError(
            f"There is no file {path}. Check the path, or name an example series: "
            f"{', '.join(examples.NAMES)}."
        )
    series = _read_column(path, column)
    return Source(series, None) if _holds_returns(series) else Source(log_returns(series), series)
