"""The default fit on the S&P sample and two shorter windows, over several seeds. Five minutes.

For comparison, nutpie samples the same posterior, without jumps, for 4 x 1,000 draws.
"""

from __future__ import annotations

import time
import warnings

import nutpie
import pandas as pd
from common import machine, sp_sample

import bayes_msgarch as bm
from bayes_msgarch.inference.diagnostics import Convergence

SEEDS = range(1, 7)
MODEL = bm.MSGARCH()


def own(returns: pd.Series, sampler: str, seed: int) -> dict[str, float]:
    start = time.perf_counter()
    fit = MODEL.fit(returns, sampler, random_seed=seed, progressbar=False)
    seconds, posterior = time.perf_counter() - start, fit.idata["posterior"]
    found = {name: posterior.attrs[name] for name in ("converged", "max_r_hat", "min_ess_bulk")}
    var = fit.forecast(0.01)["value_at_risk"].item()
    return found | {"seconds": seconds, "draws": posterior.sizes["draw"], "var": var}


def by_nutpie(compiled: object, seed: int) -> dict[str, float]:
    start = time.perf_counter()
    idata = nutpie.sample(compiled, chains=4, seed=seed, target_accept=0.9, progress_bar=False)
    seconds = time.perf_counter() - start
    values = {name: idata["posterior"][name].to_numpy() for name in MODEL.definition.spec.dims}
    found = Convergence.of({name: x.reshape(-1, *x.shape[2:]) for name, x in values.items()}, 4)
    return found.record() | {"seconds": seconds, "draws": 1000}


def main() -> None:
    print(machine())
    warnings.simplefilter("ignore", bm.ConvergenceWarning)
    own(sp_sample()[:300], "nuts", 0)  # so that no timed fit compiles
    rows = []
    for days in (1490, 1999, 2251):
        returns = sp_sample()[:days]
        compiled = nutpie.compile_pymc_model(MODEL.build(returns))
        for seed in SEEDS:
            runs = {sampler: own(returns, sampler, seed) for sampler in ("nuts", "ram")}
            runs["nutpie"] = by_nutpie(compiled, seed)
            rows += [{"days": days, "sampler": name, **row} for name, row in runs.items()]
    table = (
        pd.DataFrame(rows)
        .groupby(["days", "sampler"], sort=False)
        .agg(
            converged=("converged", "sum"),
            worst_r_hat=("max_r_hat", "max"),
            least_ess=("min_ess_bulk", "min"),
            median_seconds=("seconds", "median"),
            most_draws=("draws", "max"),
            var_mean=("var", "mean"),
            var_sd=("var", "std"),
        )
    )
    print(f"Of {len(SEEDS)} seeds:\n{table.round(4).to_string()}")


if __name__ == "__main__":
    main()
