"""`table` sets fits side by side, as a journal prints them."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd

from .backtesting.experiment import default_names
from .document import symbols
from .document.html import Printable
from .document.latex import to_latex
from .document.parts import Document, Section, Sectioned
from .document.text import to_markdown
from .document.words import capital, counted, percent
from .errors import InputError, check_choice, check_count
from .fit import Fit
from .inference.diagnostics import label
from .model.parameters import TRANSITION
from .printouts import joined, span
from .risk.levels import credible_bounds

Spread = Literal["interval", "sd"]

_AS_GOOD_AS_ZERO = 1e-8  # for returns with a standard deviation of 1
_ERRORS = ("se", "robust_se")
_STATIONARY = "strictly_stationary"  # each draw is 0 or 1, so only the mean says anything
_DERIVED = {
    "persistence": "Persistence",
    "long_run_volatility": "Long-run volatility",
    "lyapunov_exponent": "Lyapunov exponent",
    "stationary_probability": "Stationary probability",
    "expected_duration": "Expected duration",
    _STATIONARY: "P(strictly stationary)",
}
# The rows at the foot, each with its title and its decimals.
_SCORES = {
    "loglik": ("Log-likelihood", 2),
    "aic": ("AIC", 1),
    "bic": ("BIC", 1),
    "dic": ("DIC", 1),
    "waic": ("WAIC", 1),
    "looic": ("LOOIC", 1),
    "returns": ("Returns", 0),
    "sample": ("Sample", 0),
}


class _Key(NamedTuple):
    """A row: a name, with no index if it is shared, with its regime, or with a move's two."""

    name: str
    place: tuple[int, ...]


@dataclass(frozen=True)
class _Entry:
    estimate: float
    brackets: Mapping[str, float]  # two bounds or one error, under their names in `Fit.summary`
    fixed: bool = False
    at_zero: bool = False  # whether the search ended on a limit of 0, which it only ever nears

    def lines(self, digits: int) -> tuple[str, str]:
        if self.fixed:
            return symbols.alone(self.estimate, digits + 3), "(fixed)"
        value = 0.0 if self.at_zero else self.estimate
        if not self.brackets or not math.isfinite(value):
            return symbols.alone(value, digits), ""
        if "lower" in self.brackets:
            lower, upper = self.brackets["lower"], self.brackets["upper"]
            return symbols.with_interval(value, lower, upper, digits)
        (error,) = self.brackets.values()
        return symbols.with_error(value, error, digits)


@dataclass
class _Column:
    fit: Fit  # of one posterior
    brackets: tuple[str, ...]
    entries: dict[_Key, _Entry]
    scores: dict[str, float]

    @property
    def regimes(self) -> int:
        return self.fit.estimate.definition.spec.regimes

    @property
    def scored(self) -> pd.Series:
        """The returns that the likelihood is of."""
        return self.fit.returns.iloc[self.fit.estimate.definition.spec.unscored :]


