"""`validate`: another system's VaR and ES, judged as the package's own backtests are."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, Unpack

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike
from scipy import ndimage, special, stats

from ..auto import AutoGARCH
from ..backtesting.backtest import Backtest, backtest
from ..backtesting.dataset import ACTUAL, BLANK_DAYS, GIVEN_SHORTFALL, MODEL
from ..backtesting.evaluation import level_doubts
from ..backtesting.experiment import by_name
from ..backtesting.external import GIVEN, GivenFigures
from ..backtesting.matching import Dated
from ..backtesting.results import Results
from ..backtesting.statistics.track import violations
from ..data.cleaning.marks import as_given
from ..data.dates import show, step_in_days, wall_clock
from ..data.exchanges import exchange_of
from ..data.observed import in_zone_of
from ..data.series import FEWEST_TO_FIT
from ..document.words import confidence
from ..doubts.doubt import Doubt, held_back, warn
from ..errors import ConvergenceWarning, InputError, listed
from ..inference.options import Options
from ..model.parameters import TIME
from ..msgarch import MSGARCH
from ..options import FitOptions
from ..risk.levels import LEVEL, check_levels
from .record import CORRECTION

CHALLENGER = "challenger"
TOO_YOUNG = "Fewer than two of its forecasts have an outcome yet."
_BY_CHANCE, _STANDARD_ERRORS = 0.002, 4
_AUTOMATIC = AutoGARCH()
_FEWEST_CHALLENGED = 20
_SIZES = (0.2, 100)  # between which a VaR lies, as a multiple of the typical profit or loss


def validate(
    profits: ArrayLike,
    value_at_risk: Mapping[float, ArrayLike],
    expected_shortfall: Mapping[float, ArrayLike] | None = None,
    *,
    actual_profits: ArrayLike | None = None,
    challenger: AutoGARCH | MSGARCH | None = _AUTOMATIC,
    **fit_options: Unpack[FitOptions],
) -> Backtest:
    """Backtest another system's one-day VaR and ES, beside a challenger on the same profits.

    Parameters
    ----------
    profits : Series or array_like
        Each day's, in money or as returns, with a loss negative. With dates, they may start before
        the forecasts do, and the challenger then learns from those days.
    value_at_risk, expected_shortfall : dict
        By level, such as 0.01 or 0.99, the figures under the day that they are for. The two may
        have different levels. A series of losses may be positive or negative, but not both.
    actual_profits : Series or array_like, optional
        Where `profits` are the hypothetical ones, of unchanged positions. Their violations are
        counted too, and Basel's light takes the larger count.
    challenger : AutoGARCH, MSGARCH or None
        It starts once it has seen 50 profits, and is ranked on the days that both have.
    **fit_options
        Those of `MSGARCH.fit`, for the challenger.

    Returns
    -------
    Backtest
        Of the models "given" and "challenger". Its figures are profits, so a VaR is negative.
        A trading day on which a profit or a VaR is NaN, or only one is given, is a blank day.
        The tests leave it out, and Basel's light counts it as a violation.

    Examples
    --------
    >>> profits = bm.datasets.load("nasdaq")["2018"]
    >>> result = bm.validate(profits, {0.01: 0 * profits + 4}, challenger=None)
    >>> result.summary()["violations"].tolist()
    [2]
    """
    options = Options.check(**fit_options)
    risks = _by_level(value_at_risk, "VaR")
    means = _by_level(expected_shortfall, "ES") if expected_shortfall else {}
    history, first = _figures(profits, "profits"), next(iter(risks.values()))
    every = pd.DataFrame({level: _on(history, x, first) for level, x in risks.items()})
    actual = None
    if actual_profits is not None:
        actual = _on(history, _figures(actual_profits, "actual profits"), first)
    is_whole = every.notna().all(axis=1) & history.series.reindex(every.index).notna()
    if is_whole.sum() < 2:
        raise InputError("Give a profit and a VaR at every level for at least two days.")
    days = every.index[is_whole]
    known = history.series.dropna()
    last = days[-1]
    if first.labelled:  # the VaR's last rows may be there, but empty
        rows = _on(history, Dated(first.series.fillna(0), ""), first)
        last = max(last, min(known.index[-1], rows.last_valid_index()))
    between = every.index[(every.index > days[0]) & (every.index <= last) & ~is_whole]
    if late := int((known.index > days[-1]).sum()):
        warn([Doubt("profits_without_forecast", count=late)])
    known = known.loc[: days[-1]].drop(between, errors="ignore")
    outcomes = known[days]

    risk = _as_profits(every.loc[days], outcomes, "VaR figures")
    mean = pd.DataFrame({level: _on(history, x, first)[days] for level, x in means.items()}, days)
    mean = _as_profits(mean, outcomes, "ES figures")
    for level in mean.columns.intersection(risk.columns):
        _refuse(mean[level] > risk[level], "the ES is a smaller loss than the VaR")
    _refuse_hindsight(outcomes.to_numpy(), -risk.iloc[:, 0].to_numpy())
    levels = risk.columns.to_numpy()
    warn(level_doubts(violations(outcomes.to_numpy()[:, None], risk.to_numpy()), levels))

    forecasts = _forecasts({GIVEN: (risk, mean)}, outcomes)
    models: dict[str, Any] = {GIVEN: GivenFigures()}
    if (rival := _challenged(challenger, known, len(days), levels, fit_options)) is not None:
        models[CHALLENGER] = challenger
        flags = {"violation": False, "refitted": False, "converged": True}
        rival = rival.drop_vars("returns").reindex({TIME: forecasts[TIME]}, fill_value=flags)
        both = xr.concat([forecasts.drop_vars("returns"), rival], MODEL, "all", join="exact")
        forecasts = both.assign(returns=forecasts["returns"]).transpose(MODEL, TIME, LEVEL)
        forecasts.attrs = rival.attrs
    if actual is not None:
        forecasts[ACTUAL] = (TIME, actual[days].to_numpy())
    warn(_unlisted_days(every.index[(every.index >= days[0]) & (every.index <= days[-1])]))
    groups = {"predictions": forecasts.assign_attrs(options.record() | forecasts.attrs)}
    groups |= _blank_days({GIVEN: _trading_days(between, known.index)})
    if means:
        labels = {TIME: wall_clock(days), LEVEL: mean.columns.to_numpy()}
        groups[GIVEN_SHORTFALL] = xr.Dataset(
            {"expected_shortfall": ((TIME, LEVEL), mean.to_numpy())}, labels
        )
    return Backtest(Results(by_name(models), known, groups))


def validate_record(record: pd.DataFrame, days: pd.Index) -> Backtest:
    """Backtests the one-day forecasts of a desk's record, as they were first issued.

    Levels that were issued on other days than the first form a model of their own. `days` are all
    those of the series.
    """
    issued = record[(record["horizon"] == 1) & (record[CORRECTION] == 0)]
    last_mornings = issued.groupby(LEVEL)["origin"].max()
    issued = issued.dropna(subset="outcome")
    signs = np.where(issued["position"] == "long", 1, -1)
    columns = ["outcome", "value_at_risk", "expected_shortfall"]
    profits = issued.assign(**issued[columns].mul(signs, axis=0))
    # If both sides were issued for a day, the first is the one that was held.
    profits = profits[profits["position"] == profits.groupby(TIME)["position"].transform("first")]
    table = profits.drop_duplicates([TIME, LEVEL]).pivot(index=TIME, columns=LEVEL, values=columns)
    alike: dict[tuple[Any, ...], list[float]] = {}
    for level, risk in table["value_at_risk"].items() if len(table) else ():
        if risk.count() >= 2:
            alike.setdefault(tuple(risk.dropna().index), []).append(level)
    if not alike:
        raise InputError(TOO_YOUNG)

    figures: dict[str, tuple[pd.DataFrame, pd.DataFrame]] = {}
    blank = {}
    for own, levels in sorted(alike.items(), key=lambda pair: -len(pair[0])):
        name = f"{GIVEN} at {listed(list(map(confidence, levels)))}" if figures else GIVEN
        figures[name] = (table["value_at_risk"][levels], table["expected_shortfall"][levels])
        blank[name] = days[
            (days > own[0]) & (days <= max(own[-1], last_mornings[levels].min()))
        ].difference(own)
    outcomes = table["outcome"].mean(axis=1)
    forecasts = _forecasts(figures, outcomes).assign_attrs(random_seed=0)
    models = dict.fromkeys(figures, GivenFigures())
    return Backtest(Results(models, outcomes, {"predictions": forecasts, **_blank_days(blank)}))


def _forecasts(
    figures: Mapping[str, tuple[pd.DataFrame, pd.DataFrame]], outcomes: pd.Series
) -> xr.Dataset:
    """A backtest's forecasts, from each name's VaR and ES by day and level."""
    levels = sorted({level for risk, _ in figures.values() for level in risk})
    risk, mean = (
        np.array([x.reindex(columns=levels).to_numpy(float) for x in each])
        for each in zip(*figures.values(), strict=True)
    )
    by_day, by_level = (MODEL, TIME), (MODEL, TIME, LEVEL)
    shape = risk.shape[:2]
    return xr.Dataset(
        {
            "returns": (TIME, outcomes.to_numpy()),
            "value_at_risk": (by_level, risk),
            "expected_shortfall": (by_level, mean),
            "violation": (by_level, violations(outcomes.to_numpy()[:, None], risk)),
            **dict.fromkeys(("volatility", "pit"), (by_day, np.full(shape, np.nan))),
            "refitted": (by_day, np.zeros(shape, dtype=bool)),
            "converged": (by_day, np.ones(shape, dtype=bool)),
        },
        {MODEL: list(figures), TIME: wall_clock(outcomes.index), LEVEL: levels},
        {"position": "long", "horizon": 1, "refit": "auto", "window": "expanding"},
    )


def _blank_days(by_name: Mapping[str, pd.Index]) -> dict[str, xr.Dataset]:
    days = np.unique(np.concatenate([wall_clock(x) for x in by_name.values()]))
    blank = [np.isin(days, wall_clock(x)) for x in by_name.values()]
    group = xr.Dataset({"blank": ((MODEL, TIME), blank)}, {MODEL: list(by_name), TIME: days})
    return {BLANK_DAYS: group} if len(days) else {}


def _trading_days(blank: pd.Index, filled: pd.Index) -> pd.Index:
    """The `blank` days, less the weekends and holidays that a file lists with nothing in them."""
    if not isinstance(blank, pd.DatetimeIndex) or blank.empty:
        return blank
    blank = blank[blank.day_of_week.isin(filled.day_of_week)]
    exchange = exchange_of(wall_clock(filled), lacks_days=True)
    return blank if exchange is None else blank[~exchange.is_shut(wall_clock(blank))]


def _unlisted_days(listed_days: pd.Index) -> list[Doubt]:
    """A doubt if trading days have no row. The firm may have been shut, so they are not blank."""
    if not isinstance(listed_days, pd.DatetimeIndex) or step_in_days(listed_days) != 1:
        return []
    days = wall_clock(listed_days).astype("M8[D]")
    if (exchange := exchange_of(days, lacks_days=True)) is None:
        return []
    others = np.setdiff1d(np.arange(days[0], days[-1]), days)
    missing = list(map(str, others[exchange.close_on(others) > 0]))
    doubt = Doubt("days_unlisted", count=len(missing), exchange=exchange.name, days=missing)
    return [doubt] if missing else []


def _figures(values: Any, what: str) -> Dated:
    return Dated(values, what, blanks=True)


def _by_level(given: Any, what: str) -> dict[float, Dated]:
    if not isinstance(given, Mapping | pd.DataFrame) or not len(given):
        raise InputError(f"Give the {what} by its level, as in {{0.01: figures}}.")
    levels = check_levels(list(given)).tolist()
    each = zip(levels, given, strict=True)
    return dict(sorted((level, _figures(given[key], f"{what} figures")) for level, key in each))


def _on(profits: Dated, figures: Dated, first: Dated) -> pd.Series:
    """Some figures on the days of the profits and of the `first` VaR. NaN where they lack one."""
    index = profits.series.index
    if not (profits.labelled and figures.labelled):
        return pd.Series(figures.on(first), index[profits.rows(first)]).reindex(index)
    own = figures.series
    if own.index.inferred_type != index.inferred_type:
        raise InputError(f"The {figures.what} cannot be matched with the profits: give both dates.")
    own = own.set_axis(in_zone_of(own.index, index))
    return own.reindex(index.union(in_zone_of(first.series.index, index)))


def _refuse(wrong: pd.Series, message: str) -> None:
    if wrong.any():
        raise InputError(f"At {show(wrong.idxmax())} {message}.")


def _refuse_hindsight(profits: np.ndarray, risk: np.ndarray) -> None:
    """Refuses a VaR whose lasting rises come on the days of large moves, and not after them.

    One that knows of an event rises for that day alone.
    """
    lasting = ndimage.grey_opening(risk, 3)  # without the rises of a day or two
    changes = np.diff(np.log(lasting))[1:]
    if len(changes) >= 30 and np.ptp(changes) > 0:
        own, before = (
            max(stats.spearmanr(changes, x)[0] for x in (np.abs(each), -each))
            for each in (profits[2:] / lasting[1:-1], profits[1:-1] / lasting[:-2])
        )
        if own > max(before, 0) + max(_STANDARD_ERRORS / np.sqrt(len(changes)), 0.25):
            raise _hindsight(
                f"its changes follow that day's profit, with a rank correlation of {own:.2f}, and "
                f"the day before's with {before:.2f}"
            )
    # One that seldom changes, as in historical simulation, shows it by its rises.
    rises = np.log(np.minimum(risk[2:-1], risk[3:]) / np.maximum(risk[1:-2], risk[:-3]))
    rows = 2 + np.argsort(-rises)[: min(np.count_nonzero(rises > 0), max(len(risk) // 20, 10))]
    sizes = np.abs(profits[rows])
    count = int(np.sum(sizes > np.abs(profits[rows - 1])))
    are_large = len(rows) and np.median(sizes) > 2 * np.median(np.abs(profits))
    if are_large and special.bdtrc(count - 1, len(rows), 0.5) < _BY_CHANCE:
        raise _hindsight(
            f"{count} of its {len(rows)} largest rises come on the day of a large move, and not on "
            "the day after"
        )


def _hindsight(sign: str) -> InputError:
    return InputError(
        f"The VaR has seen its own day: {sign}. It seems to be dated by the close at which it was "
        "computed. Move each figure one row on, to the day that it is for."
    )


def _as_profits(figures: pd.DataFrame, outcomes: pd.Series, what: str) -> pd.DataFrame:
    columns = {}
    for level, values in figures.items():
        _refuse(values.isna(), f"the {what} lack a value. Give one for each day with a VaR")
        sign = np.sign(values.median())
        _refuse(sign * values <= 0, f"the {what} reach zero or change sign. Write them all alike")
        ratio = (sign * values).median() / outcomes.abs().mean()
        if not _SIZES[0] < ratio < _SIZES[1]:
            raise InputError(
                f"The {what} are {ratio:.3g} times the typical profit or loss. Give both in the "
                "same unit."
            )
        columns[level] = -sign * values
    return pd.DataFrame(columns, outcomes.index)


def _challenged(
    model: Any, history: pd.Series, days: int, levels: np.ndarray, options: Mapping[str, Any]
) -> xr.Dataset | None:
    if model is None:
        return None
    if not isinstance(model, AutoGARCH | MSGARCH):
        raise InputError("challenger must be an AutoGARCH, an MSGARCH or None.")
    if (days := min(days, len(history) - FEWEST_TO_FIT)) < _FEWEST_CHALLENGED:
        warn([Doubt("no_challenger", needed=FEWEST_TO_FIT + _FEWEST_CHALLENGED)])
        return None
    with held_back() as doubts:
        result = backtest({CHALLENGER: model}, as_given(history), days, levels.tolist(), **options)
    # The other doubts take the profits for the returns of one asset.
    warn(x for x in doubts if issubclass(x.category, ConvergenceWarning))
    return result.forecasts
