"""The package's own names, as a reader who knows VaR would say them."""

from __future__ import annotations

from collections.abc import Callable, Collection
from typing import Any

from ..data.dates import DAY
from ..document.words import capital, confidence, horizon_in_words
from ..doubts.readers import Reader
from ..inference.estimate import FOREIGN
from ..inference.regimes import Description
from ..model.automatic import LASTING, ONE_REGIME
from ..model.definition import Definition
from ..printouts import orders

MEASURE_TITLES = {"value_at_risk": "Value at risk", "expected_shortfall": "Expected shortfall"}
MEMBERS = {ONE_REGIME: "One regime", LASTING: "Lasting regimes"}
BASELINES = {
    "ewma": "EWMA (RiskMetrics)",
    "historical": "Historical simulation",
    "filtered_historical": "Filtered historical simulation",
}
_QUANTITIES = {
    "omega": "base variance",
    "alpha": "reaction to a move",
    "gamma": "asymmetry of falls and rises",
    "beta": "memory of past variance",
    "delta": "power of the volatility",
    "eta": "reaction of the slow component",
    "rho": "memory of the slow component",
    "level": "level of the variance",
    "mu": "mean return",
    "phi": "weight of the last return",
    "theta": "weight of the last surprise",
    "nu": "thinness of the tails",
    "xi": "skewness",
    "stability": "tail index",
    "long_run_volatility": "long-run volatility",
    "lyapunov_exponent": "growth rate of the variance",
    "stationary_probability": "long-run share of the time",
    "expected_duration": "expected duration in {period}s",
    "strictly_stationary": "probability that the process is stationary",
}
_PREFIXES = {
    "slope_": "effect of {} on staying",
    "variance_": "effect of {} on the variance",
    "persistence_": "effect of {} on the persistence",
    "mean_": "effect of {} on the mean",
    "scale_": "factor on the volatility for {}",
}
_RANGES = {
    "fall": "the fall to the day's low",
    "rise": "the rise to the day's high",
    "true_range": "the true range",
    "parkinson": "the day's range",
}
_ORDINALS = ("first", "second", "third", "fourth")
_VARIANCES = {"gjr": "GJR-GARCH", "tgarch": "threshold GARCH", "csgarch": "component GARCH"}
_LAWS = {"student": "Student", "ged": "generalised error"}
_RULES = {
    "haas": "each with its own variance (Haas's rule)",
    "gray": "under Gray's rule",
    "klaassen": "under Klaassen's rule",
    "mixture": "drawn afresh each time",
    "level": "that scale one shared variance",
}
_MEANS = {"ar1": "autoregressive", "arma11": "autoregressive moving-average"}
_PLACES = {
    "covariates": "changes of regime",
    "variance_regressors": "variance",
    "persistence_regressors": "persistence",
    "mean_regressors": "mean",
}
_STARTS = {
    "presample": "a variance that starts a step before the first return",
    "unconditional": "a variance that starts at its long-run level",
}
_PRIORS = {
    "ardia": "Ardia's diffuse priors",
    "msgarch": "the priors of R's MSGARCH package",
    "weak": "weakly informative priors",
    "persistent": "priors under which regimes last",
    "spells": "priors that describe calm and turbulent spells",
}

_METHODS = {
    "nuts": "the No-U-Turn sampler",
    "ram": "robust adaptive Metropolis sampling",
    "importance": "importance sampling",
    "pymc": "PyMC's No-U-Turn sampler",
    "nutpie": "nutpie's No-U-Turn sampler",
    FOREIGN: "draws that were made elsewhere, under priors that are not known",
    "ml": "maximum likelihood",
    "fixed": "parameters that were given",
}


class ReportReader(Reader):
    """A reader who knows VaR but not the package, and so gets no parameter's or option's name."""

    def __init__(self, found: Any, period: str = DAY, own: Collection[str] = ()) -> None:
        """What was `found` of the regimes is None on a page that shows no fit."""
        super().__init__("report", period)
        self._found = found
        self._own = own

    def parameter(self, label: str) -> str:
        return f"the {quantity(label, self._found, self.period, self._own)}"

    def regime(self, number: int, word: str = "") -> str:
        return regime(self._found, number)

    def opening_regime(self, number: int) -> str:
        return f"The {self.regime(number)}"

    def level(self, tail: float) -> str:
        return confidence(tail)


