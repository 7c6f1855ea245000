"""The forecasts that were really issued for one series, as a Parquet file beside its fit."""

from __future__ import annotations

import io
from pathlib import Path

import numpy as np
import pandas as pd

from ..data.dates import wall_clock
from ..errors import InputError

FORMAT_VERSION = 1
FOLDER = "record"
KEYS = ["origin", "position", "horizon", "level"]  # the origin is the last return that was known
FIGURES = ["value_at_risk", "expected_shortfall", "volatility"]


def record_of(fit: Path) -> Path:
    return fit.parent / FOLDER / f"{fit.stem}.parquet"


def from_bytes(path: Path, content: bytes) -> pd.DataFrame:
    import pyarrow.parquet

    try:
        file = pyarrow.parquet.ParquetFile(io.BytesIO(content), page_checksum_verification=True)
        version = int(file.schema_arrow.metadata[b"format_version"])
        record = file.read(use_threads=False).to_pandas(use_threads=False)
    except Exception as error:  # Arrow raises many kinds on a broken file
        raise InputError(
            f"{path} is damaged ({error}). Restore it from a copy, or move it away to start a new "
            "record."
        ) from None
    if version > FORMAT_VERSION:
        raise InputError(f"{path} is from a newer release. Upgrade bayes-msgarch to open it.")
    return record


def to_bytes(record: pd.DataFrame) -> bytes:
    import pyarrow.parquet

    table = pyarrow.Table.from_pandas(record, preserve_index=False, nthreads=1)
    table = table.replace_schema_metadata({"format_version": str(FORMAT_VERSION)})
    memory = io.BytesIO()
    pyarrow.parquet.write_table(table, memory, write_page_checksum=True)
    return memory.getvalue()


def with_issue(record: pd.DataFrame | None, issued: pd.DataFrame) -> pd.DataFrame | None:
    """The record with these forecasts in place of any for the same days. None if it has them."""
    issued = issued.assign(issued_at=pd.Timestamp.now("UTC").floor("s"))
    if record is None:
        return issued
    rows = pd.MultiIndex.from_frame(record[KEYS]).get_indexer(
        pd.MultiIndex.from_frame(issued[KEYS])
    )
    known = record[FIGURES].to_numpy()[rows]
    same = (rows >= 0) & np.isclose(known, issued[FIGURES], 1e-6, 0, equal_nan=True).all(axis=1)
    if same.all():
        return None
    outdated = rows[(rows >= 0) & ~same]
    return pd.concat([record.drop(index=outdated), issued[~same]], ignore_index=True)


def with_outcomes(record: pd.DataFrame, returns: pd.Series) -> pd.DataFrame:
    """The record with the `outcome` and the true `time` of each forecast whose days are past."""
    days = pd.Index(wall_clock(returns.index))
    starts = days.get_indexer(record["origin"])
    ends = starts + record["horizon"].to_numpy()
    passed = (starts >= 0) & (ends < len(days))
    ends = np.where(passed, ends, 0)
    totals = returns.to_numpy().cumsum()
    outcomes = np.where(passed, totals[ends] - totals[starts], np.nan)
    signs = np.where(record["position"] == "long", 1, -1)
    return record.assign(
        time=record["time"].mask(passed, days[ends].to_numpy()),
        outcome=outcomes,
        violation=signs * outcomes < signs * record["value_at_risk"].to_numpy(),
    )
