"""The options of the functions, declared once: for Python, for the command and for study files.

A group is the keywords of a function. Its docstring, the command's flags and a study's keys all
follow from the group, so a new option is one entry here, and its use. The few flags that no
function takes are declared in the same way in `command/parser.py`. Types from slow libraries stand
in quotes, since `--help` imports this module.
"""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import TYPE_CHECKING, Annotated, Literal, TypeAlias, TypedDict

from .system import flag_values
from .system.declaring import Option
from .system.files import PathLike

if TYPE_CHECKING:
    import pandas as pd
    from distributed import Client

    from .arguments import Events, Exogenous, Future, Horizons, Levels, Parameters, Prices, Seed
    from .auto import AutoGARCH
    from .book.portfolio import Portfolio
    from .model.innovations.frozen import LawName
    from .model.own.interface import Law, Variance
    from .model.priors.named import PriorName, Priors
    from .msgarch import MSGARCH

LEVELS = (0.01, 0.05)
TEST_SIZE = 252
PATHS = 200_000
BACKTEST_PATHS = 10_000

Position = Literal["long", "short"]
Refit: TypeAlias = int | Literal["auto"] | None
Window = Literal["expanding", "rolling"]
Sampler = Literal["nuts", "ram", "importance", "pymc", "nutpie", "ml"]
TailMethod = Literal["ml", "bayes"]
VarianceName = Literal["arch", "garch", "gjr", "egarch", "tgarch", "aparch", "csgarch"]
SwitchingName = Literal["haas", "gray", "klaassen", "mixture", "level"]


def _names(text: str) -> Option:
    return Option(text, kind="sequence of str", parse=flag_values.one_or_list, metavar="A,B")


def _by_regime(text: str) -> Option:
    return Option(text, kind="str, or one for each regime", parse=flag_values.one_or_list)


def _path(text: str, kind: str, default: object = None) -> Option:
    return Option(text, default, kind, metavar="PATH")


def _days(text: str, default: int | None) -> Option:
    kind = "int or sequence of int"
    return Option(text, default, kind, parse=int, metavar="DAYS", count="several")


def _in_python(text: str, kind: str = "", default: object = None) -> Option:
    return Option(text, default, kind, flag=False)


# The model


