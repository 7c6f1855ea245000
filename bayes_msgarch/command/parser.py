"""The command's subcommands and flags, from the groups in `options.py`.

Nothing here may import NumPy or PyMC, so that `--help` answers at once.
"""

import argparse
import re
from typing import Annotated, Any, NoReturn, TypedDict

from .. import options
from ..errors import InputError
from ..system import flag_values
from ..system.declaring import Option, declared
from ..system.release import VERSION

PROGRAM = "bayes-msgarch"


# The flags that only the command has.


class RangesFlag(TypedDict):
    ranges: Annotated[
        bool,
        Option(
            "Use the file's highs and lows. A new model then defaults to one regime, tgarch, "
            "skew_student, ar1 and weak priors, with fall and parkinson in the variance."
        ),
    ]


class LimitFlags(TypedDict):
    limit: Annotated[
        list,
        Option(
            "Move a limit of the prior, as in gamma.lower=-1.",
            parse=flag_values.limit,
            metavar="NAME.SIDE=VALUE",
            count="repeated",
        ),
    ]
    max_persistence: Annotated[float, Option("A limit of the priors persistent and spells.")]
    min_level_ratio: Annotated[float, Option("Its least ratio between two regimes' levels.")]


class NewNameFlags(TypedDict):
    regimes: Annotated[int, Option("With --auto: 1 for the quick form.")]
    priors: Annotated[str, Option("With --auto: stocks, markets, weak, or a saved prior.")]


class BacktestFlags(TypedDict):
    baselines: Annotated[bool, Option("Rank against EWMA and historical simulation.")]
    portmanteau_lags: Annotated[
        int, Option("A portmanteau test for each; 5 by default.", metavar="LAGS", count="several")
    ]
    realised_variance: Annotated[
        str, Option("ISO dates, then each day's variance.", metavar="FILE.csv")
    ]
    daily: Annotated[
        str, Option("Write each day's forecasts (.csv, .json).", metavar="FILE", count="repeated")
    ]


class CompareFlags(TypedDict):
    regimes: Annotated[int, Option("A model for each number; 1 and 2 by default.", count="several")]
    switching: Annotated[str, Option("level by default, or haas, gray, klaassen or mixture.")]
    priors: Annotated[str, Option("persistent by default, or weak, ardia or msgarch.")]


class EventFlags(TypedDict):
    event_columns: Annotated[
        dict,
        Option(
            "For the file of --events: a heading, or none for no column, by date, name, time, kind "
            "or duration.",
            parse=flag_values.heading,
            metavar="ROLE=HEADING",
            count="several",
        ),
    ]


class ValidateFlags(TypedDict):
    columns: Annotated[
        dict,
        Option(
            "Which column is which, as in profit=Result var99=Limit es97.5=Tail. In place of "
            "profit, loss says that a loss is positive, and gain that it is negative. actual names "
            "the actual profits beside hypothetical ones.",
            parse=flag_values.heading,
            metavar="ROLE=HEADING",
            count="several",
        ),
    ]
    title: Annotated[str, Option("By default, the name of the data.")]
    no_challenger: Annotated[bool, Option("Test the figures alone.")]


class RunFlags(TypedDict):
    data: Annotated[
        str,
        Option(
            "Prices in place of the study's own; for several series, their folder.", metavar="PATH"
        ),
    ]
    check: Annotated[bool, Option("Check the file and its data, and stop.")]


_READING = ("reading, where a file is ambiguous", options.ReadOptions)
_SAMPLING = ("sampling", options.FitOptions)
_WORKERS = ("many series", options.WorkerOptions)
_BOOK = (
    "a book, whose data are a folder with a file for each name, or a wide file",
    options.BookOptions,
)
_DATA_AND_MODEL = [
    _READING,
    ("data", options.PanelOptions, options.SeriesOptions, EventFlags, RangesFlag),
    (
        "model: with none of these, or with --auto, the automatic forecaster",
        options.ModelOptions,
        LimitFlags,
    ),
    _SAMPLING,
    _WORKERS,
]
_DATA = (
    "a CSV, TSV, xlsx or Parquet file; a folder or a table of many series; an example series "
    "(sp500, nasdaq, wti)"
)
# A subcommand's help starts with those of these that it has.
_USUAL = (
    *("--levels", "--horizon", "--position", "--position-size", "--positions", "--events"),
    *("--column", "--regimes", "--test-size", "--seed"),
)
_AUTO = "the automatic forecaster, which is the default; it then takes --regimes and --priors too"


