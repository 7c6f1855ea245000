"""What the flags name: the model, the data, a book, and the files to write."""

from __future__ import annotations

from argparse import Namespace
from collections.abc import Iterable, Sequence
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd

from ..auto import AutoGARCH
from ..backtesting.protocol import Needs
from ..book.portfolio import Portfolio
from ..book.rules import check_nav
from ..book.series import Beside
from ..data.dates import show
from ..data.events.reading import events_in, kinds_in
from ..data.market import MARKET
from ..data.named_prices import NamedPrices
from ..data.ranges import SQUARED
from ..data.reading.exogenous import read_exogenous
from ..data.reading.options import FOR_ANY_FILE, FileOptions, for_another_file, read_options
from ..data.sources import Quotes, lacks_ranges, read_quotes, read_source, wants_ranges
from ..desk.inputs import PanelData, files_read
from ..document.text import to_text
from ..errors import InputError, SeveralSeriesError
from ..fit import Fit
from ..model.automatic import RANGE_MEASURES, WITH_RANGES
from ..model.events import CYCLES
from ..model.options import as_names
from ..model.priors.named import Priors, read_priors
from ..model.variances import VARIANCES
from ..msgarch import MSGARCH
from ..options import (
    BookOptions,
    FitOptions,
    ModelOptions,
    PanelOptions,
    ReadOptions,
    WorkerOptions,
)
from ..saved import fit_from
from ..storage.results import NETCDF, is_result
from ..storage.shelf import Shelf
from ..system.declaring import completed, declared, only
from ..system.files import check_outputs
from .parser import LimitFlags

_OTHER_FILES = {"events", "exogenous", "future", "realised_variance", "positions", "reference"}
_NO_MARKET = "none"
_ABOUT_REGIMES = {"switching", "switching_mean", "shared", "transition", "covariates"}