@dataclass(frozen=True, repr=False)
class ModelOptions:
    """The arguments of `MSGARCH`."""

    regimes: Annotated[int, Option("From 1 to 4.")] = 2
    variance: Annotated[
        "VarianceName | Variance | Sequence[VarianceName | Variance]",
        _by_regime(
            '"arch", "garch", "gjr", "egarch", "tgarch", "aparch" or "csgarch". In Python, it may '
            "be a Variance of your own."
        ),
    ] = "gjr"
    distribution: Annotated[
        "LawName | Law | Sequence[LawName | Law]",
        _by_regime(
            '"normal", "student", "ged" or "stable", each also with `skew_` in front. In Python, '
            "it may be a Law of your own."
        ),
    ] = "student"
    switching: Annotated[
        SwitchingName,
        Option('What each regime\'s variance builds on. Under "level", each scales one process.'),
    ] = "haas"
    mean: Annotated[
        str,
        Option('"zero", "constant", or ARMA with up to 5 lags, such as "ar1", "ma2" or "arma21".'),
    ] = "zero"
    priors: Annotated[
        "PriorName | Priors",
        Option(
            '"ardia" is the diffuse prior of Ardia (2008), "msgarch" is that of R\'s MSGARCH, and '
            '"weak" is weakly informative. "persistent" is the belief that regimes last, and '
            '"spells" describes calm and turbulent spells. "stocks" and "markets" were learned '
            "from such assets. Or give a prior of your own.",
            kind="str or Priors",
        ),
    ] = "ardia"
    init: Annotated[
        Literal["sample", "presample", "unconditional"],
        Option(
            "The first day's variance is the sample's; or one step on from it, as in the benchmark "
            "of Fiorentini, Calzolari and Panattoni; or each regime's long-run level. The last "
            "does not score the first return, as in R's MSGARCH."
        ),
    ] = "sample"
    _: KW_ONLY
    order: Annotated[
        tuple[int, int],
        Option(
            'For "garch" and "gjr", the lags (p, q) of the news and of the variance, up to 5 each.',
            kind="pair of int",
            parse=int,
            metavar=("P", "Q"),
        ),
    ] = (1, 1)
    switching_mean: Annotated[bool, Option("Give each regime its own mean equation.")] = False
    shared: Annotated[Sequence[str], _names("The parameters that all regimes share.")] = ()
    fixed: Annotated[
        "Parameters | None",
        Option(
            "Values by name. In a list by regime, or in the `transition` matrix, None or a blank "
            "leaves that entry free.",
            kind="dict",
            parse=flag_values.assignment,
            metavar="NAME=VALUE",
            count="repeated",
        ),
    ] = None
    explosive: Annotated[bool, Option("Lift stationarity within the regimes.")] = False
    transition: Annotated[
        Literal["constant", "given"],
        Option('"given" takes each date\'s transition probabilities from `exogenous`.'),
    ] = "constant"
    covariates: Annotated[
        Sequence[str],
        _names("The columns of `exogenous` that move the log-odds of staying in a regime."),
    ] = ()
    variance_regressors: Annotated[
        Sequence[str],
        _names(
            "The columns of `exogenous` that add to the next day's variance equation, such as "
            'ranges. Give them in its power: as a volatility for "tgarch", and as a variance for '
            '"gjr".'
        ),
    ] = ()
    persistence_regressors: Annotated[
        Sequence[str],
        _names("The columns of `exogenous` that add to the next day's `beta`, such as the market."),
    ] = ()
    mean_regressors: Annotated[
        Sequence[str], _names("The columns of `exogenous` that add to the next day's mean.")
    ] = ()
    in_mean: Annotated[
        Literal["volatility", "variance"] | None,
        Option("Add `kappa` times the day's own volatility or variance to its mean."),
    ] = None
    scheduled: Annotated[
        Sequence[str],
        _names(
            'The kinds of event that scale the volatility of their own day, such as "earnings", '
            'whose dates come from `events`. "weekday" and "time_of_day" need no dates.'
        ),
    ] = ()
    tail: Annotated[
        TailMethod | None,
        Option("Take VaR and ES from a Pareto tail on the residuals, estimated in this way."),
    ] = None
    tail_share: Annotated[float, Option("The share of the residuals in each such tail.")] = 0.1


# The data


class ReadingOptions(TypedDict, total=False):
    """What settles the things that a file leaves open."""

    date_column: Annotated[
        str | int | None,
        Option(
            'The column of dates, by name or number. With "none", no dates are read, and the first '
            "row is taken as the oldest."
        ),
    ]
    sheet: Annotated[str | None, Option("The sheet of a workbook in which several hold data.")]
    encoding: Annotated[
        str | None, Option('The encoding of a text file, such as "cp1250", if it was misjudged.')
    ]
    decimal: Annotated[
        Literal[".", ","] | None,
        Option("The decimal mark, if numbers such as 119.380 leave it open."),
    ]
    date_order: Annotated[
        Literal["dmy", "mdy", "ymd"] | None,
        Option("The order of day, month and year, if the dates leave it open."),
    ]
    date_origin: Annotated[
        Literal["excel", "excel1904", "r", "unix", "stata", "sas", "matlab", "python"] | None,
        Option("The program that wrote dates as counts of days or seconds, if that is unclear."),
    ]
    holds: Annotated[
        Literal["prices", "yields", "returns", "simple_returns", "log_returns"] | None,
        Option(
            "What the column holds, if its name misleads or does not say. Spreads count as yields."
        ),
    ]
    duplicates: Annotated[
        Literal["first", "last"] | None,
        Option("Which row to keep, in the file's order, where one date has different values."),
    ]
    nonpositive: Annotated[
        Literal["drop"] | None,
        Option("Leave out negative prices, and many of zero, which are otherwise an error."),
    ]
    sort: Annotated[
        bool,
        Option(
            "Sort dates that are out of order. A file that runs newest first needs no sorting.",
            False,
        ),
    ]
    name: Annotated[
        str | None,
        Option("The series to read from a file of several, such as one of ticker, date and price."),
    ]


