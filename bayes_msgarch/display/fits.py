"""Models and results for reading: the same content as text, for a terminal, and as HTML."""

from __future__ import annotations

import html
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..data.dates import show
from .tables import number, percent, to_html, to_text


@dataclass(frozen=True)
class Display:
    """Each part is a sentence, a dictionary of facts, or a table."""

    parts: list[str | dict[str, str] | pd.DataFrame]

    def text(self) -> str:
        def render(part: Any) -> str:
            if isinstance(part, dict):
                width = 2 + max(map(len, part))
                return "\n".join(f"{name:{width}}{value}" for name, value in part.items())
            return part if isinstance(part, str) else to_text(part)

        return "\n\n".join(map(render, self.parts))

    def html(self) -> str:
        def render(part: Any) -> str:
            if isinstance(part, dict):
                lines = (
                    f"<b>{html.escape(name)}:</b> {html.escape(x)}" for name, x in part.items()
                )
                return f"<p>{'<br>'.join(lines)}</p>"
            return f"<p>{html.escape(part)}</p>" if isinstance(part, str) else to_html(part)

        # Notebooks would otherwise take the dollars in a name for maths.
        return (
            f'<div class="tex2jax_ignore mathjax_ignore">{"".join(map(render, self.parts))}</div>'
        )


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


def structure(model: Any) -> str:
    parts = [
        f"{model.regimes} regimes ({model.switching})" if model.regimes > 1 else "1 regime",
        f"{joined(model.variance)} variance",
        f"{joined(model.distribution)} innovations",
        f"{model.mean} mean" + " by regime" * model.switching_mean,
        model.init == "unconditional" and "unconditional start",
        model.shared and f"shared {' and '.join(model.shared)}",
        model.fixed and f"fixed {' and '.join(model.fixed)}",
        model.explosive and "may be explosive",
        model.transition == "given" and "given transitions",
        model.covariates and f"transitions on {' and '.join(model.covariates)}",
        model.tail and f"Pareto tails ({model.tail}, {percent(model.tail_share)})",
    ]
    return ", ".join(filter(None, parts))


def model_facts(model: Any) -> dict[str, str]:
    return {"Model": structure(model), "Priors": str(model.priors)}


def model(model: Any) -> Display:
    prior = model._prior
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
            model_facts(model),
            table,
            "s is the standard deviation of the returns."
            + " Each regime is also held stationary." * (not model.explosive),
        ]
    )


def fit_facts(fit: Any) -> dict[str, str]:
    facts = model_facts(fit.model) | {"Data": span(fit.returns.index)}
    if fit.converged is None:
        return facts | {"Fixed": f"log-likelihood {fit.loglik:.2f}"}
    if not fit._sampled:
        state = "converged" if fit.converged else "NOT CONVERGED"
        return facts | {
            "Maximum": (
                f"{state}: log-likelihood {fit.loglik:.2f}, AIC {fit.aic:.1f}, BIC {fit.bic:.1f}"
            )
        }
    record = fit._record
    sizes = fit.idata["posterior"].sizes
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
        "Sampling": (
            f"{record['sampler']}, {sizes['chain']} x {sizes['draw']:,} draws, seed "
            f"{record['random_seed']}; best log-likelihood {fit.loglik:.2f}"
        ),
        "Chains": (
            f"{'converged' if fit.converged else 'NOT CONVERGED'}: largest R-hat "
            f"{record['max_r_hat']:.3f}, smallest bulk ESS {record['min_ess_bulk']:,.0f}"
        ),
    }


def estimates(fit: Any) -> pd.DataFrame:
    table = fit.summary()
    if not fit._sampled:
        return table.filter(["mean", "se"]).rename(columns={"mean": "value"})
    table = table.drop(columns=["mcse_mean", "ess_tail"]).round({"ess_bulk": 0})
    return table.rename(columns={"lower": "5%", "upper": "95%"})


def fit(fit: Any) -> Display:
    return Display([fit_facts(fit), estimates(fit)])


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


def comparison(result: Any) -> Display:
    table = result.summary()
    first = next(iter(result.fits.values()))
    cells = table["estimate"].map(number) + table["shift"].map(lambda x: f" ({x:+.2f})" * bool(x))
    wide = pd.DataFrame({name: cells.xs(name, level="prior") for name in result.fits})
    facts = {"Model": structure(first.model), "Data": span(first.returns.index)}
    if failed := [name for name, each in result.fits.items() if not each.converged]:
        facts["NOT CONVERGED"] = ", ".join(failed)
    return Display(
        [
            facts,
            wide,
            "In brackets: the shift from the first prior, in its posterior standard deviations.",
        ]
    )
