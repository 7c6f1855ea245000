"""`BookFit`: the joint law of a book's series."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np
import pandas as pd

from ..arguments import Prices
from ..compat import ArviZData, container
from ..data.calendars import dates_ahead
from ..data.dates import show, wall_clock
from ..document.html import Printable
from ..document.parts import Document
from ..doubts.doubt import Doubt, held_back, warn
from ..errors import InputError, check_choice, check_seed
from ..fit import Fit
from ..inference.options import Options
from ..inference.regimes import check_regime
from ..model.filtering import FilterBank
from ..options import BookFitOptions, FitOptions
from ..risk.forecast import short_sample
from ..risk.laws import even_pool
from ..risk.pareto import check_tail, extremes_of, with_tails
from ..risk.predictive import tomorrow
from ..storage.results import Saved, save
from ..system.declaring import completed, only
from ..system.files import PathLike
from ..system.threads import single_threaded_blas
from . import printouts, stored
from .fitting import (
    FEW_DRAWS,
    Model,
    check_histories,
    check_model,
    factor_returns,
    fit_factor,
    fit_series,
    past_shocks,
    with_one_for_no_events,
)
from .law.dependence import Anchor, Dependence
from .law.followers import Follower, follow, market_of, to_be_modelled
from .law.joint import JointLaw, Scenarios
from .law.outlook import DRAWS, Outlook, Start, shape_of
from .series import Beside, BookSeries, HasSeries, rows_on, series_of_prices, standardised_on

if TYPE_CHECKING:
    from .portfolio import Portfolio

REGIMES = ("calm", "turbulent")
_KEPT_SCENARIOS = 4


class BookFit(Printable):
    r"""The joint law of a book's series. It comes from `Portfolio.fit` or `load`.

    Each series :math:`i` keeps its own model's law. The ranks of their standardised returns are
    those of

    .. math:: v_{i,t} = b_i f_t + e_{i,t},

    where the common factor :math:`f` has a Markov-switching model, and the rest :math:`e` is
    multivariate Student. It holds no amounts, so it serves any book of these series.

    Attributes
    ----------
    model : MSGARCH or AutoGARCH
    series : dict of Fit
        Each series' own fit. One that is priced seldom, very young or the twin of another has
        none, and follows the others by regression.
    factor : Fit
        Of the common factor.
    returns : DataFrame
        Percent log returns by day and series, each in its own currency. An exchange rate is a
        series too.
    """

    def __init__(
        self,
        model: Model,
        series: Mapping[str, Fit],
        returns: pd.DataFrame,
        beside: Beside,
        options: Mapping[str, Any],
        factor: tuple[Fit, pd.Series] | None = None,
    ) -> None:
        self.model, self.series, self.beside = model, dict(series), beside
        self.options = dict(options)  # of its fits, with any `calendar`
        self.returns = returns[[*series, *sorted(set(returns) - set(series))]]
        days = returns.index
        self._z = np.column_stack(
            [standardised_on(days, past_shocks(x.lead)) for x in series.values()]
        )
        with single_threaded_blas():
            if factor is None:
                self._anchor = Anchor.of(self._z)
                values = factor_returns(self._anchor.factor(self._z), self._z, days)
                self.factor = fit_factor(values, options)
            else:
                self.factor, weights = factor
                known = weights.reindex(list(series), fill_value=0.0)
                self._anchor = Anchor.of(self._z, known.to_numpy())
        self.weights = pd.Series(self._anchor.weights, list(series))
        self.said: list[Doubt] = []  # what its series' fits have warned of
        self._widened: BookFit | None = None
        self._of_horizons: dict[tuple[str, int], list[Doubt]] = {}
        self._laws: dict[tuple[int, str | None], JointLaw] = {}
        self._kept: dict[tuple[Any, ...], Scenarios] = {}

    @property
    def converged(self) -> bool:
        """Whether the fits of all the series and of the factor have converged."""
        return all(x.converged for x in (*self.series.values(), self.factor))

    def doubts(self) -> list[Doubt]:
        """What a user has to be told before relying on the fit.

        :meta private:
        """
        of_factor = Doubt("challenger_not_converged", name="the factor", role="the correlations")
        return self.said + ([] if self.factor.converged else [of_factor])

    def sample_doubts(self, *fewest: int) -> list[Doubt]:
        """Those about short histories, as from `short_sample`. One serves a book that is all short.

        :meta private:
        """
        oldest = max(self.series.values(), key=lambda x: len(x.returns))
        if of_all := short_sample(oldest.lead, *fewest):
            return of_all
        return [x.about(name) for name, fit in self.series.items() for x in short_sample(fit.lead)]

    def document(self) -> Document:
        return printouts.fit(self)

    def summary(self) -> pd.DataFrame:
        """What the law says of each series.

        Returns
        -------
        DataFrame
            By series: the number of its `returns`, the next day's `volatility` in percent, its
            `correlation` with the factor, whether it `closes_early`, and what it `follows` if it
            has no model of its own.
        """
        returns = self.scenarios(1, printouts.SUMMARY_PATHS, 0, None).returns[:, 0]
        law = self.law(1, None)
        names, modelled = self.returns.columns, len(self.series)
        of_factor = law.factor.deviation**2
        dependence = law.dependence
        together = dependence.loadings * np.sqrt(of_factor / dependence.variances(of_factor))
        leaders = [printouts.leaders(x, names) for x in self.followers]
        columns = {
            "returns": self.returns.count().to_numpy(),
            "volatility": returns.std(axis=1, dtype=float),
            "correlation": np.r_[together, np.full(len(leaders), np.nan)],
            "closes_early": np.isin(np.arange(len(names)), self._anchor.lags.early),
            "follows": [""] * modelled + leaders,
        }
        return pd.DataFrame(columns, names.rename("series"))

    # The law

    @cached_property
    def followers(self) -> list[Follower]:
        """:meta private:"""
        return follow(self.returns.to_numpy(), self._market)

    @cached_property
    def _market(self) -> np.ndarray:
        return market_of(self.returns.to_numpy(), self._anchor.weights)

    @cached_property
    def _dependence(self) -> Dependence:
        return Dependence.of(self._z, self._anchor)

    @cached_property
    def _has_one_calendar(self) -> bool:
        recent = self.returns.index[-250:]
        return all(x.returns.index[-250:].equals(recent) for x in self.series.values())

    def _steps_ahead(self, days: int) -> tuple[pd.Index, dict[str, np.ndarray]]:
        """The book's next dates, and for each series the day that each of its own steps is in."""
        index, calendar = self.returns.index, self.options.get("calendar")
        if self._has_one_calendar:
            dates = pd.Index(wall_clock(dates_ahead(index, days, calendar)))
            return dates, dict.fromkeys(self.series, np.arange(days))
        dates = pd.Index(wall_clock(dates_ahead(index, 2 * days + 10, calendar)))
        own = {}
        for name, fit in self.series.items():
            most = np.bincount(rows_on(index, fit.returns.index[-250:])).max()
            own[name] = fit.observed.dates_ahead(most * len(dates) + 10)
        is_open = np.mean([dates.isin(x) for x in own.values()], axis=0) >= 0.5
        dates = dates[is_open] if calendar is None and is_open.sum() >= days else dates
        rows = {name: rows_on(dates[:days], x) for name, x in own.items()}
        return dates[:days], {name: x[: np.sum(x < days) + 1] for name, x in rows.items()}

    def dates_ahead(self, days: int) -> pd.Index:
        """:meta private:"""
        return self._steps_ahead(days)[0]

    def law(self, days: int, regime: str | None = None) -> JointLaw:
        """:meta private:"""
        if (days, regime) not in self._laws:
            self._laws[days, regime] = self._law(days, regime)
        return self._laws[days, regime]

    def _law(self, days: int, regime: str | None) -> JointLaw:
        dates, steps = self._steps_ahead(days)
        shared = self.beside.shared_kinds
        has_states = [regime is not None and _has_states(x) for x in self.series.values()]
        outlooks = [
            _outlook(fit, steps[name], days, shared, regime if is_stressed else None)
            for (name, fit), is_stressed in zip(self.series.items(), has_states, strict=True)
        ]
        with held_back():  # its regimes need not be distinct
            factor = _outlook(self.factor, np.arange(days), days, (), regime)
        later = pd.Index(wall_clock(self.returns.index)).append(dates)
        scales = [
            self.beside.prior_scales(self.returns[name].dropna(), later)[-days:]
            for name in self.returns.columns[len(outlooks) :]
        ]
        law = JointLaw(
            outlooks,
            factor,
            self._dependence,
            self._market,
            self.followers,
            np.reshape(scales, (-1, days)),
        )
        if regime is None:
            return law
        # A series with regimes of its own is widened by those, and not by the factor's as well.
        widening = np.sqrt(law.expected_variances() / self.law(days, None).expected_variances())
        return replace(law, widening=np.where(has_states, 1.0, widening))

    def scenarios(self, days: int, paths: int, seed: int, regime: str | None) -> Scenarios:
        """The last few that were asked for are kept.

        :meta private:
        """
        if (case := (days, paths, seed, regime)) in self._kept:
            return self._kept[case]
        for fit in self.series.values():
            check_tail(fit.lead.definition, len(fit.returns), (), days)
        if regime is not None:
            check_choice("regime of a book", regime, REGIMES)
        found = self.law(days, regime).simulate(paths, seed)
        self._kept = dict([*self._kept.items(), (case, found)][-_KEPT_SCENARIOS:])
        return found

    def events_ahead(self, days: int) -> list[tuple[int, str]]:
        """The events of the next days in words, each with the number of days before it.

        :meta private:
        """
        _, steps = self._steps_ahead(days)
        named = set()
        for name, fit in self.series.items():
            for step, text in fit.observed.events_ahead(len(steps[name])):
                is_shared = any(x.replace("_", " ") in text for x in self.beside.shared_kinds)
                named.add((int(steps[name][step]), text if is_shared else f"{name}'s {text}"))
        return sorted(x for x in named if x[0] < days)

    def horizon_doubts(self, days: int, names: Iterable[str]) -> list[Doubt]:
        """:meta private:"""
        held = [x for x in names if x in self.series]
        for name in held:
            if (name, days) not in self._of_horizons:
                self._of_horizons[name, days] = self.series[name].observed.horizon_doubts(days)
        return [x.about(name) for name in held for x in self._of_horizons[name, days]]

    # Other series, and other days

    def check_days(self, series: BookSeries) -> None:
        """Refuses series that the fit lacks, or that it knows up to another day.

        :meta private:
        """
        if lacking := [x for x in series.quoted if x not in self.returns]:
            raise InputError(
                f"This fit has no series {lacking[0]!r}. Fit this book, with book.fit(), or bring "
                "the fit up to it, with fit.update(book)."
            )
        last = series.days[-1]
        count = min(5, len(series.days))
        theirs = series.returns.iloc[-count:]
        own = self.returns.iloc[-count:][theirs.columns]
        is_same = own.index[-1] == last and (
            not own.index.equals(theirs.index)
            or np.allclose(own, theirs, atol=1e-6, equal_nan=True)
        )
        if not is_same:
            raise InputError(
                f"This fit is of prices up to {show(own.index[-1])}, which are not this book's up "
                f"to {show(last)}. Use book.fit(), or fit.update(book)."
            )

    def including(self, series: BookSeries) -> BookFit:
        """This law with any further `series`, which leave the factor as it is.

        :meta private:
        """
        new = sorted(set(series.quoted) - set(self.returns))
        if not new:
            return self
        series = replace(series, days=self.returns.index, beside=self.beside)
        last = self._widened
        if last and last.returns.drop(columns=self.returns.columns).sort_index(axis=1).equals(
            series.returns[new]
        ):
            return last
        check_histories(series.returns[new])
        returns = self.returns.join(series.returns[new])
        names = [x for x in to_be_modelled(returns, self.series) if x in new]
        fits, doubts = fit_series(self.model, series, names, self.options, {})
        warn(doubts)
        factor = (self.factor, self.weights)
        every = self.series | fits
        self._widened = BookFit(self.model, every, returns, self.beside, self.options, factor)
        return self._widened

    def a_day_earlier(self) -> BookFit:
        """The same draws, without the last day.

        :meta private:
        """
        returns, fits = self.returns.iloc[:-1], dict(self.series)
        for name in fits:
            while fits[name].returns.index[-1] > returns.index[-1]:
                fits[name] = fits[name].a_day_earlier()
        factor = (self.factor.a_day_earlier(), self.weights)
        return BookFit(self.model, fits, returns, self.beside, self.options, factor)

    def update(
        self, book: Portfolio | Prices, *, refit: bool = False, **options: Unpack[BookFitOptions]
    ) -> BookFit:
        """Take in newer prices. Each series' draws are reweighted, as by `Fit.update`.

        Parameters
        ----------
        book : Portfolio, or prices
            The book with its newer prices. Its new names are fitted, and those that it no longer
            has are dropped. Prices alone will do if they have every series under its name.
        refit : bool
            Sample again, even if that is not needed.
        **options
            As in `Portfolio.fit`. By default, the fit's own.

        Returns
        -------
        BookFit
            A new one.
        """
        completed(BookFitOptions, options)
        beside, calendar = self.beside.renewed(options), self.options["calendar"]
        if isinstance(book, HasSeries):
            series = book.series(beside)
        else:
            series = series_of_prices(book, self.returns.columns, beside, calendar)
        if series.days[-1] < self.returns.index[-1]:
            raise InputError(
                f"These prices end on {show(series.days[-1])}, before the fit's. Give newer ones, "
                "or use book.fit()."
            )
        return fit_book(self.model, series, {**self.options, **options}, self, bool(refit))

    # Files

    @cached_property
    def idata(self) -> ArviZData:
        """The draws and the data, in the container of the installed ArviZ.

        `posterior` has the dimension `series`, with NaN where a series lacks a parameter. A pool's
        second member is in `lasting_posterior`, and the factor in `factor_posterior`.
        """
        return container(stored.readable_groups(self))

    def to_arviz(self) -> ArviZData:
        """The draws and the data, for ArviZ's summaries and plots.

        Returns
        -------
        InferenceData or DataTree
            That of `idata`. For `az.loo` and predictive plots, ask one of the `series`.
        """
        return self.idata

    def saved(self) -> Saved:
        """:meta private:"""
        return stored.saved(self)

    def save(self, path: PathLike) -> None:
        """Write draws, data and model to one netCDF file, which `load` opens.

        Parameters
        ----------
        path : str or Path
            The file, which is replaced if it exists.
        """
        save(self.saved(), path)