class ReadOptions(ReadingOptions, total=False):
    """The same, with the column, which the readers of one series also take by position."""

    column: Annotated[str | int | None, Option("The column to read, by name or by number from 1.")]


class UpToOptions(TypedDict, total=False):
    end: Annotated[str | None, Option('The last return to use, as "2020-01-31".', metavar="DATE")]
    as_given: Annotated[
        bool | str | Sequence[str],
        Option(
            "The days whose moves are taken as they stand, and are neither mended nor refused. "
            "True, or the flag alone, stands for all the data.",
            False,
            "bool, str or sequence of str",
            metavar="DATE",
            count="any",
        ),
    ]


class SpanOptions(UpToOptions, total=False):
    start: Annotated[str | None, Option("The first return to use.", metavar="DATE")]


class CalendarOptions(TypedDict, total=False):
    calendar: Annotated[
        str | None,
        Option('An exchange, such as "XNYS", whose holidays the dates skip.', metavar="CODE"),
    ]


class SeriesOptions(TypedDict, total=False):
    """What comes with one series' returns."""

    exogenous: Annotated[
        "Exogenous | None",
        _path(
            "The model's regressors, covariates or transition probabilities, matched by date.",
            "DataFrame or array_like",
        ),
    ]
    events: Annotated[
        "Events | None",
        _path("The dates of scheduled events, past and to come.", "DataFrame or path"),
    ]


class MarketOptions(TypedDict, total=False):
    market: Annotated[
        "bool | Prices | pd.Series",
        _path(
            "By default the market's surprise is that of the series themselves, if there are three "
            "or more. Give the prices of an index, or of other series, to take it from those. "
            'False, or "none" for the command, does without.',
            "bool, or as `prices`",
            True,
        ),
    ]


class ManySeriesOptions(MarketOptions, total=False):
    """What comes with the prices of many series."""

    exogenous: Annotated[
        "pd.DataFrame | PathLike | None",
        _path(
            "One table or CSV file, from which each series takes its columns, or a folder with "
            "such a file for each name that needs one.",
            "DataFrame or path",
        ),
    ]


class PanelOptions(ManySeriesOptions, SpanOptions, ReadOptions, total=False):
    """The keywords of `Panel`."""


_HOLDINGS_COLUMNS = Option(
    "For the file of `positions`: a heading, or none for no column, by name, value, exposure, "
    "quantity, nominal, weight, price, multiplier, unit, duration, currency, date, side, group or "
    "proxy.",
    kind="dict",
    parse=flag_values.heading,
    metavar="ROLE=HEADING",
    count="several",
)


class CurrencyOptions(TypedDict, total=False):
    currency: Annotated[str, Option('The book\'s own, such as "USD".', "")]
    exchange_rates: Annotated[
        "Prices | None",
        _path(
            'In a book in USD, "EURUSD" or "EUR" is the price of one euro, and "USDEUR" its '
            "inverse. By default such pairs are sought among the prices. Cross rates are derived.",
            "DataFrame, dict of Series, or path",
        ),
    ]


class BookOptions(SpanOptions, ReadOptions, CurrencyOptions, total=False):
    """The keywords of `Portfolio`."""

    weights: Annotated[
        "Mapping[str, float] | pd.Series | pd.DataFrame | None",
        _in_python("Shares of `capital`. They need not add up to 1.", "dict or Series"),
    ]
    quantities: Annotated[
        "Mapping[str, float] | pd.Series | pd.DataFrame | None",
        _in_python("Units, valued at the last price.", "dict or Series"),
    ]
    positions: Annotated[
        "PathLike | pd.DataFrame | None",
        _path(
            "A file of holdings, as it was exported. What does not add up is refused.",
            "path or DataFrame",
        ),
    ]
    columns: Annotated[Mapping[str, str | int | None] | None, _HOLDINGS_COLUMNS]
    units: Annotated[
        Literal["percent", "decimal"] | None,
        Option("Of a table of returns, if that cannot be told from them."),
    ]
    capital: Annotated[
        float | None,
        Option(
            "The amount that a weight of 1 stands for. By default 1.",
            flag="position-size",
            metavar="AMOUNT",
        ),
    ]
    groups: Annotated[
        "Mapping[str, str] | pd.Series | None",
        _in_python("Each position's group, for `risk`.", "dict or Series"),
    ]
    currencies: Annotated[
        "Mapping[str, str] | pd.Series | None",
        _in_python("The currency of each name whose prices are in another.", "dict or Series"),
    ]
    proxies: Annotated[
        "Mapping[str, str] | pd.Series | None",
        _in_python(
            "For a name with a short history, the name whose returns stand in before it. Without "
            "one, the book starts when all its positions have prices, and warns.",
            "dict or Series",
        ),
    ]
    calendar: Annotated[
        str | None,
        Option(
            'An exchange, such as "XNYS", whose sessions are the book\'s days. By default they are '
            "the days on which at least half of its positions have a price.",
            metavar="CODE",
        ),
    ]