class Flags(dict[str, Any]):
    """The flags that were given, under the names that Python has for them."""

    def __init__(self, arguments: Namespace) -> None:
        super().__init__(vars(arguments))
        self.command = self.pop("command")
        self._spellings = self.pop("flags")
        self["progressbar"] = not self.get("quiet")
        self.update({x: True for x in ("as_given", "confirm") if self.get(x) == []})  # a flag alone

    def of(self, *groups: Any) -> dict[str, Any]:
        """Those that belong to some groups of options."""
        return {name: x for group in groups for name, x in only(group, self).items()}

    def refuse(self, names: Iterable[str], reason: str) -> None:
        for name in names:
            if name in self and name in self._spellings:
                raise InputError(f"{self._spellings[name]} {reason}")

    # The model

    def model(self, **changes: Any) -> MSGARCH | AutoGARCH:
        """The model that the flags name. If they name none, it is the automatic forecaster."""
        options = self.of(ModelOptions, LimitFlags) | changes
        options = {name: x for name, x in options.items() if x is not None}
        if str(options.get("priors")).lower().endswith(".json"):
            options["priors"] = read_priors(options["priors"])
        if self.get("auto") or not (options or self.get("ranges")):
            self.refuse(
                sorted(options.keys() - {"regimes", "priors"}),
                "does not combine with --auto, which chooses the model itself, and takes only "
                "--regimes and --priors. Leave one of them out.",
            )
            return AutoGARCH(**options)
        scheduled = as_names("scheduled", options.get("scheduled", ()))
        if self.events is not None and all(x in CYCLES for x in scheduled):
            options["scheduled"] = [*kinds_in(self.events), *scheduled]
        return _msgarch(options, bool(self.get("ranges")))

    # The data

    @property
    def reading(self) -> FileOptions:
        return read_options(bool(_OTHER_FILES & self.keys()), **self.of(ReadOptions))

    def table(self, flag: str) -> pd.DataFrame:
        """The dated numbers in the file of a flag."""
        return read_exogenous(Path(self[flag]), for_another_file(self))

    @cached_property
    def events(self) -> pd.DataFrame | None:
        if "events" not in self:
            self.refuse(["event_columns"], "is for the file of --events. Add that.")
            return None

        def moves() -> dict[str, pd.Series]:
            with suppress(InputError):  # as for a saved fit
                return NamedPrices(self["data"], self.reading).some_returns()
            return {}

        columns = dict(self.get("event_columns", ()))
        table = events_in(self["events"], for_another_file(self), columns, moves)
        print(table.attrs["reading"], flush=True)
        return table

    def data(self, needs: Needs, one: bool = False) -> PanelData:
        """The prices as a panel. A file of one series is a panel of one."""
        data = self._panel(self._one_series(needs, one) or self["data"])
        if data.alone:
            self._check_alone(data, needs)
        return data

    def many_series(self) -> PanelData:
        return self._panel(self["data"])

    def _panel(self, prices: Quotes | str) -> PanelData:
        options = self.of(PanelOptions)
        if options.get("market") == _NO_MARKET:
            options["market"] = False
        return PanelData(
            prices, self.events, completed(PanelOptions, options), self.reading["shared"]
        )

    def _one_series(self, needs: Needs, one: bool) -> Quotes | None:
        """The data, unless they hold many series and need not be `one`."""
        if not one and Path(self["data"]).expanduser().is_dir():
            return None
        wants_bars = self.get("ranges") or wants_ranges(needs.columns, None)
        needs_bars = bool(wants_bars) and "exogenous" not in self  # which may have the ranges
        try:
            return read_quotes(self["data"], self.reading, needs_bars=needs_bars)
        except SeveralSeriesError:
            writes_one_fit = any(x.lower().endswith(NETCDF) for x in self.get("output", ()))
            if one or writes_one_fit or "column" in self or "name" in self:
                raise
            return None

    def _check_alone(self, data: PanelData, needs: Needs) -> None:
        """Refuses what is for many series, or goes unused, and says how the series was read."""
        self.refuse_workers()
        self._refuse_unused_ranges(needs)
        if data.given_market is not None and not needs.takes(MARKET):
            raise InputError(
                "This model has no use for the market. Name no model, or leave --market out."
            )
        series = data.of(data.names[0])
        if self.get("ranges") and needs.columns is None and series.quotes.bars is None:
            raise InputError(series.quotes.lack)
        reading = series.inputs(needs)["returns"].attrs["reading"]
        print(reading, end="\n\n", flush=True)

    def refuse_workers(self) -> None:
        self.refuse(
            declared(WorkerOptions), "is for a folder of fits or for many series, and this is one."
        )

    def _refuse_unused_ranges(self, needs: Needs) -> None:
        if (
            self.get("ranges")
            and needs.columns is not None
            and not lacks_ranges(needs.columns, None)
        ):
            raise InputError(
                "--ranges has no effect, as this model uses no range measure. Leave it out, or fit "
                "a model with fall and rise among its --variance-regressors."
            )

    # Saved fits

    def saved_fits(self, *also_refused: str) -> Shelf | None:
        """The fit or the folder of fits that stands in the place of prices, if one does."""
        path = Path(self["data"]).expanduser()
        is_desk = path.is_dir() and bool(Shelf(path).names)
        if not (is_desk or is_result(path)):
            return None
        names = (
            "start",
            "end",
            "as_given",
            "market",
            *(
                x
                for x in self.of(ReadOptions)
                if not (self.reading["shared"] and x in FOR_ANY_FILE)
            ),
            *self.of(ModelOptions, LimitFlags),
            *also_refused,
        )
        self.refuse(
            names,
            "does not combine with a saved fit, which has its own data, model and draws. Leave it "
            "out, or give the prices.",
        )
        self.refuse(
            ["positions", *self._those_of_a_book()],
            "is for a book, which is made from prices, and these are saved fits. Give the prices. "
            "For a desk's book, give --positions to update.",
        )
        if is_desk:
            return Shelf(path)
        self.refuse_workers()
        return Shelf.of_one(path)

    def only_fit(self, shelf: Shelf) -> Fit:
        """The fit of a shelf of one, if the flags suit it."""
        file = shelf.read(*shelf.names)
        assert file is not None
        fit = fit_from(file)
        self.check_saved(fit, str(file.path))
        return fit

    def check_saved(self, fit: Fit, path: str) -> None:
        if self.get("auto") and not fit.is_pool:
            raise InputError(f"{path} was not fitted with --auto. Leave that out, or fit it again.")
        self._refuse_unused_ranges(fit.needs)

    @property
    def sampling(self) -> dict[str, Any]:
        return self.of(FitOptions)

    # A book

    @cached_property
    def book(self) -> Portfolio | None:
        if "positions" not in self:
            self.refuse(self._those_of_a_book(), "is for a book. Add --positions.")
            return None
        if self.get("position", "long") != "long":
            raise InputError("A book has its own sides. Make a short position's amount negative.")
        if self.command == "forecast":
            self.refuse(
                ["paths", "future", "cumulative"],
                "does not combine with a book's split. Leave it out.",
            )
        options = self.of(BookOptions)
        if "columns" in self:
            options["columns"] = dict(self["columns"])
        if "position_size" in self:  # a report's name for it
            options["capital"] = self["position_size"]
        self.refuse_workers()
        book = Portfolio(self["data"], **options).with_nav(check_nav(self.get("nav")))
        print(to_text(book.document()), end="\n\n", flush=True)
        if self.get("ranges") and not book.series(Beside()).with_ranges:
            raise InputError("The book's prices have no highs and lows. Leave --ranges out.")
        return book

    def beside_book(self) -> dict[str, Any]:
        """What a book's fit takes beside the prices."""
        market = self.get("market", True)
        return {
            "events": self.events,
            "exogenous": self.table("exogenous") if "exogenous" in self else None,
            "market": False if market == _NO_MARKET else market,
        }

    def _those_of_a_book(self) -> list[str]:
        names = ["exchange_rates", "columns", "capital", "limits"]
        if self.command != "report":
            names += ["currency", "units", "nav", "var_limit"]
        if self.command == "backtest":
            names.append("calendar")
        return names

    def reference(self) -> Portfolio | pd.Series | None:
        """The reference portfolio: holdings, a name among a book's prices, or a file of prices."""
        if "reference" not in self:
            return None
        name = self["reference"]
        if self.book is None:
            return read_source(name, for_another_file(self)).returns
        options = self.of(BookOptions)
        options.update(positions=None, columns=None)
        options |= {"currency": self.book.currency, "end": show(self.book.returns.index[-1])}
        options |= {"positions": name} if Path(name).is_file() else {"weights": {name: 1}}
        return Portfolio(self["data"], **options)

    # Files to write

    def outputs(
        self, names: Sequence[str], endings: Sequence[str], of: list[str] | None = None
    ) -> list[Path]:
        """Checks the files to write, none of which may be one that is read.

        Of a folder of prices, only the files `of` some series may be read.
        """
        read = []
        for flag in (
            "data",
            "exogenous",
            "events",
            "market",
            "positions",
            "exchange_rates",
            "limits",
        ):
            if flag in self:
                read += files_read(self[flag], of if flag in ("data", "exogenous") else None)
        return check_outputs(names, endings, read)


