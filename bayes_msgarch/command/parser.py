"""The command's arguments. Nothing here may import NumPy or PyMC."""

from __future__ import annotations

import argparse
from typing import Any, NoReturn

from ..errors import InputError
from ..system.release import VERSION
from . import book_options

PROGRAM = "bayes-msgarch"


def _listed(text: str) -> str | list[str]:
    return text.split(",") if "," in text else text


def _assignment(text: str) -> tuple[str, Any]:
    name, _, listed = text.partition("=")
    try:
        values = [
            float(value) if value or "," not in listed else None for value in listed.split(",")
        ]
    except ValueError:
        raise argparse.ArgumentTypeError(
            f"{text!r} is not like nu=6, or beta=,0.5 by regime"
        ) from None
    return name, values if len(values) > 1 else values[0]


def _limit(text: str) -> tuple[str, str, Any]:
    place, value = _assignment(text)
    name, _, side = place.rpartition(".")
    if side not in ("lower", "upper") or not name:
        raise argparse.ArgumentTypeError(f"{text!r} is not like gamma.lower=-1 or nu.upper=50")
    return name, side, value


_FLAG = {"action": "store_true", "default": None}
MODEL_OPTIONS: dict[str, dict[str, Any]] = {
    "regimes": {"type": int, "help": "1 to 4 (default 2)"},
    "variance": {
        "type": _listed,
        "help": "arch, garch, gjr (default), egarch, tgarch, aparch or csgarch; or a,b by regime",
    },
    "distribution": {
        "type": _listed,
        "help": "normal, student (default), ged or stable, or skew_ before one; or a,b by regime",
    },
    "switching": {"help": "haas (default), gray, klaassen, mixture or level"},
    "mean": {"help": "zero (default), constant, ar1 or arma11"},
    "priors": {
        "help": "ardia (default), msgarch, weak, persistent, stocks, markets, or a saved prior"
    },
    "limit": {
        "type": _limit,
        "action": "append",
        "metavar": "NAME.SIDE=VALUE",
        "help": "move a limit of the prior, as in gamma.lower=-1; may be repeated",
    },
    "max_persistence": {"type": float, "help": "a limit of the persistent prior"},
    "min_level_ratio": {"type": float, "help": "its least ratio between two regimes' levels"},
    "init": {"help": "sample (default), presample or unconditional"},
    "switching_mean": {**_FLAG, "help": "give each regime its own mean"},
    "shared": {"type": _listed, "metavar": "A,B", "help": "parameters that the regimes share"},
    "fixed": {
        "type": _assignment,
        "action": "append",
        "metavar": "NAME=VALUE",
        "help": "may be repeated",
    },
    "explosive": {**_FLAG, "help": "lift stationarity within regimes"},
    "transition": {"help": "constant (default), or given by --exogenous"},
    "covariates": {
        "type": _listed,
        "metavar": "A,B",
        "help": "columns of --exogenous that move the transitions",
    },
    "variance_regressors": {
        "type": _listed,
        "metavar": "A,B",
        "help": "ranges, or columns of --exogenous, that move the next day's variance",
    },
    "persistence_regressors": {"type": _listed, "metavar": "A,B", "help": "the same for beta"},
    "mean_regressors": {"type": _listed, "metavar": "A,B", "help": "the same for the mean"},
    "in_mean": {"help": "volatility or variance: add a multiple of it to the mean"},
    "scheduled": {
        "type": _listed,
        "metavar": "A,B",
        "help": "weekday, time_of_day, or kinds of event (default: those of --events)",
    },
    "tail": {"help": "ml or bayes: take VaR and ES from a Pareto tail"},
    "tail_share": {"type": float, "help": "default 0.1"},
}
SAMPLER_OPTIONS = {
    "sampler": (str, "nuts (default), ram, importance, pymc, nutpie, or ml for maximum likelihood"),
    "draws": (int, "for each chain (default: until converged)"),
    "max_draws": (int, "the most for each chain when sampling goes on (default 16000)"),
    "tune": (int, "warm-up iterations for each chain (default 500)"),
    "chains": (int, "default 4"),
    "cores": (int, "default: all"),
    "target_accept": (float, "for nuts (default 0.9)"),
    "starts": (int, "for ml: how many to climb from"),
}
_READING = {
    "column": "the column to read, by name or number",
    "date_column": "the column of dates",
    "sheet": "the sheet of a workbook",
    "encoding": "such as cp1250",
    "decimal": "the decimal mark: . or ,",
    "date_order": "dmy, mdy or ymd",
    "date_origin": "of day numbers: excel, excel1904, r, unix, stata, sas, matlab or python",
    "holds": "prices, returns, simple_returns or log_returns",
    "duplicates": "keep the first or the last row of a repeated date",
    "nonpositive": "drop: leave out prices of zero or less",
    "name": "the one series to read from a table of several",
}
_AUTO = {
    "": "use the automatic forecaster, which is the one that we recommend",
    "demo": "use the automatic forecaster, as the demo does anyway",
    "validate": "use the automatic forecaster as the challenger, as it does anyway",
    "update": "give each new name in a folder the automatic forecaster",
    "compare": "weigh the automatic forecaster's two members",
    "run": "add the automatic forecaster to the study's backtests",
}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. See {self.prog} --help.")