# Estimation


class SamplingOptions(TypedDict, total=False):
    draws: Annotated[
        int | None,
        Option(
            "For each chain; 1,000 at first, or 250 for importance sampling. If you give it "
            "without `max_draws`, you get exactly this many."
        ),
    ]
    tune: Annotated[int | None, Option("Warm-up iterations for each chain; 500 by default.")]
    chains: Annotated[int, Option("How many run side by side.", 4)]
    max_draws: Annotated[int | None, Option("The most that a chain may draw; 16,000 by default.")]
    cores: Annotated[int | None, Option("All by default. It does not change the draws.")]
    target_accept: Annotated[float | None, Option("For NUTS; 0.9 by default.")]
    starts: Annotated[int | None, Option("For maximum likelihood: how many points to climb from.")]
    random_seed: Annotated[
        "Seed",
        Option(
            "Makes the run repeatable. By default a fresh one, which is recorded.",
            kind="int or Generator",
            flag="seed",
            parse=int,
        ),
    ]
    progressbar: Annotated[bool, _in_python("Show progress on standard error.", default=True)]


class FitOptions(SamplingOptions, total=False):
    """The options of `MSGARCH.fit` that other functions pass on."""

    sampler: Annotated[
        Sampler | None,
        Option(
            'By default "importance" for the automatic forecaster, and otherwise "nuts". "ml" is '
            "maximum likelihood."
        ),
    ]


class ModelFitOptions(SamplingOptions, SeriesOptions, CalendarOptions, total=False):
    """The keywords of `MSGARCH.fit`."""


class WorkerOptions(TypedDict, total=False):
    workers: Annotated[
        int | None,
        Option("Local processes. By default one for each core, if there is enough to do."),
    ]
    client: Annotated[
        "Client | str | None",
        Option(
            "A Dask cluster, or its scheduler's address, to work on instead.",
            kind="distributed.Client or str",
            flag="scheduler",
            metavar="ADDRESS",
        ),
    ]


# Forecasts


class LevelOptions(TypedDict, total=False):
    levels: Annotated[
        "Levels",
        Option(
            "Tail probabilities; 0.99 means the same as 0.01.",
            LEVELS,
            "float or sequence of float",
            parse=float,
            metavar="P",
            count="several",
        ),
    ]


class TailOptions(LevelOptions, total=False):
    position: Annotated[Position, Option("Which tail is the loss.", "long")]


class RiskOptions(TailOptions, total=False):
    """What `Fit.forecast` takes by position."""

    horizon: Annotated["Horizons", _days("The days that the return is summed over.", 1)]


class PathOptions(TypedDict, total=False):
    paths: Annotated[int, Option("How many are simulated, beyond one day.", PATHS)]


class PredictionOptions(PathOptions, total=False):
    credible: Annotated[
        float,
        _in_python(
            "The probability between `_lower` and `_upper`, which bound the draws' own values.",
            default=0.9,
        ),
    ]
    random_seed: Annotated["Seed", _in_python("Of the paths.", "int or Generator", 0)]


