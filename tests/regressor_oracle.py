"""Models with regressors in plain Python, and markets that have ranges."""

import math

import numpy as np
import pandas as pd
from scipy import stats

MEAN_SIZE = math.sqrt(2 / math.pi)


def step(variance, p, omega, h, q, e):
    """Tomorrow's variance and component under normal innovations."""
    bad = p.get("gamma", 0) * (e < 0)
    if variance in ("arch", "garch", "gjr"):
        return omega + (p["alpha"] + bad) * e**2 + p.get("beta", 0) * h, q
    if variance == "tgarch":
        return (omega + (p["alpha"] + bad) * abs(e) + p["beta"] * h**0.5) ** 2, q
    if variance == "aparch":
        news = p["alpha"] * (abs(e) - p["gamma"] * e) ** p["delta"]
        return (omega + news + p["beta"] * h ** (p["delta"] / 2)) ** (2 / p["delta"]), q
    if variance == "egarch":
        z = e / h**0.5
        news = p["alpha"] * (abs(z) - MEAN_SIZE) + p["gamma"] * z
        return math.exp(omega + news + p["beta"] * math.log(h)), q
    level = omega + p["rho"] * q + p["eta"] * (e**2 - h)
    return level + p["alpha"] * (e**2 - q) + p["beta"] * (h - q), level


def omega_of(variance, p):
    if "omega" in p:
        return p["omega"]
    if variance == "egarch":
        return (1 - p["beta"]) * math.log(p["level"])
    if variance == "tgarch":
        return p["level"] ** 0.5 * (1 - (p["alpha"] + p["gamma"] / 2) * MEAN_SIZE - p["beta"])
    return p["level"] * (1 - p["alpha"] - p.get("gamma", 0) / 2 - p["beta"])


def log_likelihood(model, values, returns, table, scales=None):
    """With `scales`, each day's volatility is so many times an ordinary one's."""
    scales = np.ones(len(returns)) if scales is None else scales
    count = model.regimes
    regimes = range(count)
    own = [
        {name: x if np.ndim(x) == 0 else x[k] for name, x in values.items() if name != "transition"}
        for k in regimes
    ]
    moves = np.array(values.get("transition", [[1.0]]))
    chances = np.linalg.matrix_power(moves, 4096)[0]
    levels = np.array([p.get("level", 1.0) for p in own])
    h = np.var(returns) * levels / (chances @ levels)
    q = h.copy()
    base = np.array([p.get("mu", 0) / (1 - p.get("phi", 0)) for p in own])
    power = {None: 0, "volatility": 0.5, "variance": 1}[model.in_mean]
    kappa = np.array([p.get("kappa", 0) for p in own])
    total = 0.0
    for r, row, f in zip(returns, table.to_dict("records"), scales, strict=True):
        mean = base + kappa * h**power
        joint = chances * stats.norm.pdf(r, mean, f * np.sqrt(h))
        total += math.log(joint.sum())
        filtered = joint / joint.sum()
        # Column k holds the weights of today's regimes in the lags of tomorrow's regime k.
        weights = {
            "gray": np.tile(chances[:, None], count),
            "klaassen": filtered[:, None] * moves / (filtered @ moves),
        }.get(model.switching, np.eye(count))
        centre = mean @ weights
        lagged = (h + mean**2) @ weights - centre**2
        components = q @ weights
        for k, p in enumerate(own):
            sizes = {"fall": f, "rise": f, "fall_squared": f**2}
            added = sum(
                p[f"variance_{x}"] * row[x] / sizes.get(x, 1) for x in model.variance_regressors
            )
            omega = omega_of(model.variance, p) + added
            e = r - centre[k]
            h[k], q[k] = step(model.variance, p, omega, lagged[k], components[k], e / f)
            base[k] = p.get("mu", 0) + p.get("phi", 0) * r + p.get("theta", 0) * e
            base[k] += sum(p[f"mean_{x}"] * row[x] for x in model.mean_regressors)
        if model.switching == "level":
            h = levels * (filtered @ (h / levels))
        chances = filtered @ moves
    return total


TRUTH = {"omega": 0.04, "alpha": 0.02, "gamma": 0.03, "beta": 0.74}
TRUTH |= {"variance_fall": 0.2, "variance_rise": 0.05}


def market_day(volatility, rng):
    """A random walk through the day: its return, fall and rise, and tomorrow's volatility."""
    walk = rng.standard_normal((16, *np.shape(volatility))).cumsum(axis=0) * volatility / 4
    r = walk[-1]
    fall = np.maximum(-walk.min(axis=0), 0)
    rise = np.maximum(walk.max(axis=0), 0)
    ranges = TRUTH["variance_fall"] * fall + TRUTH["variance_rise"] * rise
    return (
        r,
        fall,
        rise,
        step("tgarch", TRUTH, TRUTH["omega"] + ranges, volatility**2, 0, r)[0] ** 0.5,
    )


def market(days, rng):
    """Returns from the TGARCH model `TRUTH`, and their falls and rises."""
    volatility = 1.0
    rows = []
    for _ in range(days):
        *row, volatility = market_day(volatility, rng)
        rows.append(row)
    table = pd.DataFrame(rows, pd.bdate_range("2010-01-04", periods=days), ["r", "fall", "rise"])
    return table.pop("r"), table


def bars_of(returns, measures):
    close = 100 * np.exp(returns.cumsum() / 100)
    before = close.shift(fill_value=100.0)
    high = before * np.exp(measures["rise"] / 100)
    low = before * np.exp(-measures["fall"] / 100)
    bars = pd.DataFrame({"Open": before, "High": high, "Low": low, "Close": close})
    return bars.rename_axis("Date")


def desk(count, days, rng):
    """Bars of some stocks by name, which end in 2019 and report every 63 days, and the calendar."""
    bars, events = {}, []
    for n in range(count):
        returns, measures = market(days, rng)
        dates = pd.bdate_range(end="2019-12-31", periods=days)
        scales = np.where(np.arange(days) % 63 == (days + 2 + 9 * n) % 63, 4.0, 1.0)
        name = f"S{n}"
        bars[name] = bars_of(returns * scales, measures.mul(scales, axis=0)).set_axis(dates)
        bars[name] = bars[name].rename_axis("Date")
        later = pd.bdate_range(dates[0], periods=days + 130)
        reported = later[np.arange(len(later)) % 63 == (days + 2 + 9 * n) % 63]
        events += [(name, x, "before", "earnings") for x in reported]
    return bars, pd.DataFrame(events, columns=["name", "date", "time", "kind"])