def regime(found: Description, number: int) -> str:
    return f"{found.word(number) or _ORDINALS[number]} regime"


def method(sampler: str) -> str:
    return capital(_METHODS.get(sampler, sampler))


def figure(measure: str, level: float, horizon: int, period: str) -> str:
    return f"{MEASURE_TITLES[measure]}, {confidence(level)}, {horizon_in_words(horizon, period)}"


def _regressor(name: str) -> str:
    plain = name.removesuffix("_squared")
    if plain not in _RANGES:
        return name.replace("_", " ")
    return _RANGES[plain] if plain == name else f"the square of {_RANGES[plain]}"


def quantity(label: str, found: Description, period: str = DAY, own: Collection[str] = ()) -> str:
    """The words for a summary's row, such as `beta[1]` or `value_at_risk[0.01, 10 days]`.

    The `own` parameters, of a user's class, keep their names.
    """
    name, _, inside = label.removesuffix("]").rpartition("[") if "[" in label else (label, "", "")
    indices = inside.removesuffix(" days").split(", ") if inside else []
    if name in MEASURE_TITLES:
        text = figure(name, float(indices[0]), int(indices[1]) if indices[1:] else 1, period)
        return text[0].lower() + text[1:]
    regimes = [regime(found, int(x)) for x in indices]
    if name == "transition":
        if regimes[0] == regimes[1]:
            return f"chance of staying in the {regimes[0]}"
        return f"chance of moving from the {regimes[0]} to the {regimes[1]}"
    words = f"parameter {name}" if name in own else _parameter(name, period)
    return f"{words} in the {regimes[0]}" if regimes and found.kind != "single" else words


def _parameter(name: str, period: str) -> str:
    if name in _QUANTITIES:
        return _QUANTITIES[name].format(period=period)
    if name[-1].isdigit() and name[:-1] in _QUANTITIES:
        return f"{_QUANTITIES[name[:-1]]} at lag {name[-1]}"
    for prefix, effect in _PREFIXES.items():
        if name.startswith(prefix):
            return effect.format(_regressor(name.removeprefix(prefix)))
    return name.replace("_", " ")


def _each(names: object, words: Callable[[str], str]) -> str:
    """The words for one name or several. A class of the user's keeps its own name."""
    listed = names if isinstance(names, list | tuple) else [names]
    return " and ".join(words(x) if isinstance(x, str) else str(x) for x in listed)


def _law(name: str) -> str:
    plain = name.removeprefix("skew_")
    words = _LAWS.get(plain, plain)
    return words if plain == name else f"skewed {words}"


def model(definition: Definition) -> str:
    spec, options = definition.spec, definition.options
    rule = _RULES.get(options["switching"], "")
    mean = (
        f"{_MEANS.get(spec.mean, spec.mean.upper() if spec.mean[-1].isdigit() else spec.mean)} mean"
    )
    parts = [
        _each(options["variance"], lambda x: _VARIANCES.get(x, x.upper()) + orders(spec)),
        f"{spec.regimes} regimes {rule}" if spec.regimes > 1 else "one regime",
        f"{_each(options['distribution'], _law)} errors",
        f"{mean} by regime" if spec.switching_mean else mean,
    ]
    for kind in ("shared", "fixed"):
        if kind in options:
            parts.append(f"{kind} {' and '.join(_QUANTITIES.get(x, x) for x in options[kind])}")
    for name, place in _PLACES.items():
        if options.get(name):
            parts.append(f"{_each(options[name], _regressor)} in the {place}")
    if spec.scheduled:
        parts.append(f"a factor for {_each(list(spec.scheduled), _regressor)}")
    if spec.in_mean:
        parts.append(f"the {spec.in_mean} in the mean")
    if spec.init in _STARTS:
        parts.append(_STARTS[spec.init])
    if spec.explosive:
        parts.append("regimes that may be explosive")
    if spec.given_transitions:
        parts.append("given chances of changing regime")
    if definition.tail:
        parts.append("Pareto tails")
    named = _PRIORS.get(str(options["priors"]), "priors of the user's own")
    return ", ".join([*parts, definition.prior.origin() or named])
