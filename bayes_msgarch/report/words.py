"""The package's own names, as a reader who knows VaR would say them."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from ..data.dates import DAY
from ..display.tables import confidence
from ..doubts.readers import Reader
from ..inference.regimes import Verdict
from ..model.definition import Definition
from ..model.recommended import LASTING, ONE_REGIME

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
_STARTS = {
    "presample": "a variance that starts a step before the first return",
    "unconditional": "a variance that starts at its long-run level",
}
_PRIORS = {
    "ardia": "Ardia's diffuse priors",
    "msgarch": "the priors of R's MSGARCH package",
    "weak": "weakly informative priors",
    "persistent": "priors under which regimes last",
}


class ReportReader(Reader):
    """A reader who knows VaR but not the package, and so gets no parameter's or option's name."""

    def __init__(self, verdict: Any, period: str = DAY) -> None:
        """The `verdict` on the regimes is None on a page that shows no fit."""
        super().__init__("report", period)
        self._verdict = verdict

    def parameter(self, label: str) -> str:
        return f"the {quantity(label, self._verdict, self.period)}"

    def regime(self, number: int, word: str = "") -> str:
        return regime(self._verdict, number)

    def opening_regime(self, number: int) -> str:
        return f"The {self.regime(number)}"

    def level(self, tail: float) -> str:
        return confidence(tail)


def regime(verdict: Verdict, number: int) -> str:
    return f"{verdict.word(number) or _ORDINALS[number]} regime"


def days(count: int, period: str) -> str:
    return f"{ {1: 'one', 10: 'ten'}.get(count, count) } {period}{'s' * (int(count) != 1)}"


def figure(measure: str, level: float, horizon: int, period: str) -> str:
    return f"{MEASURE_TITLES[measure]}, {confidence(level)}, {days(horizon, period)}"


def _regressor(name: str) -> str:
    plain = name.removesuffix("_squared")
    return (
        "the square of " * (plain != name) + _RANGES[plain]
        if plain in _RANGES
        else name.replace("_", " ")
    )


def quantity(label: str, verdict: Verdict, period: str = DAY) -> str:
    """The words for a summary's row, such as `beta[1]` or `value_at_risk[0.01, 10 days]`."""
    name, _, inside = label.removesuffix("]").rpartition("[") if "[" in label else (label, "", "")
    indices = inside.removesuffix(" days").split(", ") if inside else []
    if name in MEASURE_TITLES:
        text = figure(name, float(indices[0]), int((*indices, "1")[1]), period)
        return text[0].lower() + text[1:]
    regimes = [regime(verdict, int(x)) for x in indices]
    if name == "transition":
        if regimes[0] == regimes[1]:
            return f"chance of staying in the {regimes[0]}"
        return f"chance of moving from the {regimes[0]} to the {regimes[1]}"
    effects = [
        x.format(_regressor(name.removeprefix(p)))
        for p, x in _PREFIXES.items()
        if name.startswith(p)
    ]
    known = _QUANTITIES.get(name, "").format(period=period)
    words = known or (*effects, name.replace("_", " "))[0]
    return f"{words} in the {regimes[0]}" if regimes and verdict.kind != "single" else words


def capital(text: str) -> str:
    return text[:1].upper() + text[1:]


def _each(names: str | list[str], words: Callable[[str], str]) -> str:
    return " and ".join(map(words, [names] if isinstance(names, str) else names))


def _law(name: str) -> str:
    plain = name.removeprefix("skew_")
    return "skewed " * (plain != name) + _LAWS.get(plain, plain)


def model(definition: Definition) -> str:
    spec = definition.spec
    options = definition.options
    rule = _RULES.get(options["switching"], "")
    parts = [
        _each(options["variance"], lambda x: _VARIANCES.get(x, x.upper())),
        f"{spec.regimes} regimes {rule}" if spec.regimes > 1 else "one regime",
        f"{_each(options['distribution'], _law)} errors",
        f"{_MEANS.get(spec.mean, spec.mean)} mean" + " by regime" * spec.switching_mean,
        *(
            f"{kind} {' and '.join(_QUANTITIES.get(x, x) for x in options[kind])}"
            for kind in ("shared", "fixed")
            if kind in options
        ),
        *(
            f"{_each(options[name], _regressor)} in the {what}"
            for name, what in (
                ("covariates", "changes of regime"),
                ("variance_regressors", "variance"),
                ("persistence_regressors", "persistence"),
                ("mean_regressors", "mean"),
            )
            if options.get(name)
        ),
        spec.scheduled and f"a factor for {_each(list(spec.scheduled), _regressor)}",
        spec.in_mean and f"the {spec.in_mean} in the mean",
        _STARTS.get(spec.init),
        spec.explosive and "regimes that may be explosive",
        spec.given_transitions and "given chances of changing regime",
        definition.tail and "Pareto tails",
        definition.prior.origin()
        or _PRIORS.get(str(options["priors"]), "priors of the user's own"),
    ]
    return ", ".join(str(part) for part in parts if part)