class FitTable(Printable):
    """What `table` returns."""

    def __init__(self, columns: Mapping[str, _Column], note: str, digits: int) -> None:
        self._columns = columns
        self._note = note
        self._digits = digits
        self._groups = _grouped_rows(list(columns.values()))
        self._scores = [x for x in _SCORES if any(x in each.scores for each in columns.values())]

    def document(self) -> Document:
        return Document([self._sectioned()])

    def to_latex(self) -> str:
        """The table and its note, for a `table` environment of your own. It needs `booktabs`.

        Returns
        -------
        str
        """
        return to_latex(self._sectioned())

    def to_markdown(self) -> str:
        """The table and its note, in GitHub's Markdown.

        Returns
        -------
        str
        """
        return to_markdown(self.document())

    def to_frame(self) -> pd.DataFrame:
        """The table's numbers, unrounded.

        Returns
        -------
        DataFrame
            Rows and figures have their names of `Fit.summary`. Each fit has its `estimate`, and
            then what is in its brackets. ``attrs["note"]`` has the note.
        """
        keys = [key for group in self._groups.values() for key in group]
        figures = {}
        for name, column in self._columns.items():
            entries = [column.entries.get(key, _Entry(np.nan, {})) for key in keys]
            scores = [column.scores.get(x, np.nan) for x in self._scores]
            figures[name, "estimate"] = [x.estimate for x in entries] + scores
            for kind in column.brackets:
                spreads = [x.brackets.get(kind, np.nan) for x in entries]
                figures[name, kind] = spreads + [np.nan] * len(scores)
        index = pd.Index([label(*key) for key in keys] + self._scores, name="quantity")
        frame = pd.DataFrame(figures, index).rename_axis(columns=["fit", "figure"])
        frame.attrs["note"] = self._note
        return frame

    def _sectioned(self) -> Sectioned:
        names = {key.name for group in self._groups.values() for key in group}
        columns = self._columns.values()
        sections = [
            Section(title, [row for key in keys for row in self._rows(key, names)])
            for title, keys in self._groups.items()
        ]
        foot = []
        # The same letter means something else in another equation or law.
        for title, option in (("Variance", "variance"), ("Innovations", "distribution")):
            kinds = [joined(x.fit.estimate.definition.options[option]) for x in columns]
            if len(set(kinds)) > 1:
                foot.append([title, *kinds])
        for score in self._scores:
            title, decimals = _SCORES[score]
            values = [column.scores.get(score) for column in columns]
            cells = ["" if x is None else symbols.decimal(x, decimals) for x in values]
            foot.append([title, *cells])
        return Sectioned(list(self._columns), [*sections, Section("", foot)], self._note)

    def _rows(self, key: _Key, names: set[str]) -> list[list[str]]:
        """A row of estimates, and the row of their brackets if they have any."""
        cells = [
            column.entries[key].lines(self._digits) if key in column.entries else ("", "")
            for column in self._columns.values()
        ]
        estimates, brackets = zip(*cells, strict=True)
        rows = [[_title(key, names), *estimates]]
        return [*rows, ["", *brackets]] if any(brackets) else rows


def table(
    fits: Fit | Sequence[Fit] | Mapping[str, Fit],
    *,
    spread: Spread = "interval",
    credible: float = 0.9,
    robust: bool = False,
    derived: bool = False,
    digits: int = 3,
) -> FitTable:
    """Set fits side by side, as a journal prints them.

    The parameters come by regime under their Greek letters, then the transition probabilities, the
    log-likelihood, the criteria and the number of returns. A note says what the brackets hold. It
    also says if a fit has not converged, or if the fits are of different returns.

    Parameters
    ----------
    fits : Fit, or list or dict of Fit
        A column for each, or for each member of an `AutoGARCH`. A dictionary gives their names.
    spread : {"interval", "sd"}
        For draws: the median over a credible interval, or the mean over the standard deviation.
    credible : float
        The probability of the interval.
    robust : bool
        For maximum likelihood: whether the standard errors are the sandwich form.
    derived : bool
        Whether to add the other rows of `Fit.summary`, such as persistence and expected duration.
    digits : int
        The significant digits of an estimate. It gets more if its error would be rounded away.

    Returns
    -------
    FitTable
        It prints, also in a notebook. `to_latex()` and `to_markdown()` give it as a string, and
        the LaTeX needs the package `booktabs`. `to_frame()` gives the numbers unrounded, with a
        column for each fit's `estimate` and for what is in its brackets.

    Examples
    --------
    >>> returns = bm.datasets.load("nasdaq")["2017":]
    >>> fits = {name: bm.MSGARCH(1, name).fit_ml(returns) for name in ("garch", "gjr")}
    >>> bm.table(fits).to_frame().loc["returns", ("gjr", "estimate")].item()
    502.0
    """
    check_choice("spread", spread, ("interval", "sd"))
    credible_bounds(credible)
    check_count("digits", digits, 1, 10)
    for option, value in (("robust", robust), ("derived", derived)):
        if not isinstance(value, bool | np.bool_):
            raise InputError(f"{option} must be True or False, not {value!r}.")

    columns = {}
    for name, fit in _by_name(fits).items():
        brackets = _brackets(fit, spread, robust)
        entries = _entries(fit, brackets, credible, derived)
        columns[name] = _Column(fit, brackets, entries, _scores(fit))
    _align_single_regimes(list(columns.values()))
    samples = _number_samples(list(columns.values()))
    sentences = [*_legend(columns, credible), *_cautions(columns, samples)]
    return FitTable(columns, " ".join(sentences), digits)


# The columns


