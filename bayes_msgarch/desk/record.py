"""A series' record: the forecasts that were really issued, and how today's stand to them."""

from __future__ import annotations

import io

import numpy as np
import pandas as pd
import xarray as xr

from ..data.dates import wall_clock
from ..doubts.doubt import held_back
from ..errors import InputError
from ..fit import Fit
from ..risk.levels import tail_sign
from ..storage.results import File

FORMAT_VERSION = 2  # in which a forecast may have corrections
KEYS = ["origin", "position", "horizon", "level"]  # the origin is the last return that was known
FIGURES = ["value_at_risk", "expected_shortfall", "volatility"]
CORRECTION = "correction"  # 0 for what was first issued, and then 1, 2 and so on

_RECENT_DAYS = 250
_EVENT_DAYS = 70  # a quarter, within which the next report falls
_CASE = ["horizon", "level"]


def read_record(stored: File) -> pd.DataFrame:
    import pyarrow.parquet

    path, content = stored.path, stored.content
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


def pack_record(record: pd.DataFrame) -> bytes:
    import pyarrow.parquet

    table = pyarrow.Table.from_pandas(record, preserve_index=False, nthreads=1)
    table = table.replace_schema_metadata({"format_version": str(FORMAT_VERSION)})
    memory = io.BytesIO()
    pyarrow.parquet.write_table(table, memory, write_page_checksum=True)
    return memory.getvalue()


def rows_to_issue(forecast: xr.Dataset, fit: Fit) -> pd.DataFrame:
    """A forecast as the record keeps it."""
    table = forecast.drop_dims("regime", errors="ignore").to_dataframe(_CASE).reset_index()
    return table.assign(
        origin=wall_clock(fit.returns.index)[-1],
        position=forecast.attrs["position"],
        events=table.get("events", ""),
        volatility=table.get("volatility", np.nan),  # a stable law has none
    )


def with_issue(
    record: pd.DataFrame | None, issued: pd.DataFrame, returns: pd.Series
) -> pd.DataFrame | None:
    """The record with these forecasts added. None if they are its latest for their days.

    No figure is ever replaced. Outcomes are kept too, since a later fit may lack their days.
    """
    new = not_yet_in(record, issued)
    if record is None or new.empty:
        return new if len(new) else None
    judged = with_outcomes(record, returns).drop(columns=["violation", CORRECTION])
    return pd.concat([judged, new], ignore_index=True)


def not_yet_in(record: pd.DataFrame | None, issued: pd.DataFrame) -> pd.DataFrame:
    """Those of the forecasts that are not the record's latest for their days, with the time."""
    issued = issued.assign(issued_at=pd.Timestamp.now("UTC").floor("s"))
    if record is None:
        return issued
    latest = record.drop_duplicates(KEYS, keep="last")
    rows = pd.MultiIndex.from_frame(latest[KEYS]).get_indexer(
        pd.MultiIndex.from_frame(issued[KEYS])
    )
    known = latest[FIGURES].to_numpy()[rows]
    same = (rows >= 0) & np.isclose(known, issued[FIGURES], 1e-6, 0, equal_nan=True).all(axis=1)
    return issued[~same]


def with_outcomes(record: pd.DataFrame, returns: pd.Series) -> pd.DataFrame:
    """The record with the `outcome` and the true `time` of each forecast whose days are past."""
    days = np.maximum.accumulate(wall_clock(returns.index))  # an hour comes twice each autumn
    starts = days.searchsorted(record["origin"].to_numpy(), side="right") - 1
    ends = starts + record["horizon"].to_numpy()
    # A forecast from a price that turned out to be an error has no outcome.
    is_left_out = (
        (starts >= 0) & (starts < len(days) - 1) & (days[starts] != record["origin"].to_numpy())
    )
    passed = (starts >= 0) & (ends < len(days)) & ~is_left_out
    ends = np.where(passed, ends, 0)
    totals = returns.to_numpy().cumsum()
    outcomes = np.where(passed, totals[ends] - totals[starts], record.get("outcome", np.nan))
    outcomes[is_left_out] = np.nan
    signs = np.where(record["position"] == "long", 1, -1)
    return record.assign(
        time=record["time"].mask(passed, days[ends]),
        outcome=outcomes,
        violation=signs * outcomes < signs * record["value_at_risk"].to_numpy(),
        **{CORRECTION: record.groupby(KEYS).cumcount()},
    )


def beside_yesterday(issued: pd.DataFrame, record: pd.DataFrame, fit: Fit) -> pd.DataFrame:
    """Today's rows by horizon and level, with their change and the latest outcome."""
    position = issued["position"].iloc[0]
    days = wall_clock(fit.returns.index)
    own = record[record["position"] == position]
    table = issued.set_index(_CASE)
    before = own[own["origin"] == days[-2]].assign(source="issued")
    ended = own[(own["time"] == days[-1]) & own["outcome"].notna()].drop_duplicates(_CASE)
    with held_back():
        ahead = fit.observed.events_ahead(_EVENT_DAYS)
        lacking = table.index.difference(before.set_index(_CASE).index).to_frame()
        if len(levels := lacking["level"][lacking["horizon"] == 1].to_numpy()):
            guess = _worked_out(fit, levels, position).assign(source="worked out")
            sign, outcome = tail_sign(position), fit.returns.iloc[-1]
            judged = guess.assign(
                outcome=outcome, violation=sign * outcome < sign * guess["value_at_risk"]
            )
            before, ended = (
                pd.concat([x, y]) if len(x) else y for x, y in ((before, guess), (ended, judged))
            )
    before, ended = (x.set_index(_CASE).reindex(table.index) for x in (before, ended))
    changes = table["value_at_risk"] / before["value_at_risk"] - 1
    return table.assign(
        previous_value_at_risk=before["value_at_risk"],
        previous_was=before["source"],
        value_at_risk_change=changes,
        explained_by=list(map(_explanation, table["events"], before["events"], changes)),
        last_outcome=ended["outcome"],
        violation=ended["violation"],
        next_event=ahead[0][1] if ahead else "",
    )


def _worked_out(fit: Fit, levels: np.ndarray, position: str) -> pd.DataFrame:
    """The one-day VaR that today's parameters would have given a day earlier."""
    earlier = fit.a_day_earlier()
    (law,) = earlier.laws([1])
    events = "; ".join(text for _, text in earlier.observed.events_ahead(1))
    risk = law.risk(levels, tail_sign(position))["value_at_risk"][0]
    return pd.DataFrame({"horizon": 1, "level": levels, "value_at_risk": risk, "events": events})


def _explanation(now: str, before: object, change: float) -> str:
    """The events that have entered the horizon if VaR has risen, or left it if VaR has fallen."""
    if not isinstance(before, str):
        return ""
    today, yesterday = (list(filter(None, x.split("; "))) for x in (now, before))
    if change > 0:
        return "; ".join(x for x in today if x not in yesterday)
    return "; ".join(f"{x} has passed" for x in yesterday if x not in today)


def recent(record: pd.DataFrame, returns: pd.Series, level: float, position: str) -> pd.DataFrame:
    """The last days' `outcome`, with the one-day VaR that was issued for each, if one was."""
    last = returns.iloc[-_RECENT_DAYS:]
    table = pd.DataFrame({"outcome": last.to_numpy()}, wall_clock(last.index))
    rows = record[
        (record["horizon"] == 1)
        & (record["level"] == level)
        & (record["position"] == position)
        & record["outcome"].notna()
    ]
    known = rows.drop_duplicates("time").set_index("time").reindex(table.index)
    return table.assign(value_at_risk=known["value_at_risk"], violation=known["violation"].eq(True))
