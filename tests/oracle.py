"""The model once more, slowly, in NumPy and SciPy. It shares no code with the package."""

import itertools
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import integrate, stats

REFERENCE = Path(__file__).parent / "reference"
QUICK = {"draws": 60, "tune": 60, "chains": 2, "random_seed": 3, "progressbar": False}


def symmetric_law(name, nu=None):
    if name == "normal":
        return stats.norm()
    family = {"student": stats.t, "ged": stats.gennorm}[name]
    return family(nu, scale=1 / family(nu).std())


def integral(function, low, high, kink=0.0):
    edges = [low, *[kink] * bool(low < kink < high), high]
    pieces = itertools.pairwise(edges)
    return sum(integrate.quad(function, a, b, epsabs=1e-13, epsrel=1e-12)[0] for a, b in pieces)


def density(name, nu=None, xi=1.0):
    """The standardised density, and the point at which its two halves meet."""
    base = symmetric_law(name.removeprefix("skew_"), nu)
    if xi == 1:
        return base.pdf, 0.0
    mean = 2 * integral(lambda x: x * base.pdf(x), 0, np.inf) * (xi - 1 / xi)
    deviation = np.sqrt((xi**3 + xi**-3) / (xi + 1 / xi) - mean**2)

    def pdf(z):
        x = mean + deviation * z
        return 2 * deviation / (xi + 1 / xi) * base.pdf(x / xi ** np.sign(x))

    return pdf, -mean / deviation


RANGES = {
    "arch": {"omega": (0.3, 1.5), "alpha": (0.1, 0.5)},
    "garch": {"omega": (0.02, 0.5), "alpha": (0.01, 0.1), "beta": (0.4, 0.75)},
    "egarch": {
        "omega": (-0.1, 0.1),
        "alpha": (0.1, 0.3),
        "gamma": (-0.1, 0.05),
        "beta": (0.6, 0.95),
    },
    "student": {"nu": (4, 12)},
    "ged": {"nu": (1.1, 2.5)},
    "stable": {"stability": (1.7, 1.99)},
    "normal": {},
}
RANGES["gjr"] = RANGES["tgarch"] = RANGES["garch"] | {"gamma": (0.02, 0.2)}
RANGES["aparch"] = RANGES["garch"] | {"gamma": (-0.3, 0.7), "delta": (0.8, 1.4)}
RANGES["csgarch"] = RANGES["garch"] | {
    "omega": (0.02, 0.1),
    "rho": (0.9, 0.98),
    "eta": (0.01, 0.05),
}
RANGES |= {f"skew_{x}": RANGES[x] | {"xi": (0.7, 1.3)} for x in ("normal", "student", "ged")}
RANGES["skew_stable"] = RANGES["stable"] | {"skewness": (-0.9, 0.9)}
MEANS = {"zero": (), "constant": ("mu",), "ar1": ("mu", "phi"), "arma11": ("mu", "phi", "theta")}


def kinds(model):
    """Each regime's variance equation and law."""
    each = [
        [x] * model.regimes if isinstance(x, str) else x
        for x in (model.variance, model.distribution)
    ]
    return list(zip(*each, strict=True))


def random_parameters(model, rng):
    k, values = model.regimes, {}
    others = dict.fromkeys(
        [*MEANS[model.mean], *(f"slope_{x}" for x in model.covariates)], (-0.3, 0.3)
    )
    for regime, (variance, law) in enumerate(kinds(model)):
        for name, span in (RANGES[variance] | RANGES[law] | others).items():
            values.setdefault(name, np.full(k, np.nan))[regime] = rng.uniform(*span)
    for name in (*model.shared, *MEANS[model.mean] * (not model.switching_mean)):
        values[name] = np.nanmin(values[name])
    if model.switching == "level":
        del values["omega"]
        one_law = isinstance(model.distribution, str) and not model.shared
        common = RANGES[model.variance] | (RANGES[model.distribution] if one_law else {})
        values |= {x: np.ravel(values[x])[0] for x in common if x != "omega" and k > 1}
        values["level"] = rng.uniform(0.3, 0.6, k) * 3.0 ** np.arange(k)
    if k > 1 and model.transition != "given":
        rows = rng.dirichlet(np.full(k, 2.0), k)
        values["transition"] = rows[[0] * k] if model.switching == "mixture" else rows
    return values


def random_exogenous(model, days, rng):
    if model.transition == "given":
        return rng.dirichlet(np.full(model.regimes, 2.0), (days, model.regimes))
    return rng.normal(3, 2, (days, len(model.covariates))) if model.covariates else None