def _refit(text: str) -> int | str | None:
    if text.lower() in ("none", "never", "auto"):
        return "auto" if text.lower() == "auto" else None
    if not text.isdecimal():
        raise argparse.ArgumentTypeError(f"{text!r} is not auto, none or a number of days")
    return int(text)


def _regime(text: str) -> int | str:
    return int(text) if text.isdecimal() else text


def _add_reading(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("reading, where a file is ambiguous")
    for name, text in _READING.items():
        group.add_argument(f"--{name.replace('_', '-')}", help=text)
    group.add_argument(
        "--sort", action="store_true", default=None, help="sort rows that are out of order"
    )


def _add_exogenous(group: Any) -> None:
    text = "scheduled events, such as earnings: a date, and any of name, time and kind"
    group.add_argument("--events", metavar="FILE", help=text)
    text = "for --auto: an index's prices, or many series'; or none (default: a desk's own)"
    group.add_argument("--market", metavar="PATH", help=text)
    text = "ISO dates, then regressors, covariates or probabilities of staying"
    group.add_argument("--exogenous", metavar="FILE.csv", help=text)
    text = (
        "use the file's highs and lows; a new model then defaults to one regime, tgarch, "
        "skew_student, ar1 and weak priors, with fall and parkinson in the variance"
    )
    group.add_argument("--ranges", action="store_true", help=text)


def _add_data(parser: argparse.ArgumentParser, also: str = "", **changes: Any) -> None:
    """Adds the arguments for data and model, with `changes` to the model options' settings."""
    parser.add_argument(
        "data",
        help="a CSV, TSV, xlsx or Parquet file; a folder or a table of many series; an example "
        f"series (sp500, nasdaq, wti){also}",
    )
    group = parser.add_argument_group("data")
    group.add_argument("--start", metavar="DATE", help="the first return to use, as 2012-01-20")
    group.add_argument("--end", metavar="DATE", help="the last return to use")
    _add_reading(parser)
    group = parser.add_argument_group("model")
    for name, settings in MODEL_OPTIONS.items():
        group.add_argument(f"--{name.replace('_', '-')}", **settings | changes.get(name, {}))
    _add_exogenous(group)
    _add_workers(parser.add_argument_group("many series"))


def _add_sampling(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("sampling")
    for name, (kind, text) in SAMPLER_OPTIONS.items():
        group.add_argument(f"--{name.replace('_', '-')}", type=kind, help=text)
    group.add_argument("--seed", type=int, help="makes the run repeatable")
    group.add_argument("--quiet", "-q", action="store_true", help="show no progress")


def _add_risk(parser: argparse.ArgumentParser, positions: str = "long or short") -> None:
    group = parser.add_argument_group("risk")
    group.add_argument(
        "--levels",
        type=float,
        nargs="+",
        default=[0.01, 0.05],
        metavar="P",
        help="default 0.01 0.05",
    )
    group.add_argument("--position", default="long", help=f"{positions} (default long)")


def _add_horizons(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--horizon", type=int, nargs="+", metavar="DAYS", help="default 1")
    parser.add_argument("--paths", type=int, help="to simulate beyond one day (default 200000)")


def _add_calendar(parser: argparse.ArgumentParser) -> None:
    text = "an exchange, such as XNYS, whose holidays the forecast's date skips"
    parser.add_argument("--calendar", metavar="CODE", help=text)


def _add_refit(group: Any) -> None:
    text = "auto, none, or every so many days (default auto)"
    group.add_argument("--refit", type=_refit, default="auto", help=text)


def _add_workers(group: Any) -> None:
    group.add_argument("--workers", type=int, help="local processes (default: one for each core)")
    group.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask cluster instead")


def _add_output(parser: argparse.ArgumentParser, what: str) -> None:
    text = f"write {what}; may be repeated"
    parser.add_argument("--output", "-o", action="append", default=[], metavar="FILE", help=text)


def make_parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog=PROGRAM,
        description="Bayesian Markov-switching GARCH: fit, forecast VaR and ES, and backtest.",
        allow_abbrev=False,  # an abbreviation would break when a later option shares its start
    )
    parser.add_argument("--version", action="version", version=f"{PROGRAM} {VERSION}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def add(name: str, text: str) -> argparse.ArgumentParser:
        command = commands.add_parser(name, help=text, description=text, allow_abbrev=False)
        command.add_argument("--auto", action="store_true", help=_AUTO.get(name, _AUTO[""]))
        return command

    _add_sampling(add("demo", "forecast and backtest the S&P 500, and write its report"))

    fit = add("fit", "fit a model and print its estimates")
    _add_data(fit)
    _add_sampling(fit)
    _add_output(fit, "the whole fit (.nc), its estimates (.csv, .json), or many fits (a folder)")

    forecast = add("forecast", "print VaR and ES for the next days")
    _add_data(forecast, "; or a saved fit, or a folder of them")
    _add_sampling(forecast)
    _add_risk(forecast)
    _add_horizons(forecast)
    forecast.set_defaults(horizon=[1])
    forecast.add_argument(
        "--regime", type=_regime, help="as if the next day were calm, turbulent, or in this regime"
    )
    forecast.add_argument(
        "--future", metavar="FILE.csv", help="ISO dates, then regressors that are known in advance"
    )
    _add_output(forecast, "the forecast (.csv, .json; for many also .xlsx, .parquet, .html)")

    update = add("update", "bring saved fits up to date with new prices, and print tomorrow's risk")
    update.add_argument(
        "fit",
        metavar="FIT.nc",
        help="is replaced, unless --output names a .nc file; or a folder of fits, each NAME.nc",
    )
    update.add_argument(
        "data",
        help="prices that reach back to the fit's last day, or earlier; for a folder of fits, a "
        "folder with a file for each NAME, or one table of them all",
    )
    update.add_argument("--end", metavar="DATE", help="the last return to use")
    update.add_argument("--refit", action="store_true", help="sample again, even if not needed")
    update.add_argument(
        "--confirm",
        nargs="*",
        metavar="NAME",
        help="take in suspect new data, which you have checked: of these fits, or of all",
    )
    _add_exogenous(update)
    _add_reading(update)
    _add_sampling(update)
    _add_risk(update)
    _add_horizons(update)
    _add_output(
        update,
        "the updated fit (.nc) or the forecast (.csv, .json); for a folder, its table (also .xlsx, "
        ".parquet) or its page (.html)",
    )
    group = update.add_argument_group("a folder of fits")
    _add_workers(group)
    text = "each name's value or quantity, to give the losses in money"
    group.add_argument("--positions", metavar="FILE", help=text)
    group.add_argument("--regimes", type=int, help="with --auto: 1 for the quick form")
    group.add_argument("--priors", help="with --auto: stocks, markets, weak, or a saved prior")
    update.set_defaults(start=None, regime=None, future=None)

    backtest = add("backtest", "forecast the last days one by one, and test the VaR")
    _add_data(backtest)
    _add_sampling(backtest)
    _add_risk(backtest, "long, short or both")
    group = backtest.add_argument_group("backtest")
    group.add_argument("--test-size", type=int, default=252, metavar="DAYS", help="default 252")
    _add_refit(group)
    group.add_argument(
        "--window", default="expanding", help="expanding or rolling (default expanding)"
    )
    group.add_argument(
        "--window-size", type=int, metavar="DAYS", help="the length of a rolling window"
    )
    group.add_argument("--horizon", type=int, nargs="+", metavar="DAYS", help="default 1")
    group.add_argument("--paths", type=int, help="to simulate beyond one day (default 10000)")
    group.add_argument("--portmanteau-lags", type=int, nargs="+", metavar="LAGS", help="default 5")
    group.add_argument(
        "--baselines", action="store_true", help="rank against EWMA and historical simulation"
    )
    group.add_argument(
        "--realised-variance", metavar="FILE.csv", help="ISO dates, then each day's variance"
    )
    _add_output(backtest, "the whole backtest (.nc) or its statistics (.csv, .json)")
    backtest.add_argument(
        "--daily",
        action="append",
        default=[],
        metavar="FILE",
        help="write each day's forecasts (.csv, .json)",
    )

    compare = add("compare", "weigh models by their evidence: are there two regimes at all?")
    _add_data(
        compare,
        "; or a saved fit, with more after it",
        regimes={"nargs": "+", "help": "a model for each number (default 1 2)"},
        switching={"help": "level (default), haas, gray, klaassen or mixture"},
        priors={"help": "persistent (default), weak, ardia or msgarch"},
    )
    compare.add_argument("more", nargs="*", metavar="FIT.nc", help="more saved fits to compare")
    _add_sampling(compare)
    _add_output(compare, "the table (.csv, .json)")

    report = add("report", "write an HTML page with tomorrow's risk, a backtest and the checks")
    _add_data(report, "; or a saved fit")
    _add_sampling(report)
    _add_risk(report)
    group = report.add_argument_group("report")
    group.add_argument("--output", "-o", metavar="FILE.html", help="default DATA-report.html")
    group.add_argument(
        "--position-size", type=float, metavar="AMOUNT", help="state losses in money"
    )
    group.add_argument("--currency", default="", help="shown before amounts, such as EUR")
    group.add_argument("--units", help="percent or decimal, for a file of returns")
    group.add_argument("--title", help="default: the name of the data")
    text = "further horizons; the first is that of a fund's limit"
    group.add_argument("--horizon", type=int, nargs="+", metavar="DAYS", help=text)
    group.add_argument(
        "--test-size", type=int, metavar="DAYS", help="default 252, or a third of a short sample"
    )
    _add_refit(group)

    validate = add("validate", "backtest another system's VaR and ES, beside a challenger")
    validate.add_argument(
        "data",
        help="dates, profits, and figures under headings such as VaR 99%% and ES 97.5%%; or a "
        "folder of fits, for the forecasts that it has issued",
    )
    validate.add_argument("--title", help="default: the name of the data")
    validate.add_argument("--no-challenger", action="store_true", help="test the figures alone")
    _add_reading(validate)
    _add_sampling(validate)
    _add_output(validate, "the page (.html, the default), the backtest (.nc) or its statistics")

    run = add("run", "run a study file, and write its tables, figures and ArviZ files")
    run.add_argument("study", metavar="STUDY.toml")
    run.add_argument("--output", "-o", metavar="FOLDER", help="default results/STUDY")
    run.add_argument(
        "--data",
        metavar="PATH",
        help="prices in place of the study's own; for several series, their folder",
    )
    _add_workers(run)
    run.add_argument("--check", action="store_true", help="check the file and its data, and stop")
    run.add_argument("--quiet", "-q", action="store_true", help="show no progress")
    for each in (fit, forecast, update, report):
        _add_calendar(each)
    book_options.add_to(commands.choices)
    return parser
