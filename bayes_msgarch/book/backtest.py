"""A book's backtest. Our models forecast it by the joint law, and any others by its returns."""

from __future__ import annotations

import json
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..backtesting.backtest import backtest
from ..backtesting.combination import Combination
from ..backtesting.dataset import HOLDINGS, NULLS
from ..backtesting.forecasts import Forecasts
from ..backtesting.plan import Plan
from ..backtesting.protocol import BatchForecaster, Needs, Spell, Task
from ..backtesting.results import Results
from ..data.cleaning.marks import as_given
from ..data.dates import show
from ..data.events.schedule import MEMBERS
from ..data.series import FEWEST_TO_FIT
from ..doubts.doubt import Doubt, warn
from ..errors import InputError, check_count, check_seed
from ..inference.options import Options
from ..model.parameters import TIME
from ..options import FitOptions, PlanOptions
from ..risk.laws import Sampled
from ..system.declaring import only
from ..system.progress import progress_bar
from ..system.threads import single_threaded_blas
from .fitting import Model, check_inputs
from .law.followers import FEWEST_TO_FOLLOW
from .revaluation import Book
from .rolling import book_mornings
from .series import BookSeries
from .tables import Legs, simple_returns

TODAYS, AS_HELD = "today's positions, revalued", "the positions that were held on each day"
_LONGEST = 63  # days, after which untouched positions have drifted into another book
_AT_ONCE = 64  # mornings


def days_held(book: Book) -> int:
    return len(book.moves) if book.held is None else len(book.held.values) - 1


def backtest_book(
    book: Book,
    series: BookSeries,
    legs: Legs,
    models: Mapping[str, BatchForecaster],
    test_size: int,
    options: Mapping[str, Any],
) -> Results:
    options = {**options, "random_seed": check_seed(options.get("random_seed"))}
    options.pop("market", None)
    sampling = Options.check(**only(FitOptions, options))
    test_size = check_count("test_size", test_size, 2)
    plan = Plan.check(len(series.days), test_size=test_size, **only(PlanOptions, options))
    if any(isinstance(x, Combination) for x in models.values()):
        raise InputError(
            "A combination needs log scores, which a book's scenarios do not have. Backtest it on "
            "book.returns."
        )
    if book.held is not None and plan.longer:
        raise InputError("Holdings by date are backtested at one day only. Leave horizon out.")
    if test_size > days_held(book):
        assert book.held is not None
        raise InputError(
            f"The holdings start on {show(book.held.values.index[0])}, which leaves "
            f"{days_held(book)} days to test. Lower test_size from {test_size}, or give earlier "
            "holdings."
        )
    counts = series.returns.notna().cumsum().shift(fill_value=0) >= FEWEST_TO_FOLLOW
    is_old = pd.DataFrame({name: counts[list(x)].all(axis=1) for name, x in legs.items()})
    book = _as_tested(book, is_old, test_size)
    values = _values_before(book, test_size) * is_old.iloc[-test_size:]
    shares = values.div(_bases(book, test_size), axis=0)

    forecasters = dict(models)
    for name, model in models.items():
        if isinstance(model, Model) and model.in_batches:
            beside = series.beside if model.needs.events else replace(series.beside, events=None)
            own = replace(series, beside=beside)
            check_inputs(model, beside, sampling)
            forecasters[name] = _Joint.of(name, model, own, legs, shares, plan, sampling)
    if not Needs.of_all(forecasters.values()).exogenous and Needs.of_all(models.values()).exogenous:
        options["exogenous"] = None  # it was for the series

    def run(returns: pd.Series, days: int, of_book: Book) -> Results:
        returns = returns.copy()
        returns.attrs[MEMBERS] = json.dumps(of_book.own_shares.to_dict())
        return backtest(forecasters, as_given(returns), days, **options).results

    if book.held is None:
        results, kind = run(book.returns, test_size, book), TODAYS
    else:
        results, kind = _as_held(book, test_size, run), AS_HELD
    predictions = results.forecasts.assign_attrs({HOLDINGS: kind})
    return Results(models, results.returns, {**results.groups, "predictions": predictions})


def _as_tested(book: Book, is_old: pd.DataFrame, test_size: int) -> Book:
    """The book with the moves that it is tested on. A young position counts once it has a law."""
    if is_old.iloc[-test_size - FEWEST_TO_FIT :].all(axis=None):
        tested = book.all_moves.dropna()
    else:
        tested = book.all_moves.where(is_old[book.all_moves.columns]).fillna(0.0)
        if len(tested) - FEWEST_TO_FOLLOW > test_size + FEWEST_TO_FIT:  # its first rows are blank
            tested = tested.iloc[FEWEST_TO_FOLLOW:]
        if young := list(is_old.columns[~is_old.iloc[-test_size]]):
            warn([Doubt("tested_without", names=young, count=FEWEST_TO_FOLLOW)])
    held = book.held and replace(book.held, moves=tested)
    return replace(book, moves=tested[book.moves.columns], held=held)


