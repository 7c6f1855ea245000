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
from .days import clock
from .fitting import Model, check_inputs
from .instruments import (
    Bond,
    Instruments,
    Moves,
    Option,
    moves_of,
    volatility_of,
    with_own_volatility,
)
from .law.followers import FEWEST_TO_FOLLOW
from .pricing import Holdings
from .revaluation import Book, daily_moves
from .rolling import BookMorning, book_mornings
from .series import BookSeries

TODAYS, AS_HELD = "today's positions, revalued", "the positions that were held on each day"
_LONGEST = 63  # days, after which untouched positions have drifted into another book
_AT_ONCE = 64  # mornings


def days_held(book: Book) -> int:
    return len(book.moves) if book.held is None else len(book.held.values) - 1


def backtest_book(
    book: Book,
    series: BookSeries,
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
    every = book.all_instruments
    is_old = pd.DataFrame({name: counts[list(x.legs)].all(axis=1) for name, x in every.items()})
    closes, book = book.closes, _as_tested(book, is_old, test_size)
    values = _values_before(book, test_size) * is_old.iloc[-test_size:]
    shares = values.div(_bases(book, test_size), axis=0)
    held = [x.instruments for x in _holdings_before(book, test_size)]

    forecasters = dict(models)
    for name, model in models.items():
        if isinstance(model, Model) and model.in_batches:
            beside = series.beside if model.needs.events else replace(series.beside, events=None)
            own = replace(series, beside=beside)
            check_inputs(model, beside, sampling)
            forecasters[name] = _Joint.of(name, model, own, held, shares, plan, sampling)
    if not Needs.of_all(forecasters.values()).exogenous and Needs.of_all(models.values()).exogenous:
        options["exogenous"] = None  # it was for the series

    def run(returns: pd.Series, days: int, of_book: Book) -> Results:
        returns = returns.copy()
        returns.attrs[MEMBERS] = json.dumps(of_book.own_shares.to_dict())
        return backtest(forecasters, as_given(returns), days, **options).results

    if book.held is None:
        results, kind = run(book.returns, test_size, book), TODAYS
    else:
        results, kind = _as_held(book, closes, test_size, run), AS_HELD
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
    held = book.held and book.held._replace(moves=tested)
    return replace(book, moves=tested[book.moves.columns], held=held)


def _values_before(book: Book, test_size: int) -> pd.DataFrame:
    """What is held through each test day, under that day's date."""
    days = book.moves.index[-test_size:]
    if book.held is None:
        return pd.DataFrame([book.values] * test_size, days)
    return book.held.values.iloc[-test_size - 1 : -1].set_axis(days)


def _holdings_before(book: Book, test_size: int) -> list[Holdings]:
    if book.held is None:
        return [book.today] * test_size
    return [book.held.at(close) for close in range(-test_size - 1, -1)]


def _bases(book: Book, test_size: int) -> pd.Series:
    """What each test day's return is a share of."""
    grosses = [x.gross for x in _holdings_before(book, test_size)]
    gross = pd.Series(grosses, book.moves.index[-test_size:])
    if not gross.all():
        day = book.moves.index[-test_size - 1 + gross.to_numpy().argmin()]
        raise InputError(f"Nothing was held after {show(day)}. Test later days.")
    return gross * book.base / book.today.gross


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
        held: list[Instruments],
        shares: pd.DataFrame,
        plan: Plan,
        options: Options,
    ) -> _Joint:
        samples = {x: np.empty((len(shares), plan.paths), np.float32) for x in (1, *plan.longer)}
        checks, seed = np.empty((2, len(shares)), bool), options.random_seed
        mornings = book_mornings(model, series, plan, options, any(map(with_own_volatility, held)))
        # The calendar days of each step. Those beyond the last are never tested.
        steps = np.pad(np.diff(clock(series.days))[-len(shares) :], (0, max(samples)), "edge")
        shown = progress_bar(options.progressbar, mornings, name, len(shares), unit="day")
        for row, (morning, weights) in enumerate(zip(shown, shares.to_numpy(), strict=True)):
            instruments = {x: held[row][x] for x in shares.columns[weights != 0]}
            log_returns = partial(
                _log_returns, morning, instruments, weights[weights != 0], plan.paths, seed
            )
            with single_threaded_blas():
                if 1 in plan.horizons:
                    samples[1][row] = log_returns(steps[row : row + 1])[0]
                if plan.longer:
                    totals = log_returns(steps[row : row + max(plan.longer)]).cumsum(axis=0)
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
    morning: BookMorning,
    instruments: Instruments,
    weights: np.ndarray,
    paths: int,
    seed: int,
    steps: np.ndarray,
) -> np.ndarray:
    """The book's percent log returns by day and path, with its positions restored each day."""
    names = morning.names
    found = morning.scenarios(len(steps), paths, seed, with_own_volatility(instruments))
    returns = dict(zip(names, found.returns[:, None], strict=True))
    returns |= {volatility_of(names[x]): y[None] for x, y in found.volatilities.items()}
    each_day = Moves(returns, steps[None, :, None])
    moves = moves_of(instruments, each_day, (len(steps), paths), np.float32)
    return 100 * np.log1p(np.maximum(np.tensordot(weights.astype(np.float32), moves, 1), -0.999))


def _as_held(
    book: Book, closes: pd.Index, test_size: int, run: Callable[[pd.Series, int, Book], Results]
) -> Results:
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
        holdings = held.at(start - test_size - 1)
        past = moves.iloc[:-count][holdings.values.index]
        if changing := {
            x: y for x, y in holdings.instruments.items() if isinstance(y, Option | Bond)
        }:
            past = past.assign(**daily_moves(changing, book.series, closes).fillna(0.0))
        then = replace(book, today=holdings, moves=past)
        profits = (moves.iloc[-count:] * values).sum(axis=1)
        latest = 100 * np.log1p(profits / bases.iloc[start:stop])
        result = run(pd.concat([then.returns, latest]).rename("book"), max(count, 2), then)
        last = {TIME: slice(-count, None)}
        parts.append({name: x.isel(last) for name, x in result.groups.items() if name != NULLS})
        outcomes.append(result.returns.iloc[-count:] if start else result.returns)
    groups = {name: xr.concat([x[name] for x in parts], TIME, "minimal") for name in parts[0]}
    return Results(result.forecasters, pd.concat(outcomes), groups)
