"""What two variance regressors, or scheduled events, add to the cost of the gradient."""

from __future__ import annotations

import itertools
import time
import timeit
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from common import machine, verdict

import bayes_msgarch as bm
from bayes_msgarch.data.examples import load_bars
from bayes_msgarch.inference.modes import scattered_starts
from bayes_msgarch.inference.posterior import Posterior

TARGETS = {"ranges": 1.5, "events": 1.2}
BATCH = 100  # one thread takes it, and the samplers too call the kernel without Python
MODELS = {
    "one regime, TGARCH": bm.MSGARCH(1, "tgarch", "skew_student", mean="ar1"),
    "one regime, GARCH, normal": bm.MSGARCH(1, "garch", "normal"),
    "default": bm.MSGARCH(),
    "klaassen": bm.MSGARCH(switching="klaassen"),
    "level": bm.MSGARCH(2, "tgarch", "skew_student", "level", "ar1"),
}


def gradients(model: bm.MSGARCH) -> Callable[[], object]:
    """At the same kind of point for every model, since the time depends on the persistence."""
    bars = load_bars("nasdaq")[-2501:]
    returns = bm.log_returns(bars["close"]).to_numpy()
    regressors = bm.range_measures(bars, quiet=True)[list(model.variance_regressors)].to_numpy()
    if model.scheduled:
        regressors = 1.0 * (np.arange(len(returns)) % 63 == 0)[:, None]
    posterior = Posterior(model.definition.prior, returns, regressors if regressors.size else None)
    starts = scattered_starts(posterior, np.random.default_rng(0), BATCH)
    return posterior.at(np.resize(starts, (BATCH, starts.shape[1])))


def main() -> None:
    print(machine())
    additions = {
        "ranges": {"variance_regressors": ["fall", "parkinson"]},
        "events": {"scheduled": ["earnings"]},
    }
    for (added, options), (name, model) in itertools.product(additions.items(), MODELS.items()):
        larger = replace(model, **options)
        timers = [timeit.Timer(gradients(x), timer=time.process_time) for x in (model, larger)]
        rounds = [[timer.timeit(2) / (2 * BATCH) for timer in timers] for _ in range(15)]
        plain, dearer = np.min(rounds, axis=0)
        ratio = dearer / plain
        times = f"{plain * 1e6:5.0f} us, then {dearer * 1e6:5.0f} us"
        print(
            f"{added:8}{name:28}{times}: {ratio:.2f} times, {verdict(ratio <= TARGETS[added])}",
            flush=True,
        )


if __name__ == "__main__":
    main()