def _values_before(book: Book, test_size: int) -> pd.DataFrame:
    """What is held through each test day, under that day's date."""
    days = book.moves.index[-test_size:]
    if book.held is None:
        return pd.DataFrame([book.values] * test_size, days)
    return book.held.values.iloc[-test_size - 1 : -1].set_axis(days)


def _bases(book: Book, test_size: int) -> pd.Series:
    """What each test day's return is a share of."""
    gross = _values_before(book, test_size).abs().sum(axis=1)
    if not gross.all():
        day = book.moves.index[-test_size - 1 + gross.to_numpy().argmin()]
        raise InputError(f"Nothing was held after {show(day)}. Test later days.")
    return gross * book.base / book.values.abs().sum()


@dataclass(frozen=True, eq=False)
class _Joint(BatchForecaster):
    """A model's joint forecasts of the book's returns, made ahead for all the test days."""

    model: Model
    days: pd.Index
    samples: Mapping[int, np.ndarray]  # by horizon: over morning and path
    diagnostics: Mapping[str, np.ndarray]

    @classmethod
    def of(
        cls,
        name: str,
        model: Model,
        series: BookSeries,
        legs: Legs,
        shares: pd.DataFrame,
        plan: Plan,
        options: Options,
    ) -> _Joint:
        samples = {x: np.empty((len(shares), plan.paths), np.float32) for x in (1, *plan.longer)}
        checks, seed = np.empty((2, len(shares)), bool), options.random_seed
        mornings = book_mornings(model, series, plan, options)
        shown = progress_bar(options.progressbar, mornings, name, len(shares), unit="day")
        for row, (morning, weights) in enumerate(zip(shown, shares.to_numpy(), strict=True)):
            held = {x: legs[x] for x in shares.columns[weights != 0]}
            log_returns = partial(_log_returns, morning.names, held, weights[weights != 0])
            with single_threaded_blas():
                if 1 in plan.horizons:
                    samples[1][row] = log_returns(morning.scenarios(1, plan.paths, seed))[0]
                if plan.longer:
                    scenarios = morning.scenarios(max(plan.longer), plan.paths, seed)
                    totals = log_returns(scenarios).cumsum(axis=0)
                    for days in plan.longer if 1 in plan.horizons else samples:
                        samples[days][row] = totals[days - 1]
            checks[:, row] = morning.checks
        return cls(model, shares.index, samples, {"refitted": checks[0], "converged": checks[1]})

    @property
    def has_density(self) -> bool:
        return False

    @property
    def has_variance(self) -> bool:
        return self.model.has_variance

    def forecast_days(self, task: Task, day: int, before: Any) -> Spell:
        # A stretch of one day is run with the day before, whose forecast is then dropped.
        rows = self.days.searchsorted(task.observed.returns.index[day : day + _AT_ONCE])
        totals = [partial(self._totals, row, task.plan.longer) for row in rows]
        diagnostics = {name: x[rows] for name, x in self.diagnostics.items()}
        return [Forecasts(Sampled(self.samples[1][rows].astype(float)), totals, diagnostics)]

    def _totals(self, row: int, horizons: tuple[int, ...], _: Any) -> list[np.ndarray]:
        return [self.samples[days][row].astype(float) for days in horizons]


def _log_returns(
    names: list[str], legs: Legs, weights: np.ndarray, returns: np.ndarray
) -> np.ndarray:
    """The book's percent log returns by day and path, with its weights kept constant."""
    profits = np.tensordot(weights.astype(np.float32), simple_returns(names, legs, returns), 1)
    return 100 * np.log1p(np.maximum(profits, -0.999))


def _as_held(book: Book, test_size: int, run: Callable[[pd.Series, int, Book], Results]) -> Results:
    """Joins a backtest of each book that was held. `run` takes its returns and its days."""
    held = book.held
    assert held is not None
    before, bases = _values_before(book, test_size), _bases(book, test_size)
    starts = [0]
    for day, changed in enumerate(held.changed[-test_size - 1 : -1]):
        if day and (changed or day - starts[-1] == _LONGEST):
            starts.append(day)
    parts, outcomes = [], []
    for start, stop in zip(starts, [*starts[1:], test_size], strict=True):
        values, count = before.iloc[start:stop], stop - start
        moves = held.moves.iloc[: len(held.moves) - test_size + stop]
        then = replace(book, values=values.iloc[0], moves=moves.iloc[:-count])
        profits = (moves.iloc[-count:] * values).sum(axis=1)
        latest = 100 * np.log1p(profits / bases.iloc[start:stop])
        result = run(pd.concat([then.returns, latest]).rename("book"), max(count, 2), then)
        last = {TIME: slice(-count, None)}
        parts.append({name: x.isel(last) for name, x in result.groups.items() if name != NULLS})
        outcomes.append(result.returns.iloc[-count:] if start else result.returns)
    groups = {name: xr.concat([x[name] for x in parts], TIME, "minimal") for name in parts[0]}
    return Results(result.forecasters, pd.concat(outcomes), groups)