def _msgarch(options: dict[str, Any], ranges: bool) -> MSGARCH:
    """The model of these options. With `ranges`, the rest are those of the recommended model."""
    options = options | {"fixed": dict(options.get("fixed", ()))}
    if ranges:
        options = WITH_RANGES | options
        if not _speaks_of_regimes(options):
            options.setdefault("regimes", 1)
        suffix = SQUARED if _is_in_squares(options["variance"]) else ""
        options.setdefault("variance_regressors", [name + suffix for name in RANGE_MEASURES])
    limits = {x: options.pop(x) for x in ("max_persistence", "min_level_ratio") if x in options}
    for name, side, value in options.pop("limit", ()):
        limits.setdefault(name, {})[side] = value
    if limits:
        options["priors"] = Priors(options.get("priors", MSGARCH.priors), **limits)
    return MSGARCH(**options)


def _speaks_of_regimes(options: dict[str, Any]) -> bool:
    by_regime = (options["variance"], options["distribution"], *options["fixed"].values())
    return (
        bool(_ABOUT_REGIMES & options.keys())
        or options.get("priors") in ("persistent", "spells")
        or any(isinstance(x, list) for x in by_regime)
    )


def _is_in_squares(variance: str | list[str]) -> bool:
    names = [variance] if isinstance(variance, str) else variance
    parameters = (x for name in names if name in VARIANCES for x in VARIANCES[name].parameters)
    return all(x.power == 2 for x in parameters if x.name == "omega")
