"""`validate`: another system's VaR and ES, judged as the package's own backtests are."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, Unpack

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from ..auto import AutoGARCH
from ..backtesting.backtest import Backtest, backtest
from ..backtesting.dataset import GIVEN_SHORTFALL, MODEL
from ..backtesting.evaluation import level_doubts
from ..backtesting.experiment import by_name
from ..backtesting.external import GIVEN, GivenFigures
from ..backtesting.matching import Dated
from ..backtesting.results import Results
from ..backtesting.statistics.track import violations
from ..data.dates import wall_clock
from ..data.series import FEWEST_TO_FIT
from ..doubts.doubt import Doubt, held_back, warn
from ..errors import ConvergenceWarning, InputError
from ..inference.options import Options
from ..model.parameters import TIME
from ..msgarch import MSGARCH
from ..options import FitOptions
from ..risk.levels import LEVEL, check_levels

CHALLENGER = "challenger"
_AUTOMATIC = AutoGARCH()
_FEWEST_CHALLENGED = 20
_SIZES = (0.2, 100)  # between which a VaR lies, as a multiple of the typical profit or loss


def validate(
    profits: ArrayLike,
    value_at_risk: Mapping[float, ArrayLike],
    expected_shortfall: Mapping[float, ArrayLike] | None = None,
    *,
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
    challenger : AutoGARCH, MSGARCH or None
        It starts once it has seen 50 profits, and is ranked on the days that both have.
    **fit_options
        Those of `MSGARCH.fit`, for the challenger.

    Returns
    -------
    Backtest
        Of the models "given" and "challenger". Its figures are profits, so a VaR is negative.

    Examples
    --------
    >>> profits = bm.datasets.load("nasdaq")["2018"]
    >>> result = bm.validate(profits, {0.01: 0 * profits + 4}, challenger=None)
    >>> result.summary()["violations"].tolist()
    [2]
    """
    options = Options.check(**fit_options)
    daily = Dated(profits, "profits")
    risks = _by_level(value_at_risk, "VaR")
    first = next(iter(risks.values()))
    rows = daily.rows(first)
    if len(rows) < 2 or (np.diff(rows) > 1).any():
        raise InputError(
            "Give a VaR for every day with a profit from the first VaR on, and for at least two."
        )
    if rows[-1] + 1 < len(daily.series):
        warn([Doubt("profits_without_forecast", count=len(daily.series) - rows[-1] - 1)])
    history = daily.series.iloc[: rows[-1] + 1]
    outcomes = history.iloc[rows[0] :]
    risk = _as_profits(risks, first, outcomes)
    means = _as_profits(
        _by_level(expected_shortfall, "ES") if expected_shortfall else {}, first, outcomes
    )
    for level in means.columns.intersection(risk.columns):
        first.refuse(
            (means[level] > risk[level]).to_numpy(), "the ES is a smaller loss than the VaR"
        )
    levels = risk.columns.to_numpy()
    hits = violations(outcomes.to_numpy()[:, None], risk.to_numpy())
    warn(level_doubts(hits, levels))

    days = {TIME: wall_clock(outcomes.index)}
    own = xr.Dataset(
        {
            "value_at_risk": ((TIME, LEVEL), risk.to_numpy()),
            "expected_shortfall": ((TIME, LEVEL), means.reindex(columns=levels).to_numpy(float)),
            "violation": ((TIME, LEVEL), hits),
            **dict.fromkeys(("volatility", "pit"), (TIME, np.full(len(rows), np.nan))),
            "refitted": (TIME, np.zeros(len(rows), dtype=bool)),
            "converged": (TIME, np.ones(len(rows), dtype=bool)),
        },
        days | {LEVEL: levels},
    ).expand_dims({MODEL: [GIVEN]})
    attrs = {"position": "long", "horizon": 1, "refit": "auto", "window": "expanding"}
    models: dict[str, Any] = {GIVEN: GivenFigures()}
    if (rival := _challenged(challenger, history, len(rows), levels, fit_options)) is not None:
        models[CHALLENGER] = challenger
        attrs = rival.attrs
        flags = {"violation": False, "refitted": False, "converged": True}
        rival = rival.drop_vars("returns").reindex(days, fill_value=flags)
        own = xr.concat([own, rival], MODEL, "all", join="exact")
    forecasts = own.assign(returns=(TIME, outcomes.to_numpy())).transpose(MODEL, TIME, LEVEL)
    groups = {"predictions": forecasts.assign_attrs(options.record() | attrs)}
    if expected_shortfall:
        table = {"expected_shortfall": ((TIME, LEVEL), means.to_numpy())}
        groups[GIVEN_SHORTFALL] = xr.Dataset(table, days | {LEVEL: means.columns.to_numpy()})
    return Backtest(Results(by_name(models), history, groups))


def _by_level(given: Any, what: str) -> dict[float, Dated]:
    if not isinstance(given, Mapping | pd.DataFrame) or not len(given):
        raise InputError(f"Give the {what} by its level, as in {{0.01: figures}}.")
    levels = check_levels(list(given)).tolist()
    each = zip(levels, given, strict=True)
    return dict(sorted((level, Dated(given[key], f"{what} figures")) for level, key in each))


def _as_profits(figures: Mapping[float, Dated], first: Dated, outcomes: pd.Series) -> pd.DataFrame:
    columns = {}
    for level, own in figures.items():
        values = own.on(first)
        sign = np.sign(np.median(values))
        first.refuse(
            sign * values <= 0, f"the {own.what} reach zero or change sign. Write them all alike"
        )
        ratio = np.median(sign * values) / np.abs(outcomes).mean()
        if not _SIZES[0] < ratio < _SIZES[1]:
            raise InputError(
                f"The {own.what} are {ratio:.3g} times the typical profit or loss. Give both in "
                "the same unit."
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
        result = backtest({CHALLENGER: model}, history, days, levels.tolist(), **options)
    # The other doubts take the profits for the returns of one asset.
    warn(x for x in doubts if issubclass(x.category, ConvergenceWarning))
    return result.forecasts