def _by_name(fits: Any) -> dict[str, Fit]:
    """A fit of one posterior for each column."""
    given = [fits] if isinstance(fits, Fit) else fits
    listed = list(given.values()) if isinstance(given, Mapping) else given
    if not isinstance(listed, list | tuple) or not listed:
        raise InputError("Give a fit, or at least one in a list or a dictionary by name.")
    for each in listed:
        if not isinstance(each, Fit):
            raise InputError(
                f"A table is made of fits, not of {type(each).__name__}. A model gives one with "
                "fit or fit_ml."
            )
    names = given if isinstance(given, Mapping) else default_names(x.model for x in listed)
    named: dict[str, Fit] = {}
    for name, fit in zip(names, listed, strict=True):
        for member, own in fit.members.items():
            heading = f"{name} ({member.replace('_', ' ')})" if len(fit.members) > 1 else str(name)
            heading = " ".join(heading.split())
            if heading in named:
                raise InputError(f"Two columns would be named {heading!r}. Give one another name.")
            named[heading] = own
    return named


def _brackets(fit: Fit, spread: Spread, robust: bool) -> tuple[str, ...]:
    """The columns of the fit's summary that go beneath an estimate."""
    if fit.estimate.sampled:
        return ("lower", "upper") if spread == "interval" else ("sd",)
    if fit.estimate.standard_errors is None:  # its parameters were given
        return ()
    return ("robust_se",) if robust else ("se",)


def _entries(
    fit: Fit, brackets: tuple[str, ...], credible: float, derived: bool
) -> dict[_Key, _Entry]:
    spec = fit.estimate.definition.spec
    slots = {slot.label: slot for slot in spec.slots}
    centre = "median" if "lower" in brackets else "mean"
    entries = {}
    scale = fit.returns.std()
    for text, row in fit.summary(credible).iterrows():
        has_no_spread = row.get("se", row["sd"]) == 0
        if slot := slots.get(text):
            key = _Key(slot.name, () if slot.shared else slot.regimes[:1])
            fixed = slot.fixed is not None or not brackets
        else:
            name, _, place = text.partition("[")
            key = _Key(name, tuple(map(int, re.findall(r"\d+", place))))
            fixed = name == TRANSITION and (has_no_spread or not spec.free_transition)
        beneath = {x: row[x] for x in brackets}
        tiny = abs(row["mean"]) < _AS_GOOD_AS_ZERO * (slot.parameter.unit(scale) if slot else 1)
        if key.name in spec.dims:
            at_limit = bool(fit.converged) and math.isnan(row.get("se", 0))
            entries[key] = _Entry(row[centre], beneath, fixed, at_limit and tiny)
        elif derived and (has_no_spread or key.name == _STATIONARY):
            entries[key] = _Entry(row["mean"], {}, at_zero=tiny)
        elif derived:
            entries[key] = _Entry(row[centre], beneath)
    return entries


def _scores(fit: Fit) -> dict[str, float]:
    try:
        criteria = fit.information_criteria().to_dict()
    except InputError:  # too few draws, which still have estimates to show
        criteria = dict.fromkeys(("dic", "waic", "looic"), np.nan)
    count = len(fit.returns) - fit.estimate.definition.spec.unscored
    return criteria | {"loglik": fit.loglik, "returns": count}


def _align_single_regimes(columns: Sequence[_Column]) -> None:
    """Moves each parameter of a lone regime to the row that the other fits have for it.

    It belongs to regime 0 and to all regimes alike, so two rows would only part what is compared.
    """
    homes: dict[str, _Key] = {}
    for column in sorted(columns, key=lambda x: x.regimes == 1):
        for key in column.entries:
            if key.place in ((), (0,)):
                homes.setdefault(key.name, key)
    for column in columns:
        if column.regimes == 1:
            column.entries = {homes[key.name]: x for key, x in column.entries.items()}


def _number_samples(columns: Sequence[_Column]) -> list[pd.Series]:
    """The distinct samples. If there are several, each column gets the number of its own."""
    samples: list[pd.Series] = []
    numbers = []
    for column in columns:
        same = [_are_same(column.scored, x) for x in samples]
        if not any(same):
            samples.append(column.scored)
        numbers.append([*same, True].index(True) + 1)
    if len(samples) > 1:
        for column, number in zip(columns, numbers, strict=True):
            column.scores["sample"] = number
    return samples


def _are_same(one: pd.Series, other: pd.Series) -> bool:
    return len(one) == len(other) and np.allclose(one, other, 0, 1e-9 * one.abs().max())


