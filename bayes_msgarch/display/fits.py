"""Models, fits and forecasts, for reading."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..data.dates import show
from ..inference.criteria import from_maximum
from ..inference.estimate import Estimate
from ..inference.tables import summary_table
from ..model.definition import Definition
from .layout import Display
from .tables import number, percent


def regime_name(regime: int, regimes: int) -> str:
    ends = (
        {0: " (calmest)", regimes - 1: " (most turbulent)"}
        if regimes > 2
        else {0: " (calm)", 1: " (turbulent)"}
    )
    return f"regime {regime}" + ends.get(regime, "") * (regimes > 1)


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
        f"{spec.mean} mean" + " by regime" * spec.switching_mean,
        spec.init == "unconditional" and "unconditional start",
        *(f"{x} {' and '.join(options[x])}" for x in ("shared", "fixed") if x in options),
        spec.explosive and "may be explosive",
        spec.given_transitions and "given transitions",
        spec.covariates and f"transitions on {' and '.join(spec.covariates)}",
        definition.tail and f"Pareto tails ({definition.tail}, {percent(definition.tail_share)})",
    ]
    return ", ".join(str(part) for part in parts if part)


def model_facts(definition: Definition) -> dict[str, str]:
    return {"Model": structure(definition), "Priors": str(definition.options["priors"])}


def model(definition: Definition) -> Display:
    prior = definition.prior
    rows = {}
    marginals = dict(prior.items())
    for slot in prior.spec.slots:
        if slot.fixed is not None:
            rows[slot.label] = (f"fixed at {slot.fixed:g}", "")
            continue
        unit = ("", " s", " s²")[slot.parameter.power or 0]
        given = dict(marginals[slot].hyperparameters)
        ends = [
            number(given[x]) if x in given else number(end) + unit * bool(end)
            for x, end in zip(("lower", "upper"), slot.parameter.limits, strict=True)
        ]
        rows[slot.label] = (marginals[slot].describe(unit), " to ".join(ends))
    for k, weights in enumerate(prior.concentration):
        rows[f"transition[{k}]"] = (f"Dirichlet({', '.join(map(number, weights))})", "0 to 1")
    table = pd.DataFrame(
        list(rows.values()), pd.Index(list(rows), name="parameter"), ["prior", "limits"]
    )
    return Display(
        [
            model_facts(definition),
            table,
            "s is the standard deviation of the returns."
            + " Each regime is also held stationary." * (not prior.spec.explosive)
            + " No regime's long-run variance may pass half the largest squared return."
            * bool(prior.capped),
        ]
    )


def fit_facts(estimate: Estimate) -> dict[str, str]:
    facts = model_facts(estimate.definition) | {"Data": span(estimate.observed.returns.index)}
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
    elif "stale_pareto_k" in record:
        facts["Updated"] = (
            f"refitted, as the old draws had Pareto k {record['stale_pareto_k']:.2f} and "
            f"{record['stale_effective_draws']:,.0f} effective draws"
        )
    return facts | {
        "Sampling": f"{record['sampler']}, {size}, seed {record['random_seed']}; best {height}",
        "Chains": (
            f"{state}: largest R-hat {record['max_r_hat']:.3f}, smallest bulk ESS "
            f"{record['min_ess_bulk']:,.0f}"
        ),
    }


def estimates(estimate: Estimate) -> pd.DataFrame:
    table = summary_table(estimate, (0.05, 0.95))
    if not estimate.sampled:
        return table.filter(["mean", "se"]).rename(columns={"mean": "value"})
    table = table.drop(columns=["mcse_mean", "ess_tail"]).round({"ess_bulk": 0})
    return table.rename(columns={"lower": "5%", "upper": "95%"})


def fit(estimate: Estimate) -> Display:
    return Display([fit_facts(estimate), estimates(estimate)])


def forecast(result: xr.Dataset) -> Display:
    return Display(
        [
            part
            for days in result["horizon"].to_numpy()
            for part in _one_horizon(result.sel(horizon=[days]))
        ]
    )


def _one_horizon(result: xr.Dataset) -> list[Any]:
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
    chances = day["regime_probability"].to_numpy()
    spread = "scale" if "scale" in day else "volatility"
    stretch = f"the {days} days to " * (days > 1)
    facts = {
        "Forecast": (
            f"for {stretch}{show(result['time'].to_index()[0])}, {result.attrs['position']} "
            "position, in the units of the returns"
        ),
        **({spread.capitalize(): number(day[spread].item())} if spread in day else {}),
        "Regimes": ", ".join(
            f"{regime_name(k, len(chances))} {p:.1%}" for k, p in enumerate(chances)
        ),
    }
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