class _Parser(argparse.ArgumentParser):
    def format_help(self) -> str:
        """The help, with a usage that does not list every flag before any is explained."""
        if self.get_default("flags") is not None:
            names = [x.metavar or x.dest.upper() for x in self._get_positional_actions()]
            self.usage = " ".join(["%(prog)s", *map(str, names), "[flags]"])
        return super().format_help()

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. See {self.prog} --help.")


def make_parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog=PROGRAM,
        description="Bayesian Markov-switching GARCH: fit, forecast VaR and ES, and backtest.",
        allow_abbrev=False,  # an abbreviation would break when a later option shares its start
    )
    parser.add_argument("--version", action="version", version=f"{PROGRAM} {VERSION}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def add(
        name: str, text: str, *sections: tuple[Any, ...], output: str, auto: str = _AUTO
    ) -> argparse.ArgumentParser:
        # Only the flags that are given appear in the result, so Python's defaults hold.
        command = commands.add_parser(
            name,
            help=text,
            description=text,
            allow_abbrev=False,
            argument_default=argparse.SUPPRESS,
        )
        usual = command.add_argument_group("what most people need")
        usual.add_argument("--output", "-o", action="append", metavar="PATH", help=output)
        others = command.add_argument_group("the run")
        others.add_argument("--auto", action="store_true", help=auto)
        if name != "compare":
            others.add_argument("--full", action="store_true", help="print the full tables")
        others.add_argument("--quiet", "-q", action="store_true", help="show no progress")
        others.add_argument(
            "--progress", action="store_true", help="show progress in a log or a pipe too"
        )
        _add_flags(command, usual, sections)
        return command

    add(
        "demo",
        "forecast and backtest the S&P 500, and write its report",
        ("report", options.ExportOptions),
        _SAMPLING,
        output="the page (default demo-report.html)",
        auto="the automatic forecaster, as the demo uses anyway",
    )
    add(
        "fit",
        "fit a model and print its estimates",
        ("dates", options.CalendarOptions),
        *_DATA_AND_MODEL,
        output="the whole fit (.nc), its estimates (.csv, .json), or many fits (a folder)",
    ).add_argument("data", help=_DATA)
    add(
        "forecast",
        "print VaR and ES for the next days",
        ("risk", options.RiskOptions, options.ForecastOptions),
        *_DATA_AND_MODEL,
        _BOOK,
        ("a book's limits", options.LimitOptions),
        output="the forecast (.csv, .json; for many series also .xlsx, .parquet, .html)",
    ).add_argument("data", help=f"{_DATA}; or a saved fit, or a folder of them")

    update = add(
        "update",
        "bring saved fits up to date with new prices, and print tomorrow's risk",
        _SAMPLING,
        _WORKERS,
        ("the update", options.MorningOptions, EventFlags, RangesFlag),
        ("new names in a folder", NewNameFlags),
        _READING,
        output="the updated fit (.nc) or the forecast (.csv, .json); for a folder, its table (also "
        ".xlsx, .parquet) or its page (.html)",
        auto="give each new name in a folder the automatic forecaster",
    )
    update.add_argument(
        "fit",
        metavar="FIT.nc",
        help="is replaced, unless --output names a .nc file; or a folder of fits",
    )
    update.add_argument(
        "data",
        help="prices that reach back to the fit's last day, or earlier; for a folder of fits, a "
        "folder with a file for each name, or one table of them all",
    )

    add(
        "backtest",
        "forecast the last days one by one, and test the VaR",
        ("backtest", options.PlanOptions, BacktestFlags),
        *_DATA_AND_MODEL,
        _BOOK,
        output="the whole backtest (.nc), its statistics (.csv, .json), or many (a folder)",
    ).add_argument("data", help=_DATA)

    compare = add(
        "compare",
        "weigh models by their evidence: are there two regimes at all?",
        ("the models to compare", CompareFlags),
        *_DATA_AND_MODEL[:2],
        ("what they share", options.ModelOptions, LimitFlags),
        _SAMPLING,
        _WORKERS,
        output="the table (.csv, .json)",
        auto="weigh the automatic forecaster's two members",
    )
    compare.add_argument("data", help=f"{_DATA}; or a saved fit, with more after it")
    compare.add_argument(
        "more", nargs="*", default=[], metavar="FIT.nc", help="more saved fits to compare"
    )

    add(
        "report",
        "write an HTML page with tomorrow's risk, a backtest and the checks",
        *_DATA_AND_MODEL,
        ("a fund", options.FundOptions),
        ("report", options.ReportOptions),
        _BOOK,
        output="the page (default DATA-report.html)",
    ).add_argument("data", help=f"{_DATA}; or a saved fit")
    add(
        "validate",
        "backtest another system's VaR and ES, beside a challenger",
        ("validation", ValidateFlags),
        _READING,
        _SAMPLING,
        output="the page (.html, the default), the backtest (.nc) or its statistics (.csv, .json)",
        auto="the automatic forecaster as the challenger, as it is anyway",
    ).add_argument(
        "data",
        help="dates, profits, and figures under headings such as VaR 99%% and ES 97.5%%; or a "
        "folder of fits, for the forecasts that it has issued",
    )
    add(
        "run",
        "run a study file, and write its tables, figures and ArviZ files",
        ("study", RunFlags, options.WorkerOptions),
        output="the folder (default results/STUDY)",
        auto="add the automatic forecaster to the study's backtests",
    ).add_argument("study", metavar="STUDY.toml")
    return parser