# The rows


def _grouped_rows(columns: Sequence[_Column]) -> dict[str, list[_Key]]:
    """The rows of the estimates, under the titles of their sections."""
    names = _merged(dict.fromkeys(key.name for key in x.entries) for x in columns)
    keys = sorted(
        {key for column in columns for key in column.entries},
        key=lambda key: (key.name in _DERIVED, names.index(key.name), key.place),
    )
    regimes = max(column.regimes for column in columns)
    if regimes == 1:
        return {"": keys}
    groups = {"All regimes": [key for key in keys if not key.place]}
    for regime in range(regimes):
        groups[f"Regime {regime}"] = [key for key in keys if key.place == (regime,)]
    moves = [key for key in keys if len(key.place) == 2]
    if regimes == 2:  # the chance to move is the rest of the chance to stay
        moves = [key for key in moves if key.place[0] == key.place[1]]
    groups["Transition probabilities"] = moves
    return {title: group for title, group in groups.items() if group}


def _merged(orders: Iterable[Iterable[str]]) -> list[str]:
    """All the names, each new one before the known one that follows it in its own order."""
    merged: list[str] = []
    for order in orders:
        position = len(merged)
        for name in reversed(list(order)):
            if name in merged:
                position = merged.index(name)
            else:
                merged.insert(position, name)
    return merged


def _title(key: _Key, names: set[str]) -> str:
    if key.name == TRANSITION:
        return "p" + symbols.subscript("".join(map(str, key.place)))
    if key.name in symbols.GREEK and f"{key.name}2" in names and f"{key.name}1" not in names:
        return symbols.greek(f"{key.name}1")  # the first lag has no number in its name
    return _DERIVED.get(key.name) or symbols.greek(key.name)


# The note


def _legend(columns: Mapping[str, _Column], credible: float) -> list[str]:
    """What the figures are."""
    meanings = {
        ("lower", "upper"): (
            f"posterior medians, with {percent(credible)} credible intervals in square brackets"
        ),
        ("sd",): "posterior means, with standard deviations in brackets",
        ("se",): "maximum likelihood estimates, with standard errors in brackets",
        ("robust_se",): "maximum likelihood estimates, with robust standard errors in brackets",
        (): "given parameters",
    }
    sentences = []
    for brackets, meaning in meanings.items():
        names = [name for name, column in columns.items() if column.brackets == brackets]
        if len(names) == len(columns):
            sentences.append(f"{capital(meaning)}.")
        elif names:
            sentences.append(f"{_listed(names)}: {meaning}.")
    entries = [x for column in columns.values() for x in column.entries.values()]
    errors = [x.brackets.get(kind, 0) for x in entries if not x.fixed for kind in _ERRORS]
    if np.isnan(errors).any():
        sentences.append("A dash in brackets means no standard error, as at a parameter's limit.")
    specs = {name: column.fit.estimate.definition.spec for name, column in columns.items()}
    if varying := [name for name, spec in specs.items() if spec.covariates]:
        sentences.append(f"The transitions of {_listed(varying)} are at the covariates' means.")
    if any(column.fit.estimate.sampled for column in columns.values()):
        sentences.append("A posterior's log-likelihood is that of its best draw.")
    return sentences


def _cautions(columns: Mapping[str, _Column], samples: Sequence[pd.Series]) -> list[str]:
    """What a reader has to know before comparing the figures."""
    sentences = []
    if len(samples) > 1:
        sentences.append(
            "The fits are of different returns or units, so log-likelihoods and criteria cannot be "
            "compared between samples."
        )
        sentences += [f"Sample {n} has {span(x.index)}." for n, x in enumerate(samples, 1)]
    for name, column in columns.items():
        if column.fit.converged is False:
            sentences.append(f"The fit {name} has not converged.")
        if math.isnan(column.scores.get("dic", 0)):
            sentences.append(f"The fit {name} has too few draws for criteria.")
        if days := int(column.scores.get("high_pareto_k", 0)):
            sentences.append(
                f"The LOOIC of {name} is in doubt, as Pareto k is above 0.7 for "
                f"{counted(days, 'return')}."
            )
    return sentences


def _listed(names: Sequence[str]) -> str:
    return f"{', '.join(names[:-1])} and {names[-1]}" if len(names) > 1 else names[0]
