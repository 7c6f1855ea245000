"""Models, fits and forecasts as they are printed."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import pandas as pd
import xarray as xr

from .data.dates import period_of, show
from .document.parts import Document, Part
from .document.words import confidence, counted, number, percent
from .inference.criteria import from_maximum
from .inference.estimate import LOG_PRIOR, Estimate
from .inference.options import IMPORTANCE
from .inference.regimes import Description, describe_regimes
from .inference.summary import summary_table
from .inference.verdict import judge_regimes
from .model.automatic import EARNINGS, Ingredients
from .model.definition import Definition
from .model.events import CYCLES, TIME_OF_DAY, WEEKDAY
from .model.specification import Specification

MORE = "--full prints the full tables."
_CYCLES = {WEEKDAY: "the day of the week", TIME_OF_DAY: "the hour of the day"}


def span(index: pd.Index, what: str = "returns") -> str:
    return f"{len(index):,} {what}, {show(index[0])} to {show(index[-1])}"


def joined(names: object) -> str:
    """The name of an equation or a law, or those of each regime's."""
    return "+".join(map(str, names)) if isinstance(names, list | tuple) else str(names)


# A model


def structure(definition: Definition) -> str:
    spec, options = definition.spec, definition.options
    parts = [
        f"{spec.regimes} regimes ({spec.switching})" if spec.regimes > 1 else "1 regime",
        f"{joined(options['variance'])}{orders(spec)} variance",
        f"{joined(options['distribution'])} innovations",
        f"{spec.mean} mean by regime" if options.get("switching_mean") else f"{spec.mean} mean",
    ]
    for names, place in (
        ((*spec.variance_regressors, *spec.equation_columns), "variance"),
        (spec.persistence_regressors, "persistence"),
        (spec.mean_regressors, "mean"),
    ):
        if names:
            parts.append(f"{' and '.join(names)} in the {place}")
    if spec.in_mean:
        parts.append(f"{spec.in_mean} in the mean")
    if spec.scheduled:
        parts.append(f"scheduled {' and '.join(spec.scheduled)}")
    if spec.init != "sample":
        parts.append(f"{spec.init} start")
    parts += [f"{x} {' and '.join(options[x])}" for x in ("shared", "fixed") if x in options]
    if spec.explosive:
        parts.append("may be explosive")
    if spec.given_transitions:
        parts.append("given transitions")
    if spec.covariates:
        parts.append(f"transitions on {' and '.join(spec.covariates)}")
    if definition.tail:
        parts.append(f"Pareto tails ({definition.tail}, {percent(definition.tail_share)})")
    return ", ".join(parts)


def orders(spec: Specification) -> str:
    return "" if spec.order == (1, 1) else "({},{})".format(*spec.order)


def priors_name(definition: Definition) -> str:
    return definition.prior.origin() or str(definition.options["priors"])


def model_facts(definition: Definition) -> dict[str, str]:
    return {"Model": structure(definition), "Priors": priors_name(definition)}


def model(definition: Definition) -> Document:
    prior = definition.prior
    rows = [
        (x.label, *(prior.describe(x) if x.fixed is None else (f"fixed at {x.fixed:g}", "")))
        for x in prior.spec.slots
    ]
    transitions = prior.spec.transitions
    for k, weights in enumerate(prior.concentration):
        if columns := transitions.rows.get(k):
            listed = ", ".join(f"{weights[j]:g}" for j in columns)
            rows.append(
                (f"transition[{k}]", f"Dirichlet({listed})", f"0 to {transitions.room(k):g}")
            )
    for (i, j), value in np.ndenumerate(transitions.fixed):
        if not np.isnan(value):
            rows.append((f"transition[{i}, {j}]", f"fixed at {value:g}", ""))
    table = pd.DataFrame(rows, columns=["parameter", "prior", "limits"]).set_index("parameter")
    sentences = ["s is the standard deviation of the returns."]
    if prior.spec.regressors:
        sentences += [
            "A regressor's coefficient is stated for s = 1 and a regressor of mean size 1."
        ]
    sentences += prior.remarks()
    if prior.capped:
        sentences += ["No regime's long-run variance may pass half the largest squared return."]
    return Document([model_facts(definition), table, " ".join(sentences)])


# A fit


def fit(members: Mapping[str, Estimate], ingredients: Ingredients | None) -> Document:
    parts: list[Part] = [fit_facts(members, ingredients)]
    for name, estimate in members.items():
        if ingredients is None:
            parts += [*_regimes(estimate), estimates(estimate)]
        else:
            parts += [{"Member": name}, estimates(estimate).filter(["mean", "5%", "95%"])]
    return Document(parts)


def brief_fit(estimate: Estimate) -> list[Part]:
    """One posterior in about a screen, with the answer first."""
    answer = "The fit has converged." if estimate.converged else "The fit has NOT CONVERGED."
    if estimate.filter.spec.regimes > 1:
        answer += f" Its regimes are {judge_regimes(estimate)}"
    table = estimates(estimate).filter(["mean", "5%", "95%", "value", "se"])
    parameters = [x for x in table.index if x.partition("[")[0] in estimate.filter.draws]
    return [answer, table.loc[parameters], _estimate_facts(estimate, full=False), MORE]