class ForecastOptions(PredictionOptions, CalendarOptions, total=False):
    """The keywords of `Fit.forecast`."""

    regime: Annotated[
        int | Literal["calm", "turbulent"] | None,
        Option(
            'Forecast as if the next day were "calm", "turbulent", or in the regime of this '
            "number. After that day it may change again.",
            kind='int, "calm" or "turbulent"',
            parse=flag_values.number_or_name,
        ),
    ]
    cumulative: Annotated[
        bool,
        Option("Sum the returns up to each horizon. Otherwise, take its last day alone.", True),
    ]
    future: Annotated[
        "Future | None",
        _path(
            "Regressors on the days after the sample, by date or in order. A row moves the day "
            "after its own. What is left out, or NaN, is simulated with the returns.",
            "DataFrame or dict",
        ),
    ]
    events: Annotated[
        "Events | None",
        _in_python(
            "A newer calendar of scheduled events. By default, the fit's own.", "DataFrame or path"
        ),
    ]


class PanelForecastOptions(PredictionOptions, WorkerOptions, total=False):
    """The keywords of `PanelFit.forecast`."""

    progressbar: Annotated[bool, _in_python("Show progress on standard error.", default=True)]


# Backtests


class RefitOptions(TypedDict, total=False):
    refit: Annotated[
        Refit,
        Option(
            '"auto" reweights the draws by each new return, and refits when an update would. A '
            "number refits every so many days. None holds the first fit.",
            "auto",
            '"auto", int or None',
            parse=flag_values.refit,
        ),
    ]


class TestedOptions(TypedDict, total=False):
    window_size: Annotated[
        int | None,
        Option(
            "The length of a rolling window. By default, all that precedes the first test day.",
            metavar="DAYS",
        ),
    ]
    position: Annotated[
        Position | Literal["both"] | Sequence[Position],
        Option('Which tail is tested: "long", "short" or "both".', "long", "str"),
    ]
    horizon: Annotated["Horizons", _days("The days that a return is summed over.", 1)]
    paths: Annotated[
        int, Option("How many are simulated each morning, beyond one day.", BACKTEST_PATHS)
    ]


class WindowOptions(LevelOptions, RefitOptions, TestedOptions, total=False):
    window: Annotated[
        Window, Option("Each fit uses all earlier returns, or the last `window_size`.", "expanding")
    ]


class PlanOptions(WindowOptions, total=False):
    """What a backtest forecasts, and when it fits."""

    test_size: Annotated[
        int, Option("How many of the last days are forecast.", TEST_SIZE, metavar="DAYS")
    ]


class BacktestKeywords(TestedOptions, SeriesOptions, FitOptions, total=False):
    """The keywords of `backtest`."""


class BacktestOptions(WindowOptions, SeriesOptions, FitOptions, total=False):
    """The options of `backtest` that a book or a panel passes on."""


class BookBacktestOptions(BacktestOptions, MarketOptions, total=False):
    """The keywords of `Portfolio.backtest`."""


class BookFitOptions(FitOptions, SeriesOptions, MarketOptions, WorkerOptions, total=False):
    """The keywords of `Portfolio.fit`."""


class PanelBacktestOptions(BacktestOptions, WorkerOptions, total=False):
    """The keywords of `Panel.backtest`."""


class PanelUpdateOptions(FitOptions, WorkerOptions, total=False):
    """The keywords of `PanelFit.update`."""


class PanelFitOptions(PanelUpdateOptions, CalendarOptions, total=False):
    """The keywords of `Panel.fit`."""


# The morning's run, and reports


class LimitOptions(TypedDict, total=False):
    nav: Annotated[
        float | None,
        Option(
            "A fund's net asset value. Its 99% VaR over 20 business days is then held against a "
            "limit, and weights are shares of it.",
            metavar="AMOUNT",
        ),
    ]
    var_limit: Annotated[
        float | None,
        Option(
            "By default 0.2 of the NAV at 20 days, or with a reference 2 times its VaR.",
            metavar="LIMIT",
        ),
    ]
    limits: Annotated[
        "PathLike | pd.DataFrame | None",
        _path(
            "A book's limits on VaR, ES or exposure, as `Portfolio.limits` takes them.",
            "path or DataFrame",
        ),
    ]


