"""Which tables a study file asks for of its backtests."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from ..backtesting.experiment import Experiment
from ..backtesting.statistics.coverage import PORTMANTEAU_LAGS, Lags, check_lags
from ..backtesting.statistics.ranking import CHARGE, LOSSES, Ranking, check_charge
from ..backtesting.statistics.track import blocks
from ..data.dates import period_of
from ..errors import InputError, inside
from .sections import check_file_name, names, subtables, table

_RANKING_KEYS = ("rank_by", "models", "benchmark", "method")


@dataclass(frozen=True)
class TableOptions:
    portmanteau_lags: Lags = PORTMANTEAU_LAGS
    block: int | None = None
    # By the name of their heading. Those of [output] have none.
    rankings: dict[str, list[Ranking]] = field(default_factory=dict)


def ranking_file(window: str, heading: str, loss: str) -> str:
    return "_".join(filter(None, ("ranking", window, heading, loss))) + ".csv"


def read_tables(
    top: dict[str, Any], models: list[str], windows: Mapping[str, Experiment]
) -> TableOptions:
    output = top.get("output", {})
    rankings: dict[str, list[Ranking]] = {}
    lags: Lags = PORTMANTEAU_LAGS
    with inside("[output]"):
        losses = _losses(output, windows)
        rankings[""] = [Ranking(loss, tuple(models)) for loss in losses if len(models) > 1]
        for key in sorted(output.keys() & {"portmanteau_lags", "block"}):
            _need_windows(key, windows)
        for experiment in windows.values():
            lags = check_lags(output.get("portmanteau_lags", lags), len(experiment.plan.levels))
            if "block" in output:
                blocks(_test_days(experiment), output["block"], experiment.plan.horizons)
    for name, section in subtables(top, "rankings"):
        with inside(f"[rankings.{name}]"):
            check_file_name(name, rankings)
            _need_windows("A ranking", windows)
            given = table(section, _RANKING_KEYS)
            chosen = names(given, "models", models, models)
            how = (given.get("benchmark"), given.get("method", "robust"))
            rankings[name] = [
                Ranking.check(models, loss, chosen, *how) for loss in _losses(given, windows)
            ]
            _check_files(rankings, windows)
    return TableOptions(lags, output.get("block"), rankings)


def _test_days(experiment: Experiment) -> int:
    return len(experiment.returns) - experiment.plan.first_day


def _need_windows(what: str, windows: Mapping[str, Experiment]) -> None:
    if not windows:
        raise InputError(f"{what} is for backtests. Add one, under a heading [windows.NAME].")


def _losses(given: dict[str, Any], windows: Mapping[str, Experiment]) -> list[str]:
    losses = names(given, "rank_by", LOSSES, ["quantile_loss"], "loss")
    for experiment in windows.values() if CHARGE in losses else ():
        plan = experiment.plan
        period = period_of(experiment.returns.index)
        check_charge(list(plan.levels), plan.horizons, _test_days(experiment), period)
    return losses


def _check_files(rankings: Mapping[str, list[Ranking]], windows: Mapping[str, Experiment]) -> None:
    files = [
        ranking_file(window, heading, ranking.loss).lower()
        for window in windows
        for heading, each in rankings.items()
        for ranking in each
    ]
    if len(set(files)) < len(files):
        raise InputError("Its file would have the name of another window's. Choose another name.")