class Regime:
    def __init__(self, variance, law, p):
        self.variance, self.p = variance, p
        self.law = density(law, **{x: p[x] for x in ("nu", "xi") if x in RANGES[law]})
        self.size = self.expect(abs) if variance in ("egarch", "tgarch") else None
        if "level" in p:
            self.settle_at_one()

    def settle_at_one(self):
        """Makes this the equation of q, by the omega at which its long-run value is 1."""
        self.p["omega"] = 0.0
        if self.variance != "egarch":
            self.p["omega"] = 1e-3
            self.p["omega"] /= self.long_run() ** self.half_power()

    def half_power(self):
        return {"tgarch": 1, "aparch": self.p.get("delta")}.get(self.variance, 2) / 2

    def expect(self, function):
        pdf, kink = self.law
        return sum(
            integral(lambda z: function(z) * pdf(z), *ends, kink)
            for ends in ((-np.inf, 0), (0, np.inf))
        )

    def step(self, h, q, e):
        """The next variance and component, as the papers write them."""
        omega, alpha, gamma, beta, delta = (
            self.p.get(x) for x in ("omega", "alpha", "gamma", "beta", "delta")
        )
        match self.variance:
            case "arch":
                h = omega + alpha * e**2
            case "garch":
                h = omega + alpha * e**2 + beta * h
            case "gjr":
                h = omega + (alpha + gamma * (e < 0)) * e**2 + beta * h
            case "tgarch":
                h = (omega + (alpha + gamma * (e < 0)) * abs(e) + beta * h**0.5) ** 2
            case "aparch":
                h = (omega + alpha * (abs(e) - gamma * e) ** delta + beta * h ** (delta / 2)) ** (
                    2 / delta
                )
            case "egarch":
                h = (
                    np.exp(omega + (alpha * abs(e) + gamma * e) / h**0.5 - alpha * self.size)
                    * h**beta
                )
            case "csgarch":
                level = omega + self.p["rho"] * q + self.p["eta"] * (e**2 - h)
                return level + alpha * (e**2 - q) + beta * (h - q), level
        return h, h

    def after_average_news(self, h):
        """A step from h, with the equation's left side averaged over the innovation."""
        if self.variance == "egarch":  # only for thin tails, as the clip keeps exp finite
            return np.exp(
                self.expect(lambda z: np.log(self.step(h, h, h**0.5 * np.clip(z, -99, 99))[0]))
            )
        half = self.half_power()
        return self.expect(lambda z: self.step(h, h, h**0.5 * z)[0] ** half) ** (1 / half)

    def long_run(self):
        if self.variance == "egarch":
            return np.exp(self.p["omega"] / (1 - self.p["beta"]))
        if self.variance == "csgarch":
            return self.p["omega"] / (1 - self.p["rho"])
        half = self.half_power()
        persistence = self.expect(lambda z: self.step(1.0, 1.0, z)[0] ** half) - self.p["omega"]
        return (self.p["omega"] / (1 - persistence)) ** (1 / half)


def regimes_of(model, values):
    own = {
        name: np.broadcast_to(x, model.regimes)
        for name, x in values.items()
        if name != "transition"
    }
    return [
        Regime(*kind, {name: x[k] for name, x in own.items()})
        for k, kind in enumerate(kinds(model))
    ]


def transitions_of(model, values, days, exogenous):
    """The matrix out of each day."""
    if model.transition == "given":
        return np.concatenate([exogenous[1:], exogenous[-1:]])
    matrices = np.tile(values.get("transition", [[1.0]]), (days, 1, 1))
    for n, name in enumerate(model.covariates):
        odds = np.exp(
            np.outer(
                stats.zscore(exogenous[:, n]), values[f"slope_{name}"] * np.ones(model.regimes)
            )
        )
        np.einsum("tkk->tk", matrices)[:] *= odds
    return matrices / matrices.sum(axis=2, keepdims=True)


def presample_variance(regimes, chances, residuals, level):
    """The first day's, a step on from the mean squared residual."""
    size = np.mean(residuals**2)
    if level is None:
        return np.array([x.after_average_news(size) for x in regimes])
    return level * (chances @ [x.after_average_news(size / (chances @ level)) for x in regimes])


def sum_over_paths(model, values, returns, exogenous=None):
    """Every probability from the joint probabilities of all regime paths, with no filter."""
    k, regimes = model.regimes, regimes_of(model, values)
    transitions = transitions_of(model, values, len(returns), exogenous)
    mu, phi, theta = (np.broadcast_to(values.get(x, 0.0), k) for x in ("mu", "phi", "theta"))
    variance = np.array(
        [x.long_run() if model.init == "unconditional" else np.var(returns) for x in regimes]
    )
    level = values.get("level")
    if level is not None:
        average = np.linalg.matrix_power(transitions[0], 4096)[0] @ level
        variance = level * (1 if model.init == "unconditional" else np.var(returns) / average)
    mean = mu / (1 - phi)
    if model.init == "presample":
        chances = np.linalg.matrix_power(transitions[0], 4096)[0]
        variance = presample_variance(regimes, chances, returns - chances @ mean, level)
    component = variance

    found = {name: [] for name in ("predicted", "filtered", "variance", "mean")}
    joint = np.linalg.matrix_power(transitions[0], 4096)[0]  # one axis for each day so far
    for day, y in enumerate(returns):
        earlier = tuple(range(day))
        predicted = joint.sum(axis=earlier) / joint.sum()
        if day > 0 or model.init != "unconditional":
            joint = joint * [
                x.law[0]((y - m) / s) / s
                for x, m, s in zip(regimes, mean, variance**0.5, strict=True)
            ]
        for name, value in zip(
            found, (predicted, joint.sum(axis=earlier) / joint.sum(), variance, mean), strict=True
        ):
            found[name].append(value)
        paths, joint = joint, joint[..., None] * transitions[day]
        pairs = joint.sum(axis=earlier)
        rules = {"gray": np.tile(predicted[:, None], k), "klaassen": pairs / pairs.sum(axis=0)}
        weights = rules.get(model.switching, np.eye(k))
        lagged, residual = (
            (variance + mean**2) @ weights - (mean @ weights) ** 2,
            y - mean @ weights,
        )
        if level is None:
            steps = zip(regimes, lagged, component @ weights, residual, strict=True)
            variance, component = np.transpose([x.step(*arguments) for x, *arguments in steps])
        else:
            shared = variance[0] / level[0], component[0] / level[0]
            steps = [
                x.step(*shared, e) for x, e in zip(regimes, residual / level**0.5, strict=True)
            ]
            variance, component = np.outer(found["filtered"][-1] @ np.array(steps), level)
        mean = mu + phi * y + theta * residual

    days = range(len(returns))
    smoothed = [paths.sum(axis=tuple(x for x in days if x != day)) / paths.sum() for day in days]
    return {name: np.array(x) for name, x in found.items()} | {
        "loglik": np.log(paths.sum()),
        "smoothed": np.array(smoothed),
        "path": np.unravel_index(paths.argmax(), paths.shape),
        "laws": [x.law for x in regimes],
    }


