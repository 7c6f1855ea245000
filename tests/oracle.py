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


def random_parameters(model, rng):
    k = model.regimes
    values = {
        "omega": rng.uniform(0.02, 0.5, k),
        "alpha": rng.uniform(0.01, 0.1, k),
        "beta": rng.uniform(0.4, 0.75, k),
    }
    if model.variance == "gjr":
        values["gamma"] = rng.uniform(0.02, 0.2, k)
    if model.distribution.endswith(("student", "ged")):
        values["nu"] = rng.uniform(*((4, 12) if "student" in model.distribution else (1.1, 2.5)), k)
    if "stable" in model.distribution:
        values["stability"] = rng.uniform(1.3, 1.99, k)
    if model.distribution == "skew_stable":
        values["skewness"] = rng.uniform(-0.9, 0.9, k)
    elif model.distribution.startswith("skew"):
        values["xi"] = rng.uniform(0.7, 1.3, k)
    if model.mean == "constant":
        values["mu"] = rng.normal(0, 0.1)
    if k > 1:
        rows = rng.dirichlet(np.full(k, 2.0), k)
        values["transition"] = rows[[0] * k] if model.switching == "mixture" else rows
    return values


def sum_over_paths(model, values, returns):
    """Every probability from the joint probabilities of all regime paths, with no filter."""
    k = model.regimes
    transition = np.asarray(values.get("transition", [[1.0]]))
    stationary = np.linalg.matrix_power(transition, 4096)[0]
    shapes = [{x: values[x][i] for x in ("nu", "xi") if x in values} for i in range(k)]
    laws = [density(model.distribution, **shape) for shape in shapes]
    omega, alpha, beta = (values[name] for name in ("omega", "alpha", "beta"))
    gamma = values.get("gamma", 0)
    variance = np.full(k, np.var(returns))
    if model.init == "unconditional":
        downside = [integral(lambda z, f=f: z * z * f(z), -np.inf, 0, kink) for f, kink in laws]
        variance = omega / (1 - alpha - gamma * np.array(downside) - beta)

    found = {name: [] for name in ("predicted", "filtered", "variance")}
    joint = stationary  # one axis for each day so far
    for day, residual in enumerate(returns - values.get("mu", 0)):
        earlier = tuple(range(day))
        predicted = joint.sum(axis=earlier) / joint.sum()
        if day > 0 or model.init == "sample":
            scales = np.sqrt(variance)
            joint = joint * [f(residual / s) / s for (f, _), s in zip(laws, scales, strict=True)]
        found["predicted"].append(predicted)
        found["filtered"].append(joint.sum(axis=earlier) / joint.sum())
        found["variance"].append(variance)
        paths, joint = joint, joint[..., None] * transition
        pairs = joint.sum(axis=earlier)
        lagged = {"gray": predicted @ variance, "klaassen": variance @ pairs / pairs.sum(axis=0)}
        reaction = alpha + gamma * (residual < 0)
        variance = omega + reaction * residual**2 + beta * lagged.get(model.switching, variance)

    days = range(len(returns))
    smoothed = [paths.sum(axis=tuple(x for x in days if x != day)) / paths.sum() for day in days]
    return {name: np.array(x) for name, x in found.items()} | {
        "loglik": np.log(paths.sum()),
        "smoothed": np.array(smoothed),
        "path": np.unravel_index(paths.argmax(), paths.shape),
        "laws": laws,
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
