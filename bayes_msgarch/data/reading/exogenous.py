"""A table of dated numbers that go with the returns: regressors, scenarios, realised variances."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa

from ...errors import InputError, inside
from . import missing_codes
from .dated import Dated, only_table, tables_of_series
from .files import read_tables
from .options import FileOptions, read_options
from .table import Column, Table

_FLAGS = {"true": "1", "false": "0", "wahr": "1", "falsch": "0", "yes": "1", "no": "0", "": None}


def with_flags_as_numbers(column: Column) -> Column:
    if column.share(lambda x: x.casefold() in _FLAGS) < 1:
        return column
    cells = column.each(lambda x: _FLAGS.get(x.casefold(), x))
    return replace(column, cells=pa.array(cells, pa.string()))


def read_exogenous(path: Path, options: FileOptions | None = None) -> pd.DataFrame:
    """The named columns by date, or by the whole numbers of the first column. Text stays text."""
    options = options or read_options()
    with inside(str(path)):
        tables = read_tables(path.expanduser(), options)
        tables = [replace(x, columns=list(map(with_flags_as_numbers, x.columns))) for x in tables]
        dated = _dated(only_table(tables_of_series(tables, options)), options)
        names = [x.name for x in dated.columns if x.names]
        if not names or len(set(names)) < len(names) or not dated.numeric:
            raise InputError("It needs a header that gives each column of numbers its own name.")
        rows = dated.rows(max(dated.numeric, key=lambda x: x.count))
        for column in dated.columns:
            if column.holds_numbers or (column.names and not column.sample):
                values = rows.numbers(column, steady=False)
                codes = missing_codes.among_prices(values)
                rows.values[column.name] = np.where(codes, np.nan, values)
        index = rows.put_in_order()
    texts = {x.name: x.each(str)[rows.places] for x in dated.columns if x.name not in rows.values}
    return pd.DataFrame(rows.values | texts, index)[names]


def _dated(table: Table, options: FileOptions) -> Dated:
    """The table by the first of its columns of dates, or else by the positions in its first."""
    first, *others = [x for x in table.columns if x.count]
    if spelt := [x for x in table.columns if x.holds_dates]:
        if len({x.name for x in spelt}) < len(spelt):
            raise InputError("Its columns have dates of their own. Give them all the same ones.")
        return Dated(table, options | {"date_column": spelt[0].at + 1})
    positions = first.numbers
    if not (positions % 1 == 0).all() or positions.min() >= 1800:
        if (dated := Dated(table, options)).calendars:
            return dated
        raise InputError("It needs a column of dates, or the returns' positions in its first.")
    index = pd.Index(positions.astype(np.int64), name=first.name)
    return Dated(replace(table, columns=others, index=index, widths=None), options)