def _regimes(estimate: Estimate) -> list[Part]:
    return [f"Regimes: {judge_regimes(estimate)}"] if estimate.filter.spec.regimes > 1 else []


def estimates(estimate: Estimate) -> pd.DataFrame:
    table = summary_table(estimate, (0.05, 0.95))
    if not estimate.sampled:
        return table.filter(["mean", "se", "robust_se"]).rename(columns={"mean": "value"})
    table = table.drop(columns=["mcse_mean", "ess_tail"]).round({"ess_bulk": 0})
    return table.rename(columns={"lower": "5%", "upper": "95%"})


def fit_facts(
    members: Mapping[str, Estimate], ingredients: Ingredients | None, full: bool = True
) -> dict[str, str]:
    """What a result rests on. Only the `full` form has one model's priors and sampler."""
    lead = next(iter(members.values()))
    mended = {}
    if len(repairs := lead.observed.repairs):
        mended["Mended"] = f"{counted(len(repairs), 'row')}, the last at {repairs.index[-1]}"
    if ingredients is None:
        return _estimate_facts(lead, full) | mended
    pooled = "one regime and lasting regimes, pooled" if len(members) > 1 else "one regime"
    state = "converged" if all(x.converged for x in members.values()) else "NOT CONVERGED"
    draws = min(x.record["min_ess_bulk"] for x in members.values())
    events = lead.observed.events
    return {
        "Model": f"automatic: {pooled}",
        "Priors": priors_name(lead.definition),
        "Data": span(lead.observed.returns.index),
        **mended,
        "Used": used(ingredients),
        "Would help": would_help(ingredients, bool(events and events.members)) or "nothing more",
        "Sampling": f"{state}, with at least {draws:,.0f} effective draws",
    }


def _estimate_facts(estimate: Estimate, full: bool) -> dict[str, str]:
    facts = {"Model": structure(estimate.definition)}
    if full:
        unknown = "those of a PyMC model" if LOG_PRIOR in estimate.statistics else "not known"
        facts |= model_facts(estimate.definition) if estimate.knows_prior else {"Priors": unknown}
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


def used(ingredients: Ingredients) -> str:
    """What the automatic forecaster took from the data."""
    items = ["closes"]
    if ingredients.ranges:
        items += ["highs", "lows"]
    if ingredients.market:
        items.append("the market")
    items += [_CYCLES.get(x, f"the dates of {x.replace('_', ' ')}") for x in ingredients.scheduled]
    return f"{', '.join(items[:-1])} and {items[-1]}" if len(items) > 1 else items[0]


def would_help(ingredients: Ingredients, is_book: bool) -> str:
    """What the data lack, the most useful first."""
    lacking = []
    has_dates = any(x not in CYCLES for x in ingredients.scheduled)
    if not has_dates and WEEKDAY not in ingredients.scheduled:
        lacking.append(f"the dates of any {EARNINGS} or other events")
    if not (ingredients.ranges or ingredients.left_out or is_book):
        lacking.append("highs and lows")
    if not ingredients.market:
        lacking.append("a market index, or many series together")
    return ", and ".join(lacking)


# A forecast


def forecast(result: xr.Dataset, lead: Estimate) -> list[Part]:
    """The answer in a sentence, and then each horizon's table."""
    period = period_of(lead.observed.returns.index)
    first = result.isel(horizon=0, level=0)
    answer = (
        f"For {_stretch(result, period)}, the {confidence(first['level'].item())} VaR is a return "
        f"of {number(first['value_at_risk'].item())}, and the ES is "
        f"{number(first['expected_shortfall'].item())}."
    )
    if events := result.attrs.get("events"):
        answer += f" The horizon holds {events}."
    parts: list[Part] = [answer]
    regimes = describe_regimes(lead)
    for days in result["horizon"].to_numpy():
        parts += _one_horizon(result.sel(horizon=[days]), regimes, period)
    if regimes.kind != "single":
        parts.append(f"Regimes: {regimes.reason}")
    return parts


def _stretch(result: xr.Dataset, period: str) -> str:
    """The days of a forecast's first horizon."""
    days, last = result["horizon"][0].item(), show(result["time"].to_index()[0])
    if days == 1:
        return last
    return f"the {days} {period}s to {last}" if result.attrs["cumulative"] else f"{last} alone"


def _one_horizon(result: xr.Dataset, regimes: Description, period: str) -> list[Part]:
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
    facts = {
        "Forecast": f"for {_stretch(result, period)}, {result.attrs['position']} position, in the "
        "units of the returns"
    }
    if spread in day:
        facts[spread.capitalize()] = number(day[spread].item())
    if "regime_probability" in day:
        chances = enumerate(day["regime_probability"].to_numpy())
        facts["Regimes"] = ", ".join(f"{regimes.name(k)} {p:.1%}" for k, p in chances)
    if events := str(day.coords.get("events", xr.DataArray("")).item()):
        facts["Events"] = events
    if (given := result.attrs.get("given_regime")) is not None:
        facts["Scenario"] = f"the next {period} is in {regimes.name(given)}"
    return [facts, table]