def fit_book(
    model: Any,
    series: BookSeries,
    given: Mapping[str, Any],
    earlier: BookFit | None = None,
    refit: bool = False,
) -> BookFit:
    """Fits the law, or brings an `earlier` one up to date."""
    options = {x: y for x, y in only(FitOptions, given).items() if y is not None}
    options["random_seed"] = check_seed(options.get("random_seed"))
    check_model(model, series.beside, Options.check(**options))
    options["calendar"] = given.get("calendar")
    returns = series.returns
    if earlier is not None:  # whose history may reach further back than the newer prices
        before = earlier.returns.reindex(columns=returns.columns)
        returns = returns.combine_first(before[before.index < returns.index[0]])
    check_histories(returns)
    preferred = series.with_ranges if earlier is None else set(earlier.series)
    names = to_be_modelled(returns, preferred)
    how = options | {x: given.get(x) for x in ("workers", "client")} | {"refit": refit}
    fits, doubts = fit_series(model, series, names, how, earlier.series if earlier else {})
    fit = BookFit(model, fits, returns, series.beside, options)
    fit.said = with_one_for_no_events(doubts)
    warn(fit.doubts())
    return fit


def _has_states(fit: Fit) -> bool:
    return not fit.is_pool and fit.regime_verdict == "lasting"


def _outlook(
    fit: Fit, days_of_steps: np.ndarray, days: int, shared: Sequence[str], regime: str | None
) -> Outlook:
    filters: list[FilterBank] = [x.filter for x in fit.estimates.values()]
    if regime is not None:  # regimes that the data hardly tell apart have to be imposed
        filters = [filters[0].given_regime(check_regime(fit.estimate, regime), _has_states(fit))]
    law = even_pool([tomorrow(x) for x in filters])
    few = even_pool([tomorrow(x.thinned_as_known(FEW_DRAWS)) for x in filters])
    shape = shape_of(with_tails(few, extremes_of(fit.lead)), few.mean()[0], few.deviation()[0])
    starts = []
    for fitted in filters:
        count, steps = DRAWS // len(filters), len(days_of_steps)
        rows = np.arange(count) * fitted.count // count
        state = {name: x[rows] for name, x in fitted.summary.items()}
        drivers = fitted.drivers_ahead(steps).get("drivers", np.zeros((steps, 0)))
        starts.append(Start(fitted, rows, state, drivers))
    return Outlook.of(
        (law.mean()[0], law.deviation()[0], shape), starts, days_of_steps, days, shared
    )
