"""Models, fits and forecasts, for reading."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..data.dates import period_of, show
from ..inference.criteria import from_maximum
from ..inference.estimate import Estimate
from ..inference.options import IMPORTANCE
from ..inference.regimes import Verdict, judge_regimes
from ..inference.summary import summary_table
from ..model.definition import Definition
from .layout import Display
from .tables import number, percent


def span(index: pd.Index, what: str = "returns") -> str:
    return f"{len(index):,} {what}, {show(index[0])} to {show(index[-1])}"


def joined(names: str | Sequence[str]) -> str:
    return names if isinstance(names, str) else "+".join(names)


def structure(definition: Definition) -> str:
    spec = definition.spec
    options = definition.options
    parts = [
        f"{spec.regimes} regimes ({spec.switching})" if spec.regimes > 1 else "1 regime",
        f"{joined(options['variance'])} variance",
        f"{joined(options['distribution'])} innovations",
        f"{spec.mean} mean" + " by regime" * bool(options.get("switching_mean")),
        spec.variance_regressors and f"{' and '.join(spec.variance_regressors)} in the variance",
        spec.persistence_regressors
        and f"{' and '.join(spec.persistence_regressors)} in the persistence",
        spec.mean_regressors and f"{' and '.join(spec.mean_regressors)} in the mean",
        spec.in_mean and f"{spec.in_mean} in the mean",
        spec.scheduled and f"scheduled {' and '.join(spec.scheduled)}",
        spec.init != "sample" and f"{spec.init} start",
        *(f"{x} {' and '.join(options[x])}" for x in ("shared", "fixed") if x in options),
        spec.explosive and "may be explosive",
        spec.given_transitions and "given transitions",
        spec.covariates and f"transitions on {' and '.join(spec.covariates)}",
        definition.tail and f"Pareto tails ({definition.tail}, {percent(definition.tail_share)})",
    ]
    return ", ".join(str(part) for part in parts if part)


def priors_name(definition: Definition) -> str:
    return definition.prior.origin() or str(definition.options["priors"])


def model_facts(definition: Definition) -> dict[str, str]:
    return {"Model": structure(definition), "Priors": priors_name(definition)}


def model(definition: Definition) -> Display:
    prior = definition.prior
    rows = [
        (x.label, *(prior.describe(x) if x.fixed is None else (f"fixed at {x.fixed:g}", "")))
        for x in prior.spec.slots
    ]
    for k, weights in enumerate(prior.concentration):
        listed = ", ".join(f"{weight:g}" for weight in weights)
        rows.append((f"transition[{k}]", f"Dirichlet({listed})", "0 to 1"))
    table = pd.DataFrame(rows, columns=["parameter", "prior", "limits"]).set_index("parameter")
    sentences = ["s is the standard deviation of the returns."]
    if prior.spec.regressors:
        sentences += [
            "A regressor's coefficient is stated for s = 1 and a regressor of mean size 1."
        ]
    sentences += prior.remarks()
    if prior.capped:
        sentences += ["No regime's long-run variance may pass half the largest squared return."]
    return Display([model_facts(definition), table, " ".join(sentences)])


def fit_facts(estimate: Estimate, full: bool = True) -> dict[str, str]:
    """What a result rests on. Only the `full` form has the priors and the sampler."""
    facts = {"Model": structure(estimate.definition)}
    if full:
        facts |= (
            model_facts(estimate.definition) if estimate.knows_prior else {"Priors": "not known"}
        )
    facts["Data"] = span(estimate.observed.returns.index)
    height = f"log-likelihood {estimate.log_likelihood:.2f}"
    if estimate.converged is None:
        return facts | {"Fixed": height}
    state = "converged" if estimate.converged else "NOT CONVERGED"
    if not estimate.sampled:
        criteria = from_maximum(estimate.filter)
        scores = f"AIC {criteria['aic']:.1f}, BIC {criteria['bic']:.1f}"
        return facts | {"Maximum": f"{state}: {height}, {scores}"}
    record = estimate.record
    size = f"{estimate.chains} x {estimate.filter.count // estimate.chains:,} draws"
    if "reweighted_days" in record:
        facts["Updated"] = (
            f"reweighted by the last {record['reweighted_days']} returns: Pareto k "
            f"{record['pareto_k']:.2f}, {record['effective_draws']:,.0f} effective draws"
        )
    elif "stale_ceiling" in record:
        facts["Updated"] = "refitted, as a record return raised the variance ceiling"
    elif "stale_pareto_k" in record:
        facts["Updated"] = (
            f"refitted, as the old draws had Pareto k {record['stale_pareto_k']:.2f} and "
            f"{record['stale_effective_draws']:,.0f} effective draws"
        )
    if full:
        facts["Sampling"] = (
            f"{record['sampler']}, {size}, seed {record['random_seed']}; best {height}"
        )
    if record["sampler"] == IMPORTANCE:
        own = (estimate.original or estimate).record
        weights = f"Pareto k {own['pareto_k']:.2f}, {own['min_ess_bulk']:,.0f} effective draws"
        return facts | {"Weights": f"{state}: {weights}"}
    if "replaced" in record:
        facts["Sampler"] = "NUTS, as importance sampling gave poor weights"
    return facts | {
        "Chains": (
            f"{state}: largest R-hat {record['max_r_hat']:.3f}, smallest bulk ESS "
            f"{record['min_ess_bulk']:,.0f}"
        ),
    }


def estimates(estimate: Estimate) -> pd.DataFrame:
    table = summary_table(estimate, (0.05, 0.95))
    if not estimate.sampled:
        return table.filter(["mean", "se", "robust_se"]).rename(columns={"mean": "value"})
    table = table.drop(columns=["mcse_mean", "ess_tail"]).round({"ess_bulk": 0})
    return table.rename(columns={"lower": "5%", "upper": "95%"})


def fit(estimate: Estimate) -> Display:
    verdict = [f"Regimes: {judge_regimes(estimate)}"] if estimate.filter.spec.regimes > 1 else []
    return Display([fit_facts(estimate), *verdict, estimates(estimate)])


def forecast(result: xr.Dataset, estimate: Estimate) -> Display:
    verdict = judge_regimes(estimate)
    period = period_of(estimate.observed.returns.index)
    parts = [
        part
        for days in result["horizon"].to_numpy()
        for part in _one_horizon(result.sel(horizon=[days]), verdict, period)
    ]
    return Display([*parts, *[f"Regimes: {verdict}"] * (estimate.filter.spec.regimes > 1)])


def _one_horizon(result: xr.Dataset, verdict: Verdict, period: str) -> list[Any]:
    day = result.isel(horizon=0)
    days = result["horizon"].item()
    columns = {}
    for title, name in (("VaR", "value_at_risk"), ("ES", "expected_shortfall")):
        centre, lower, upper = (day[name + end].to_numpy() for end in ("", "_lower", "_upper"))
        columns[title] = centre
        columns[f"{percent(result.attrs['credible'])} credible {title}"] = np.array(
            [f"{number(a)} to {number(b)}" for a, b in zip(lower, upper, strict=True)]
        )
        if days > 1:
            columns[f"{title} error"] = day[f"{name}_mcse"].to_numpy()
    table = pd.DataFrame(
        columns, pd.Index([percent(x) for x in day["level"].to_numpy()], name="level")
    )
    spread = "scale" if "scale" in day else "volatility"
    stretch = f"the {days} {period}s to " * (days > 1)
    facts = {
        "Forecast": (
            f"for {stretch}{show(result['time'].to_index()[0])}, {result.attrs['position']} "
            "position, in the units of the returns"
        ),
        **({spread.capitalize(): number(day[spread].item())} if spread in day else {}),
    }
    if "regime_probability" in day:
        chances = enumerate(day["regime_probability"].to_numpy())
        facts["Regimes"] = ", ".join(f"{verdict.name(k)} {p:.1%}" for k, p in chances)
    if events := str(day.coords.get("events", xr.DataArray("")).item()):
        facts["Events"] = events
    if (given := result.attrs.get("given_regime")) is not None:
        facts["Scenario"] = f"the next {period} is in {verdict.name(given)}"
    return [facts, table]


def comparison(fits: Mapping[str, Estimate], table: pd.DataFrame) -> Display:
    first = next(iter(fits.values()))
    cells = table["estimate"].map(number) + table["shift"].map(lambda x: f" ({x:+.2f})" * bool(x))
    wide = pd.DataFrame({name: cells.xs(name, level="prior") for name in fits})
    facts = {"Model": structure(first.definition), "Data": span(first.observed.returns.index)}
    if failed := [name for name, each in fits.items() if not each.converged]:
        facts["NOT CONVERGED"] = ", ".join(failed)
    return Display(
        [
            facts,
            wide,
            "In brackets: the shift from the first prior, in its posterior standard deviations.",
        ]
    )


def model_comparison(
    fits: Mapping[str, Estimate], table: pd.DataFrame, notes: list[str]
) -> Display:
    best, second = table["log_evidence"].nlargest(2).index
    gap = -table.loc[second, "log_bayes_factor"]
    # Kass and Raftery's (1995) scale.
    words = ("hardly any", "positive", "strong", "very strong")[np.searchsorted([1, 3, 5], gap)]
    probability = table.loc[best, "probability"]
    answer = (
        f"The evidence is highest for {best}, with probability {probability:.1%}. "
        f"Against {second}, the log Bayes factor is {gap:.1f}, which is {words} evidence."
    )
    facts = {
        name: f"{structure(x.definition)}; priors {priors_name(x.definition)}"
        for name, x in fits.items()
    }
    facts["Data"] = span(fits[best].observed.returns.index)
    shown = table.astype(object)
    for name in ("log_evidence", "dic", "waic", "looic"):
        shown[name] = table[name].map("{:,.1f}".format)
    return Display([answer, *(f"Warning: {note}" for note in notes), facts, shown])
