"""How each fit finds its new data: by its file's name."""

from __future__ import annotations

import os
import tempfile
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Protocol

import pandas as pd

from ...data.book.markets import Market
from ...data.names import Names, note_on_match
from ...data.reading.archives import series_name
from ...data.reading.grid import read_bytes
from ...data.reading.options import ReadOptions
from ...data.series import log_returns
from ...data.sources import Source, read_exogenous, read_source
from ...errors import InputError, inside
from ...system.files import PathLike


def _visible(folder: Path) -> list[Path]:
    """A folder's entries, less the hidden: drafts, and the notes that a Mac leaves beside files."""
    try:
        return sorted(x for x in folder.iterdir() if not x.name.startswith("."))
    except OSError as error:
        raise InputError(f"Cannot read the folder {folder}: {error.strerror}.") from None


def saved_fits(folder: PathLike) -> dict[str, Path]:
    """A folder's saved fits by name, which is the file's without its ending."""
    path = Path(folder).expanduser()
    fits: dict[str, Path] = {}
    for file in _visible(path):
        if file.suffix.lower() == ".nc" and fits.setdefault(file.stem, file) != file:
            raise InputError(f"{fits[file.stem]} and {file} have the same name. Keep one.")
    if not fits:
        raise InputError(
            f"{path} holds no saved fits. Put them there with: bayes-msgarch fit NAME.csv --output "
            f"{path / 'NAME.nc'}"
        )
    return fits


class Files:
    """A folder with a file for each series."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._paths: dict[str, list[Path]] = {}
        for path in _visible(folder):
            if (name := series_name(path)) is not None:
                self._paths.setdefault(name, []).append(path)
        self.names = Names(self._paths)

    def matching(self, name: str) -> list[Path]:
        return [path for found in self.names.matching(name) for path in self._paths[found]]

    def find(self, name: str) -> Path | None:
        paths = self.matching(name)
        if len(paths) > 1:
            listed = " and ".join(path.name for path in paths)
            raise InputError(f"{self.folder} has both {listed}. Keep one.")
        return paths[0] if paths else None


def files_read(source: PathLike, names: Iterable[str]) -> list[Path]:
    """The `source` if it is a file, or else the files in it that belong to one of the `names`."""
    path = Path(source).expanduser()
    if not path.is_dir():
        return [path]
    files = Files(path)
    return [file for name in names for file in files.matching(name)]


class PriceReader(Protocol):
    """Reads one fit's prices in its worker, which alone knows if the model needs ranges."""

    def read(self, ranges: bool) -> Source: ...


@dataclass(frozen=True)
class _VendorFile:
    path: Path
    options: ReadOptions
    content: bytes | None  # for a worker that has another disk
    note: str

    def read(self, ranges: bool) -> Source:
        source = self._read(ranges)
        source.returns.attrs["reading"] = self.note + source.returns.attrs["reading"]
        return source

    def _read(self, ranges: bool) -> Source:
        if self.content is None:
            return read_source(str(self.path), self.options, ranges=ranges)
        with tempfile.TemporaryDirectory() as folder:
            copy = Path(folder, self.path.name)
            copy.write_bytes(self.content)
            try:
                return read_source(str(copy), self.options, ranges=ranges)
            except InputError as error:
                raise InputError(str(error).replace(str(copy), str(self.path))) from None


@dataclass(frozen=True)
class _TableColumn:
    source: Source

    def read(self, ranges: bool) -> Source:
        if ranges:
            raise InputError(
                "Its model uses highs and lows, and a table of closes has none. Give a folder with "
                "a file for each series, or the range measures as exogenous data."
            )
        return self.source


class PriceFolder:
    def __init__(self, folder: Path, options: ReadOptions, shared_disk: bool) -> None:
        self._files = Files(folder)
        self._options = options
        self._shared_disk = shared_disk

    def of(self, name: str) -> PriceReader:
        path = self._files.find(name)
        if path is None:
            raise InputError(
                f"{self._files.folder} has no file of prices named {name!r}."
                f"{self._files.names.hint(name)} Add one, such as {name}.csv."
            )
        with inside(str(path)):
            content = None if self._shared_disk else read_bytes(path)
        return _VendorFile(
            path, self._options, content, note_on_match(name, series_name(path) or name)
        )


class PriceTable:
    """Prices in a table with a column for each series. The file is parsed once, and here."""

    def __init__(self, table: PathLike | pd.DataFrame, options: ReadOptions) -> None:
        if options.column is not None:
            raise InputError("The fits' names choose the columns of a table, so leave column out.")
        if options.holds not in (None, "prices"):
            raise InputError("A table must hold prices. For returns, give a file for each series.")
        self._market = Market(table, options)
        self._name = str(table) if isinstance(table, str | os.PathLike) else "the table"

    def of(self, name: str) -> PriceReader:
        column = self._market.find(name)
        if column is None:
            raise InputError(
                f"No column of {self._name} is named {name!r}. Add one, or rename the fit's file."
            )
        prices = self._market.prices(name)
        returns = log_returns(prices)
        read = f"Read {len(prices):,} prices from the column {column!r} of {Path(self._name).name}."
        returns.attrs = {
            "reading": f"{read} {self._market.notes.get(name, '')}".strip(),
            "holds": "prices",
        }
        return _TableColumn(Source(self._name, returns, None))


def price_source(
    prices: PathLike | pd.DataFrame, options: ReadOptions, shared_disk: bool
) -> PriceFolder | PriceTable:
    if isinstance(prices, str | os.PathLike) and (folder := Path(prices).expanduser()).is_dir():
        return PriceFolder(folder, options, shared_disk)
    return PriceTable(prices, options)


class ExogenousSource:
    """Exogenous data: one table for all fits, or a folder with a file for each that needs one."""

    def __init__(self, source: PathLike | pd.DataFrame | None) -> None:
        self._files: Files | None = None
        self._shared: pd.DataFrame | None = None
        if isinstance(source, pd.DataFrame | None):
            self._shared = source
        elif not isinstance(source, str | os.PathLike):
            raise InputError("exogenous must be a DataFrame, a CSV file or a folder of them.")
        elif (path := Path(source).expanduser()).is_dir():
            self._files = Files(path)
        else:
            self._shared = read_exogenous(path)

    def of(self, name: str) -> pd.DataFrame | None:
        path = None if self._files is None else self._files.find(name)
        return self._shared if path is None else read_exogenous(path)