class MorningOptions(
    RiskOptions,
    PathOptions,
    ManySeriesOptions,
    UpToOptions,
    CalendarOptions,
    WorkerOptions,
    FitOptions,
    CurrencyOptions,
    LimitOptions,
    total=False,
):
    """The keywords of `update_fits`."""

    events: Annotated[
        "Events | None",
        _path("A newer calendar, for the fits with scheduled events.", "DataFrame or path"),
    ]
    model: Annotated[
        "AutoGARCH | MSGARCH | None",
        _in_python(
            "For the names that have no fit yet. By default that of `Panel.fit`, if it made the "
            "folder.",
            "AutoGARCH or MSGARCH",
        ),
    ]
    positions: Annotated[
        "Mapping[str, float] | pd.Series | pd.DataFrame | PathLike | None",
        _path(
            "A file of holdings, or each name's value. The run then gives the whole book's figures "
            "first, keeps their record, and states each series' loss in money.",
            "path, DataFrame, dict or Series",
        ),
    ]
    columns: Annotated[Mapping[str, str | int | None] | None, _HOLDINGS_COLUMNS]
    output: Annotated[
        PathLike | Sequence[PathLike],
        _in_python(
            "Files for the table (.csv, .xlsx, .json, .parquet), or for the desk's page (.html).",
            "path, or a sequence of them",
            (),
        ),
    ]
    reading: Annotated[
        ReadOptions | None, _in_python("Options of `read_prices`, for every file.", "dict")
    ]
    refit: Annotated[
        bool,
        Option("Sample again, even if that is not needed, and take in old corrections.", False),
    ]
    confirm: Annotated[
        bool | str | Sequence[str],
        Option(
            "The names whose doubtful moves you have checked, and found real. True, or the flag "
            "alone, stands for all.",
            False,
            "bool, str or sequence of str",
            metavar="NAME",
            count="any",
        ),
    ]


class FundOptions(LimitOptions, total=False):
    reference: Annotated[
        "Portfolio | pd.Series | None",
        Option(
            "The reference portfolio of a relative limit. In Python it is a book or its percent "
            "log returns, and for the command a name among the prices or a file of holdings.",
            kind="Portfolio or Series",
            metavar="NAME",
        ),
    ]
    shocks: Annotated[
        Mapping[str, float | str] | Sequence[Mapping[str, float | str]],
        Option(
            "A book's scenarios: simple returns by name, such as -0.2 for SPY, or +100bp for a "
            "yield.",
            (),
            "dict, or a sequence of them",
            flag="shock",
            parse=flag_values.shocks,
            metavar="NAME=MOVE,...",
            count="repeated",
        ),
    ]
    replays: Annotated[
        Sequence[tuple[str, str]],
        Option(
            "Past stretches to replay on a book, each from one close to another.",
            (),
            "sequence of (str, str)",
            flag="replay",
            metavar=("START", "END"),
            count="repeated",
        ),
    ]


class ExportOptions(TypedDict, total=False):
    export: Annotated[
        PathLike | Sequence[PathLike],
        Option(
            "Further files for the same figures: a workbook (.xlsx), or JSON (.json).",
            (),
            "path, or a sequence of them",
            metavar="FILE",
            count="repeated",
        ),
    ]


class ReportOptions(
    TailOptions,
    RefitOptions,
    SeriesOptions,
    CalendarOptions,
    ExportOptions,
    FundOptions,
    FitOptions,
    total=False,
):
    """The keywords of `write_report`."""

    position_size: Annotated[
        float | None,
        Option("The position's value, to state the losses in money.", metavar="AMOUNT"),
    ]
    currency: Annotated[str, Option('Shown before amounts, such as "EUR".', "")]
    units: Annotated[
        Literal["percent", "decimal"] | None,
        Option("Of the returns, if that cannot be told from them."),
    ]
    test_size: Annotated[
        int | None,
        Option("The backtest's days: 252, or a third of a shorter sample.", metavar="DAYS"),
    ]
    title: Annotated[str | None, Option("By default, the name of the data.")]
    horizon: Annotated[
        "Horizons | None",
        _days(
            "More horizons than one day and ten. The first is that of a fund's limit, by default "
            "20. A page of many series has these alone.",
            None,
        ),
    ]