def simulate_haas(model, values, days, rng, exogenous=None):
    """With normal innovations, and any variance equations and mean."""
    regimes, transitions = regimes_of(model, values), transitions_of(model, values, days, exogenous)
    mu, phi, theta = (
        np.broadcast_to(values.get(x, 0.0), model.regimes) for x in ("mu", "phi", "theta")
    )
    states, mean, k, returns = [(x.long_run(),) * 2 for x in regimes], mu / (1 - phi), 0, []
    for transition in transitions:
        y = mean[k] + states[k][0] ** 0.5 * rng.standard_normal()
        states = [x.step(*state, y - m) for x, state, m in zip(regimes, states, mean, strict=True)]
        mean, k = mu + phi * y + theta * (y - mean), rng.choice(model.regimes, p=transition[k])
        returns.append(y)
    return np.array(returns)


def level_paths(values, q, chances, shape, rng):
    """Returns and variances over (path, day) under the level rule, with GJR and normal
    innovations. `q` and the regimes' `chances` are the first morning's."""
    level, alpha, gamma, beta, transition = (
        np.asarray(values[x]) for x in ("level", "alpha", "gamma", "beta", "transition")
    )
    q = np.full(shape[0], q)
    predicted = np.tile(chances, (shape[0], 1))
    odds = predicted
    returns = np.empty(shape)
    variances = np.empty(shape)
    for day in range(shape[1]):
        regime = (rng.random((shape[0], 1)) > odds.cumsum(axis=1)[:, :-1]).sum(axis=1)
        variances[:, day] = level[regime] * q
        e = returns[:, day] = rng.normal(0, variances[:, day] ** 0.5)
        h = np.outer(q, level)
        filtered = predicted * np.exp(-(e[:, None] ** 2) / (2 * h)) / h**0.5
        filtered /= filtered.sum(axis=1, keepdims=True)
        news = (alpha + gamma * (e < 0)) * e**2 * (filtered @ (1 / level))
        q = 1 - (alpha + gamma / 2 + beta) + news + beta * q
        predicted = filtered @ transition
        odds = transition[regime]
    return returns, variances


def weak_laws(scale):
    """The `weak` prior of a GJR-Student regime, as the manual states it."""
    return {
        "omega": stats.norm(0, 0.5 * scale**2),
        "alpha": stats.norm(0.05, 0.15),
        "gamma": stats.norm(0.1, 0.2),
        "beta": stats.norm(0.8, 0.2),
        "nu": stats.gamma(2, scale=10),
    }


TRUTH = {
    "omega": np.array([0.02, 0.6]),
    "alpha": np.array([0.03, 0.08]),
    "gamma": np.array([0.1, 0.15]),
    "beta": np.array([0.85, 0.7]),
    "nu": np.array([10.0, 7.0]),
    "transition": np.array([[0.985, 0.015], [0.04, 0.96]]),
}


def simulate_gjr(days, rng, innovation=None):
    """Two regimes under Haas's rule, from TRUTH. The innovations are Student's unless given."""
    omega, alpha, gamma, beta, nu, transition = TRUTH.values()
    variance, regime, returns = omega / (1 - alpha - gamma / 2 - beta), 0, []
    for _ in range(days):
        regime = rng.choice(2, p=transition[regime])
        if innovation is None:
            z = rng.standard_t(nu[regime]) * np.sqrt(1 - 2 / nu[regime])
        else:
            z = innovation(regime)
        returns.append(np.sqrt(variance[regime]) * z)
        variance = omega + (alpha + gamma * (z < 0)) * returns[-1] ** 2 + beta * variance
    return pd.Series(returns, pd.bdate_range("2015-01-05", periods=days, name="date"), name="index")
