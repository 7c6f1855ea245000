"""`BookFit`: the joint law of a book's series."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np
import pandas as pd

from ..arguments import Prices
from ..compat import ArviZData, container
from ..data.dates import show
from ..document.html import Printable
from ..document.parts import Document
from ..doubts.doubt import Doubt, warn
from ..errors import InputError, check_seed
from ..fit import Fit
from ..inference.options import Options
from ..options import BookFitOptions, FitOptions
from ..risk.forecast import short_sample
from ..storage.results import Saved, save
from ..system.declaring import completed, only
from ..system.files import PathLike
from ..system.threads import single_threaded_blas
from . import printouts, stored
from .ahead import Ahead, Detail
from .fitting import (
    Model,
    check_histories,
    check_inputs,
    factor_returns,
    fit_factor,
    fit_series,
    past_shocks,
    with_one_for_no_events,
)
from .law.dependence import Anchor
from .law.followers import in_order, to_be_modelled
from .series import Beside, BookSeries, HasSeries, series_of_prices, standardised_on

if TYPE_CHECKING:
    from .portfolio import Portfolio


class BookFit(Printable):
    r"""The joint law of a book's series. It comes from `Portfolio.fit` or `load`.

    Each series :math:`i` keeps its own model's law. The ranks of their standardised returns are
    those of

    .. math:: v_{i,t} = b_i f_t + e_{i,t},

    where the common factor :math:`f` has a Markov-switching model, and the rest :math:`e` has a
    covariance and fat tails. It holds no amounts, so it serves any book of these series.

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
        self.returns = returns[in_order(returns, series)]
        days = returns.index
        z = np.column_stack([standardised_on(days, past_shocks(x.lead)) for x in series.values()])
        with single_threaded_blas():
            if factor is None:
                anchor = Anchor.of(z)
                self.factor = fit_factor(factor_returns(anchor.factor(z), z, days, len(z)), options)
            else:
                self.factor, weights = factor
                anchor = Anchor.of(z, weights.reindex(list(series), fill_value=0.0).to_numpy())
        self.weights = pd.Series(anchor.weights, list(series))
        calendar = options["calendar"]
        self.ahead = Ahead(self.series, self.factor, self.returns, z, anchor, beside, calendar)
        self.said: list[Doubt] = []  # what its series' fits have warned of
        self._widened: BookFit | None = None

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
        held = frozenset(self.returns)
        returns = self.ahead.scenarios(1, None, held, printouts.SUMMARY_PATHS, 0, Detail()).returns[
            :, 0
        ]
        law = self.ahead.law(1, None, held)
        names, modelled = self.returns.columns, len(self.series)
        of_factor = law.factor.deviation**2
        dependence = law.dependence
        together = dependence.loadings * np.sqrt(of_factor / dependence.variances(of_factor))
        leaders = [printouts.leaders(x, names) for x in self.ahead.followers]
        columns = {
            "returns": self.returns.count().to_numpy(),
            "volatility": returns.std(axis=1, dtype=float),
            "correlation": np.r_[together, np.full(len(leaders), np.nan)],
            "closes_early": np.isin(np.arange(len(names)), self.ahead.anchor.lags.early),
            "follows": [""] * modelled + leaders,
        }
        return pd.DataFrame(columns, names.rename("series"))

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
        series = replace(series, days=self.returns.index)
        last = self._widened
        if last and last.returns.drop(columns=self.returns.columns).sort_index(axis=1).equals(
            series.returns[new]
        ):
            return last
        check_histories(series.returns[new])
        returns = self.returns.join(series.returns[new])
        with_events = self.beside.with_events(returns.columns)
        names = [x for x in to_be_modelled(returns, with_events, self.series) if x in new]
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
            has are dropped. Prices alone will do, if they have 50 or more days of every series.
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
    ready: Mapping[str, Fit] | None = None,
) -> BookFit:
    """Fits the law, or brings an `earlier` one up to date. Some series' fits may be `ready`."""
    ready = ready or {}
    options = {x: y for x, y in only(FitOptions, given).items() if y is not None}
    options["random_seed"] = check_seed(options.get("random_seed"))
    check_inputs(model, series.beside, Options.check(**options))
    options["calendar"] = given.get("calendar")
    returns = series.returns
    if earlier is not None:  # whose history may reach further back than the newer prices
        before = earlier.returns.reindex(columns=returns.columns)
        returns = returns.combine_first(before[before.index < returns.index[0]])
    check_histories(returns)
    preferred = series.with_ranges if earlier is None else set(earlier.series)
    names = to_be_modelled(returns, series.beside.with_events(returns.columns), preferred)
    how = options | {x: given.get(x) for x in ("workers", "client")} | {"refit": refit}
    new = [x for x in names if x not in ready]
    made, doubts = fit_series(model, series, new, how, earlier.series if earlier else {})
    fits = {x: ready[x] if x in ready else made[x] for x in names}
    fit = BookFit(model, fits, returns, series.beside, options)
    fit.said = with_one_for_no_events(doubts)
    warn(fit.doubts())
    return fit
