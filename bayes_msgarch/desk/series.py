"""The one way through a panel's series.

This process reads each series' prices and files, a worker takes one step with them, and this
process stores what comes back. A step writes nothing, so it can be stopped or run again.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

from ..doubts.doubt import Doubt, warn
from ..errors import InputError
from ..storage.results import File
from ..storage.shelf import Shelf
from ..system.cluster import choose_workers
from ..system.progress import progress_bar
from ..system.threads import available_cores
from ..system.workers import Done, Workers
from .inputs import PanelData, SeriesData

_SERIES_PER_PROCESS = 20  # fewer do not repay its start


class Series(NamedTuple):
    """What a step is given."""

    name: str
    data: SeriesData | None
    file: File | None  # its stored fit or backtest
    record: File | None
    sampling: dict[str, Any]  # the options of a fit that follow from where it is made


class Stepped(NamedTuple):
    """What a step gives back: any result, and the new content of the files that have changed."""

    result: Any = None
    file: bytes | None = None
    record: bytes | None = None


def each_series(
    step: Callable[[Series], Stepped],
    names: Sequence[str],
    data: PanelData | None,
    shelf: Shelf,
    options: Mapping[str, Any],
    *,
    title: str,
    market: bool = False,
    series_per_process: int = _SERIES_PER_PROCESS,
    isolated: bool = False,
) -> dict[str, Done[Any]]:
    """What came of the `step` for each series. With `market`, all are first read to measure it."""

    def take(name: str, workers: Workers, sampling: dict[str, Any]) -> Any:
        series = Series(
            name,
            None if data is None else data.of(name, workers.call),
            shelf.read(name),
            shelf.read_record(name),
            sampling,
        )
        stepped = step(series) if alone else workers.call(step, series)
        # The fit comes first. If the run is killed in between, the next issues the same figures.
        if stepped.file is not None:
            shelf.write(name, stepped.file, series.file)
        if stepped.record is not None:
            shelf.write_record(name, stepped.record)
        return stepped.result

    alone = shelf.alone if data is None else data.alone
    if alone:  # its progress, its warnings and its errors are those of the whole run
        return {name: Done(take(name, Workers(), {}), []) for name in names}

    shown = options.get("progressbar", True)
    processes = min(options.get("cores") or available_cores(), len(names) // series_per_process)
    with choose_workers(options, processes, isolated) as workers:
        if market and data is not None:
            data.measure_market(workers, shown)
        sampling: dict[str, Any] = {"progressbar": False}
        if workers.elsewhere:
            sampling["cores"] = 1
        with progress_bar(shown, desc=title, total=len(names), unit="series") as bar:
            return workers.map(lambda name: take(name, workers, sampling), names, bar)


def survivors(
    done: Mapping[str, Done[Any]], fewest: int = 1
) -> tuple[dict[str, Any], dict[str, str]]:
    """The results and the failures by name. It warns of those, and of each series' doubts."""
    failures = {name: x.failure for name, x in done.items() if x.failure}
    if (usable := len(done) - len(failures)) < fewest:
        cause = next((f"{name}: {reason}" for name, reason in failures.items()), "Give more.")
        if fewest == 1:
            raise InputError(f"Every one of the {len(done):,} series has failed. {cause}")
        raise InputError(f"This takes at least {fewest} series, and {usable} can be used. {cause}")
    warn(doubt.about(name) for name, x in done.items() for doubt in x.doubts)
    warn(Doubt("job_failed", job=name, reason=x) for name, x in failures.items())
    return {name: x.result for name, x in done.items() if not x.failure}, failures
