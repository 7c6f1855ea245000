"""The distribution's log-density with its gradient, as PyMC's NUTS calls it, against the kernel.

Two-regime GJR-Student on the S&P sample. The parameters are flat variables without transforms, so
that no prior is timed. About a minute. With `samplers` as its argument, it compares the samplers
that `fit` offers instead, which takes some minutes.
"""

from __future__ import annotations

import sys
import time
import timeit
import warnings

import numpy as np
import pymc as pm
from common import machine, sp_sample, verdict
from likelihood import BATCH, PARAMETERS, TOTAL
from pymc.blocking import DictToArrayBijection

import bayes_msgarch as bm
from bayes_msgarch.engine.program import lower
from bayes_msgarch.model.likelihood import filter_graph

TARGET = 1.5
ROUNDS = 60


def through_pymc(model: bm.MSGARCH, returns: np.ndarray, changeable: bool, mode: str | None):
    with pm.Model() as built:
        values = {name: pm.Flat(name, shape=x.shape) for name, x in PARAMETERS.items()}
        observed = pm.Data("data", returns) if changeable else returns
        bm.MarkovSwitchingGARCH("returns", model, **values, observed=observed)
    function = built.logp_dlogp_function(ravel_inputs=True, mode=mode)
    function.set_extra_values({})
    point = DictToArrayBijection.map(PARAMETERS)
    return lambda: function(point)


def gradients(switching: str, returns: np.ndarray) -> None:
    model = bm.MSGARCH(switching=switching)
    kernel = lower(filter_graph, model.definition.spec).gradient(tuple(PARAMETERS), TOTAL)
    values = PARAMETERS | {"returns": returns, "sample_variance": np.array(returns.var())}
    # A batch leaves out Python, as the package's own sampler does.
    batch = values | {"sample_variance": np.full(BATCH, returns.var())}
    calls = {
        "array": through_pymc(model, returns, False, None),
        "pm.Data": through_pymc(model, returns, True, None),
        "array, Numba": through_pymc(model, returns, False, "NUMBA"),
    }
    expected = np.concatenate([x.ravel() for x in kernel(values).values()])
    for call in calls.values():
        np.testing.assert_allclose(np.hstack(call()), expected, rtol=1e-9)
    seconds = dict.fromkeys(calls, np.inf)
    bare = np.inf
    for _ in range(ROUNDS):  # in turns, and in processor time, so that other work matters little
        bare = min(bare, timeit.timeit(lambda: kernel(batch), timer=time.process_time, number=1))
        for name, call in calls.items():
            taken = timeit.timeit(call, timer=time.process_time, number=BATCH)
            seconds[name] = min(seconds[name], taken / BATCH)
    bare /= BATCH
    print(f"{switching:9}{'bare kernel':14}{bare * 1e6:6.0f} us")
    for name, each in seconds.items():
        ratio = each / bare
        print(f"{switching:9}{name:14}{each * 1e6:6.0f} us {ratio:5.2f} {verdict(ratio <= TARGET)}")


def samplers(returns: np.ndarray) -> None:
    """4 x 1,000 draws on one core, after a short fit that compiles what can be kept."""
    warnings.simplefilter("ignore", bm.ConvergenceWarning)
    options = {"cores": 1, "progressbar": False, "random_seed": 1}
    for sampler in ("nuts", "nutpie", "pymc"):
        bm.MSGARCH().fit(returns, sampler, draws=8, tune=8, chains=1, **options)
        began = time.process_time()
        fit = bm.MSGARCH().fit(returns, sampler, draws=1000, **options)
        seconds = time.process_time() - began
        record = fit.idata["posterior"].attrs
        print(
            f"{sampler:7}{seconds:6.1f} s, R-hat {record['max_r_hat']:.3f}, ESS "
            f"{record['min_ess_bulk']:.0f}, {record['min_ess_bulk'] / seconds:.1f} a second, "
            f"1% VaR {fit.forecast(0.01)['value_at_risk'].item():.3f}",
            flush=True,
        )


if __name__ == "__main__":
    print(machine())
    if sys.argv[1:] == ["samplers"]:
        samplers(sp_sample().to_numpy())
    else:
        for rule in ("haas", "gray", "klaassen"):
            gradients(rule, sp_sample().to_numpy())
