"""What a user's own class costs: the gradient of the log posterior, beside the built-in model's."""

from __future__ import annotations

from functools import partial

import numpy as np
import pytensor.tensor as pt
from common import best_times, machine, sp_sample, timed, verdict

import bayes_msgarch as bm
from bayes_msgarch.engine.precision import DOUBLE, SINGLE
from bayes_msgarch.inference.modes import find_modes
from bayes_msgarch.inference.posterior import Posterior

BATCH = 100  # since the samplers call a kernel without going through Python


class Gjr(bm.Variance):
    parameters = (
        bm.Parameter("omega", (0, 100), start=(0.005, 0.3), power=2),
        bm.Parameter("alpha", (0, 1), start=(0.01, 0.15)),
        bm.Parameter("gamma", (0, 10), start=(0.02, 0.4)),
        bm.Parameter("beta", (0, 1), start=(0.5, 0.99)),
    )

    def step(self, values, lagged, residual):
        reaction = values["alpha"] + values["gamma"] * (residual < 0)
        news = values["omega"] + reaction * residual**2
        return {"variance": news + values["beta"] * lagged["variance"]}


class Student(bm.Law):
    parameters = (bm.Parameter("nu", (2.1, 100), start=(4, 30)),)

    def logpdf(self, z, values):
        nu = values["nu"]
        peak = pt.gammaln((nu + 1) / 2) - pt.gammaln(nu / 2) - pt.log(np.pi * (nu - 2)) / 2
        return peak - (nu + 1) / 2 * pt.log(1 + z**2 / (nu - 2))


def gradients(regimes: int, switching: str, returns: np.ndarray) -> None:
    posteriors = {
        name: Posterior(bm.MSGARCH(regimes, x, switching=switching).definition.prior, returns)
        for name, x in (("built in", "gjr"), ("own", Gjr()))
    }
    points = np.tile(find_modes(posteriors["own"], np.random.default_rng(0))[0].centre, (BATCH, 1))
    for precision in (DOUBLE, SINGLE):
        seconds = best_times(
            {
                name: partial(x.kernels(precision)[1], {"point": points, **x.data})
                for name, x in posteriors.items()
            }
        )
        ratio = seconds["own"] / seconds["built in"]
        print(
            f"{regimes} regime(s), {switching}, {precision.real}: "
            f"{1e6 * seconds['built in'] / BATCH:.1f} us, and {ratio:.2f} times that as a class, "
            f"{verdict(ratio <= 1.2)}"
        )


def forecasts(returns: np.ndarray) -> None:
    """A law of one's own is integrated numerically, and drawn from by rejection."""
    for law in ("student", Student()):
        for _ in range(2):  # the first round compiles
            fit = bm.MSGARCH(distribution=law).fit(returns, random_seed=1, progressbar=False)
            seconds = [timed(fit.forecast, horizon=days)[1] for days in (1, 10)]
        print(f"{fit.model.distribution!r}: one day {seconds[0]:.2f} s, ten {seconds[1]:.2f} s")


def main() -> None:
    print(machine())
    returns = sp_sample().to_numpy()
    for regimes, switching in ((1, "haas"), (2, "haas"), (2, "klaassen")):
        gradients(regimes, switching, returns)
    forecasts(returns)


if __name__ == "__main__":
    main()