def _add_flags(
    command: argparse.ArgumentParser, usual: Any, sections: tuple[tuple[Any, ...], ...]
) -> None:
    """Adds each section, a title and its groups. Of two flags of one name, the first counts."""
    flags: dict[str, str] = {}  # by the option's name
    for title, *groups in sections:
        section = command.add_argument_group(title)
        for name, option in (item for group in groups for item in declared(group).items()):
            if option.flag is False:
                continue
            flag = "--" + (name if option.flag is True else option.flag).replace("_", "-")
            if flag not in flags.values():
                flags[name] = flag
                group = usual if flag in _USUAL else section
                group.add_argument(flag, dest=name, help=_help(option), **_settings(flag, option))
    command.set_defaults(flags=flags)


def _settings(flag: str, option: Option) -> dict[str, Any]:
    if option.types == [bool]:
        return {"action": argparse.BooleanOptionalAction if option.default else "store_true"}
    is_number = option.types in ([int], [float])
    settings: dict[str, Any] = {
        "type": option.parse or (option.types[0] if is_number else str),
        "metavar": option.metavar or flag[2:].upper().replace("-", "_"),
    }
    if isinstance(option.metavar, tuple):
        settings["nargs"] = len(option.metavar)
    if option.count == "repeated":
        settings["action"] = "append"
    elif option.count != "one":
        settings["nargs"] = "+" if option.count == "several" else "*"
    return settings


def _help(option: Option) -> str:
    """An option's text, with the other options in it written as flags."""

    def as_flag(name: re.Match[str]) -> str:
        is_option = any(
            name[1] in declared(x) for x in (options.ReportOptions, options.PlanOptions)
        )
        return "--" + name[1].replace("_", "-") if is_option else name[1]

    text = re.sub(r"`(\w+)`", as_flag, option.text)
    if option.choices:
        text += f" One of: {' '.join(option.choices)}."
    if option.default and option.default is not True:
        values = option.default if isinstance(option.default, tuple) else [option.default]
        text += f" By default {' '.join(map(str, values))}."
    if option.count == "repeated":
        text += " May be repeated."
    return text.replace("%", "%%")
