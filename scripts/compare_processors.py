"""Records the package's results on one processor, and compares them with those of another.

python scripts/compare_processors.py record FILE.npz [--quick]
python scripts/compare_processors.py compare FILE.npz OTHER.npz
"""

import argparse
import platform
import sys
import time
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

import bayes_msgarch as bm

# Between them, every switching rule, variance equation and kind of law.
MODELS = [
    (2, "gjr", "student", "haas", "zero"),
    (2, "gjr", "skew_stable", "haas", "constant"),
    (2, "egarch", "skew_normal", "gray", "arma11"),
    (2, "aparch", "skew_student", "klaassen", "ar1"),
    (3, ["arch", "tgarch", "garch"], "normal", "mixture", "zero"),
    (2, "csgarch", "ged", "level", "constant"),
]
QUICK_MODELS = MODELS[:3]
DAYS = 1003  # no multiple of a vector's width
FITTED_DAYS = 203  # an emulator takes several hundred times as long over a day
ROUNDING = 1e-9  # what the tests allow between the engine's gradient and PyTensor's
LIMITS = dict.fromkeys(("log-likelihood", "gradient", "filter", "forecast"), ROUNDING)
LIMITS["simulated"] = 2.0**-23  # paths take their Student variates in single precision
STANDARD_ERRORS = 5.0  # on one processor, 45 pairs of seeds differed by up to 4.0
Results = Iterator[tuple[str, np.ndarray]]


def at_fixed_parameters(model: "bm.MSGARCH", returns: pd.Series) -> Results:
    from oracle import random_parameters

    from bayes_msgarch.engine.program import lower
    from bayes_msgarch.model.likelihood import filter_graph

    values = random_parameters(model, np.random.default_rng(0))
    fit = model.fix(returns, values)
    yield "log-likelihood/total", np.array(fit.loglik)
    program = lower(filter_graph, model.definition.spec)
    gradient = program.gradient(tuple(values), "total_log_likelihood")
    found = gradient(values | {"returns": returns, "sample_variance": 1.0})
    for name in values:
        yield f"gradient/{name}", found[f"d_{name}"]
    for kind in ("filtered", "smoothed"):
        yield f"filter/{kind}", fit.regime_probabilities(kind).to_numpy()
    if model.definition.spec.finite_variance:
        yield "filter/volatility", fit.conditional_volatility()["volatility"].to_numpy()
    forecast = fit.forecast(0.05, horizon=[1, 10], paths=4000)
    for name in ("value_at_risk", "expected_shortfall"):
        yield f"forecast/{name}", forecast[name].sel(horizon=1).to_numpy()
        yield f"simulated/{name}", forecast[name].sel(horizon=10).to_numpy()


def posterior(returns: pd.Series, seed: int = 1) -> Results:
    options = {"draws": 400, "tune": 200, "chains": 2, "random_seed": seed, "progressbar": False}
    fit = bm.MSGARCH().fit(returns[-FITTED_DAYS:], **options)
    # Only the parameters: some derived quantities have no mean.
    table = fit.summary()
    table = table[table.index.str.split("[").str[0].isin(fit.model.definition.spec.dims)]
    yield "posterior/mean", table["mean"].to_numpy()
    yield "posterior/error", (table["sd"] / np.sqrt(table["ess_bulk"])).to_numpy()


def progress(step: str) -> None:
    print(f"{platform.machine()}: {step}, after {time.process_time():.0f} s", file=sys.stderr)


def record(path: Path, quick: bool) -> None:
    sys.path.append(str(Path(__file__).parents[1] / "tests"))
    # Random parameters and a short run are doubted, on both processors alike.
    warnings.simplefilter("ignore", bm.DataWarning)
    warnings.simplefilter("ignore", bm.ConvergenceWarning)
    returns = bm.datasets.load("nasdaq")[-DAYS:]
    results = {"machine": np.array(platform.machine())}
    progress("imports")
    for regimes, variance, law, rule, mean in QUICK_MODELS if quick else MODELS:
        model = bm.MSGARCH(regimes, variance, law, rule, mean)
        for name, values in at_fixed_parameters(model, returns):
            results[f"{name} under {rule} with {law}"] = values
        progress(f"{rule} with {law}")
    results |= posterior(returns)
    progress("the fit")
    np.savez(path, **results)


def relative_gap(ours: np.ndarray, theirs: np.ndarray) -> float:
    """As a share of the largest entry. What is not finite has to be the same in both."""
    finite = np.isfinite(ours)
    if not finite.any() or not np.array_equal(ours[~finite], theirs[~finite], equal_nan=True):
        return np.inf
    gap = np.abs(ours[finite] - theirs[finite]).max()
    return float(np.nan_to_num(gap / np.abs(ours[finite]).max(), nan=np.inf)) if gap else 0.0


def compare(path: Path, other: Path) -> bool:
    ours = dict(np.load(path))
    theirs = dict(np.load(other))
    print(f"{theirs['machine']} against {ours['machine']}: the largest relative gaps")
    agree = True
    for kind, limit in LIMITS.items():
        gaps = {x: relative_gap(ours[x], theirs[x]) for x in ours if x.startswith(kind)}
        worst = max(gaps, key=gaps.__getitem__)
        print(f"  {kind:15}{gaps[worst]:8.1e}  {worst.partition('/')[2]}")
        agree &= gaps[worst] <= limit
    error = np.hypot(ours["posterior/error"], theirs["posterior/error"])
    distance = np.max(np.abs(ours["posterior/mean"] - theirs["posterior/mean"]) / error)
    print(f"The {len(error)} posterior means differ by at most {distance:.2f} standard errors.")
    agree &= bool(distance <= STANDARD_ERRORS)
    print("They agree." if agree else "THEY DO NOT AGREE.")
    return agree


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("action", choices=["record", "compare"])
    parser.add_argument("files", type=Path, nargs="+")
    parser.add_argument("--quick", action="store_true", help="record only three of the models")
    given = parser.parse_args()
    if given.action == "record":
        record(*given.files, given.quick)
    else:
        sys.exit(0 if compare(*given.files) else 1)
