"""Simulation-based calibration (Talts et al., 2018). About ten minutes on two cores.

Parameters are drawn from the prior and returns from them. If the posterior is right, the truth's
rank among the posterior draws is uniform, for each parameter and for the 1% VaR.
"""

from __future__ import annotations

import argparse
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
import pandas as pd
from common import machine, verdict
from scipy import stats

import bayes_msgarch as bm
from bayes_msgarch.data.observed import Observed
from bayes_msgarch.inference.diagnostics import free_by_label
from bayes_msgarch.inference.estimation import estimate_model
from bayes_msgarch.inference.options import Options
from bayes_msgarch.inference.regimes import relabelled
from bayes_msgarch.model.filtering import FilterBank
from bayes_msgarch.model.priors.base import draw_prior
from bayes_msgarch.risk.forecast import labelled_risk
from bayes_msgarch.risk.paths import pooled_paths
from bayes_msgarch.risk.predictive import by_draw

DAYS, KEPT, BINS = 300, 99, 10
SAMPLERS = ("nuts", "ram", "importance")
# Neither the prior nor the start may depend on the data, so omega has limits of its own.
PRIORS = bm.Priors("weak", omega={"mu": 0, "sigma": 0.5, "lower": 0.02, "upper": 1})
MODELS = {
    f"{switching}-{law}": bm.MSGARCH(2, "gjr", law, switching, priors=PRIORS, init="unconditional")
    for switching, law in (("haas", "student"), ("klaassen", "normal"), ("haas", "stable"))
}
# The same holds for the levels, whose lower limit keeps them clear of the floor.
LEVELS = bm.Priors(
    "persistent",
    level={"mu": 0, "sigma": [1, 4], "lower": 0.2, "upper": 20},
    transition={"stay": 100},  # so that most of these short series switch
)
MODELS["level-student"] = bm.MSGARCH(
    2, "gjr", "student", "level", priors=LEVELS, init="unconditional"
)
MODELS["one-regime"] = bm.MSGARCH(1, "gjr", "student", priors=PRIORS, init="unconditional")


def simulate(model: bm.MSGARCH, days: int, rng: np.random.Generator) -> FilterBank:
    """The first return is conditioned on, so it is a constant and not a draw."""
    while True:
        truth, first = draw_prior(model.definition.prior, 1, np.array([-1.0, 1.0]), rng), np.ones(1)
        start = FilterBank(model.definition.spec, truth, first)
        returns = np.append(first, pooled_paths(start, 1, days, rng, lambda x: x["returns"])[0])
        # Beyond this the variance floor would cut the prior. Choosing by the data biases no rank.
        if 0.01 < returns.var() < 20:
            return relabelled(FilterBank(start.spec, truth, returns))


def quantities(source: FilterBank) -> dict[str, np.ndarray]:
    found = free_by_label(source.spec, source.draws)
    for name in ("transition[0, 1]", "transition[1, 0]"):  # the rows sum to 1
        found.pop(name, None)
    risk = labelled_risk(by_draw(source), np.array([0.01]), 1)
    return found | {"value_at_risk": risk["value_at_risk[0.01]"]}


def ranks(model: bm.MSGARCH, sampler: str, seed: int, days: int = DAYS, **options: int) -> dict:
    truth = simulate(model, days, np.random.default_rng([seed, len(sampler)]))
    settings = {"draws": 250, "tune": 300, "cores": 1, "progressbar": False} | options
    chosen = Options.check(sampler, **settings, random_seed=seed)
    drawn = estimate_model(model.definition, Observed(pd.Series(truth.returns)), chosen)
    kept = np.linspace(0, drawn.filter.count - 1, KEPT).astype(int)
    true = quantities(truth)
    return {name: int(np.sum(x[kept] < true[name])) for name, x in quantities(drawn.filter).items()}


def uniformity(table: pd.DataFrame, bins: int = BINS) -> pd.Series:
    """Each quantity's chi-squared p-value."""
    counts = (table * bins // (KEPT + 1)).apply(np.bincount, minlength=bins)
    return pd.Series(stats.chisquare(counts).pvalue, table.columns)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replications", type=int, default=200)
    parser.add_argument("--models", nargs="+", choices=list(MODELS), default=list(MODELS))
    parser.add_argument("--samplers", nargs="+", choices=SAMPLERS, default=SAMPLERS)
    arguments = parser.parse_args()
    seeds = range(arguments.replications)
    every = []
    print(machine())
    with ProcessPoolExecutor() as pool:
        for name in arguments.models:
            model = MODELS[name]
            for sampler in arguments.samplers:
                if sampler == "importance" and not name.startswith(("one", "level")):
                    continue  # NUTS would take over
                p = uniformity(pd.DataFrame(pool.map(partial(ranks, model, sampler), seeds)))
                every.append(p)
                print(
                    f"{name:16}{sampler:5} VaR p = {p['value_at_risk']:.3f}; {np.sum(p < 0.05)} of "
                    f"{len(p)} below 0.05; least {p.min():.4f}, for {p.idxmin()}",
                    flush=True,
                )
    p = pd.concat(every)
    print(f"Least of {len(p)}, after Bonferroni: {min(1, p.min() * len(p)):.3f}", end=", ")
    print(verdict(p.min() * len(p) > 0.05))


if __name__ == "__main__":
    main()
