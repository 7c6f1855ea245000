"""Equations and laws as a user would write them."""

import numpy as np
import pytensor.tensor as pt

import bayes_msgarch as bm

OMEGA = bm.Parameter("omega", (0, 100), start=(0.005, 0.3), power=2)
ALPHA = bm.Parameter("alpha", (0, 1), start=(0.01, 0.15))
BETA = bm.Parameter("beta", (0, 1), start=(0.5, 0.99))
MONTHS = 6


class Gjr(bm.Variance):
    parameters = (OMEGA, ALPHA, bm.Parameter("gamma", (0, 10), start=(0.02, 0.4)), BETA)

    def step(self, values, lagged, residual):
        reaction = values["alpha"] + values["gamma"] * (residual < 0)
        news = values["omega"] + reaction * residual**2
        return {"variance": news + values["beta"] * lagged["variance"]}


class Nagarch(bm.Variance):
    parameters = (OMEGA, ALPHA, bm.Parameter("shift", (-3, 3)), BETA)

    def step(self, values, lagged, residual):
        news = (residual - values["shift"] * pt.sqrt(lagged["variance"])) ** 2
        memory = values["beta"] * lagged["variance"]
        return {"variance": values["omega"] + values["alpha"] * news + memory}

    def persistence(self, values):
        return values["alpha"] * (1 + values["shift"] ** 2) + values["beta"]


class LogGarch(bm.Variance):
    """EGARCH, whose intercept has no power of the returns as its unit."""

    parameters = (
        bm.Parameter("omega", (-5, 5), start=(-0.5, 0.1)),
        bm.Parameter("alpha", (-1, 2), start=(0.05, 0.3)),
        bm.Parameter("gamma", (-1, 1), start=(-0.15, 0)),
        bm.Parameter("beta", (-1, 1), start=(0.8, 0.99)),
    )

    def step(self, values, lagged, residual):
        z = residual / pt.sqrt(lagged["variance"])
        news = values["alpha"] * (abs(z) - values["mean_absolute"]) + values["gamma"] * z
        log_variance = values["omega"] + news + values["beta"] * pt.log(lagged["variance"])
        return {"variance": pt.exp(log_variance)}


class Midas(bm.Variance):
    columns = tuple(f"month{k}" for k in range(1, MONTHS + 1))
    parameters = (
        bm.Parameter("m", (0, 10), start=(0.5, 2), power=2),
        bm.Parameter("theta", (-5, 5), start=(-1, 1)),
        bm.Parameter("w", (1, 20), start=(1.5, 6)),
        ALPHA,
        BETA,
    )

    def start(self, values, variance):
        return {"variance": variance, "slow": variance}

    def step(self, values, lagged, residual):
        weights = (1 - np.arange(1, MONTHS + 1) / (MONTHS + 1)) ** (values["w"] - 1)
        months = pt.stack([values[name] for name in self.columns])
        slow = values["m"] * pt.exp(values["theta"] * (weights * months).sum() / weights.sum())
        news = values["alpha"] * residual**2 + values["beta"] * lagged["variance"]
        fast = 1 - self.persistence(values) + news / lagged["slow"]
        return {"variance": slow * fast, "slow": slow}

    def persistence(self, values):
        return values["alpha"] + values["beta"]


class Student(bm.Law):
    parameters = (bm.Parameter("nu", (2.1, 100), start=(4, 30)),)

    def logpdf(self, z, values):
        nu = values["nu"]
        peak = pt.gammaln((nu + 1) / 2) - pt.gammaln(nu / 2) - pt.log(np.pi * (nu - 2)) / 2
        return peak - (nu + 1) / 2 * pt.log1p(z**2 / (nu - 2))


class Gumbel(bm.Law):
    """Skewed, without a parameter, and with a density that overflows far to the left."""

    def logpdf(self, z, values):
        stretch = np.pi / np.sqrt(6)
        x = stretch * z + np.euler_gamma
        return np.log(stretch) - x - pt.exp(-x)


class Hansen(bm.Law):
    """The skewed Student law of Hansen (1994), which `arch` has."""

    parameters = (*Student.parameters, bm.Parameter("lean", (-0.9, 0.9), start=(-0.3, 0.3)))

    def logpdf(self, z, values):
        nu, lean = values["nu"], values["lean"]
        a = 4 * lean * pt.exp(Student().logpdf(0.0, values)) * (nu - 2) / (nu - 1)
        b = pt.sqrt(1 + 3 * lean**2 - a**2)
        x = b * z + a
        return pt.log(b) + Student().logpdf(x / pt.switch(x < 0, 1 - lean, 1 + lean), values)
