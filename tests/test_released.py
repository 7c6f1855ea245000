"""What was released keeps working: the signatures, the flags, and the seeded results of main calls.

`python tests/test_released.py interface COMMIT` records the interface of a release. `results`
records the seeded results again, which is only for a change that is meant to move them, and
`errors` records how far the sampled ones move from seed to seed.
"""

import argparse
import inspect
import json
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from oracle import TRUTH, simulate_gjr

import bayes_msgarch as bm
from bayes_msgarch.command.parser import make_parser

STORED = Path(__file__).parent / "stored"
# Results are made by functions, and not by calling their classes.
NOT_CALLED = ("Fit", "Backtest", "PriorComparison", "ModelComparison")
# Sampled columns that start so are estimates. The others describe the chains.
ESTIMATES = (
    "mean",
    "value_at_risk",
    "expected_shortfall",
    "volatility",
    "regime_",
    "pit",
    "log_score",
    "prior",
    "likelihood",
    "shift",
)


def own_members(kind):
    ours = [x for x in kind.__mro__ if x.__module__.startswith("bayes_msgarch")]
    return [name for x in ours for name in vars(x) if name[0] != "_"]


def public_callables():
    found = {name: getattr(bm, name) for name in bm.__all__}
    for module in ("plots", "datasets"):
        found |= {f"{module}.{x}": getattr(found[module], x) for x in found[module].__all__}
    found["innovation()"] = type(bm.innovation("normal"))
    for name, kind in list(found.items()):
        if inspect.isclass(kind) and not issubclass(kind, Exception):
            found |= {f"{name}.{x}": getattr(kind, x) for x in own_members(kind)}
    return {name: x for name, x in found.items() if name not in (*NOT_CALLED, "innovation()")}


def interface():
    signatures = {
        name: [
            [x.name, x.kind.name, None if x.default is x.empty else repr(x.default)]
            for x in inspect.signature(member).parameters.values()
        ]
        if callable(member) and not name.endswith(("Error", "Warning"))
        else []
        for name, member in public_callables().items()
    }
    (commands,) = [x for x in make_parser()._actions if isinstance(x, argparse._SubParsersAction)]
    flags = {
        f"{name} {flag}": repr((x.nargs, x.default))
        for name, parser in commands.choices.items()
        for x in parser._actions
        for flag in x.option_strings or [x.dest]
    }
    return {"signatures": signatures, "flags": flags}


@pytest.mark.parametrize("file", ["interface.json", "interface-27fb8da.json"])
def test_released_signatures_and_flags_hold(file):
    released, now = json.loads((STORED / file).read_text()), interface()
    assert released["flags"].items() <= now["flags"].items()
    for name, before in released["signatures"].items():
        after = now["signatures"][name]
        assert [x for x in before if x not in after] == [], name
        ordered = [[x for x in y if x[1] == "POSITIONAL_OR_KEYWORD"] for y in (before, after)]
        assert ordered[1][: len(ordered[0])] == ordered[0], name
        assert all(x[2] is not None or "VAR" in x[1] for x in after if x not in before), name


RETURNS = simulate_gjr(400, np.random.default_rng(1))


def exact_calls(returns=RETURNS):
    fixed = bm.MSGARCH().fix(returns[:-5], TRUTH).update(returns)
    yield "fix", fixed.summary()
    yield "forecast", fixed.forecast(0.05, [1, 5], paths=4000).to_dataframe()
    yield "variance", fixed.variance_forecast(5)
    yield "impulse", fixed.impulse_response(3).to_dataframe()
    yield "regimes", fixed.regime_probabilities()[::80]
    yield "simulate", fixed.simulate(3, 2, random_seed=1).to_dataframe()
    yield "tail", fixed.tail().to_frame()
    yield "describe", bm.describe(returns).to_frame()
    yield "fit_ml", bm.MSGARCH(1, "garch").fit_ml(returns).summary()
    models = {
        "garch": bm.MSGARCH(1, "garch", "normal"),
        "ewma": bm.EWMA(),
        "history": bm.HistoricalSimulation(100),
        "pool": bm.Combination(["garch", "ewma"]),
    }
    options = {"horizon": [1, 2], "paths": 400, "random_seed": 1, "progressbar": False}
    result = bm.backtest(models, returns, 60, 0.05, 40, "rolling", sampler="ml", **options)
    yield "backtest", result.summary()
    yield "compare", result.compare()


def sampled_calls(seed=1, returns=RETURNS):
    quick = {"draws": 100, "tune": 100, "chains": 2, "random_seed": seed, "progressbar": False}
    fit = bm.MSGARCH().fit(returns[:-2], **quick)
    yield "fit", fit.summary()[["mean"]]
    yield "update", fit.update(returns).forecast().to_dataframe()
    yield "sensitivity", fit.prior_sensitivity(horizon=1)
    result = bm.backtest(bm.MSGARCH(1), returns, 100, 0.05, **quick)
    yield "auto", result.forecasts.to_dataframe()[::10]


def evaluated(calls):
    with warnings.catch_warnings(action="ignore"):
        return {name: as_lists(table) for name, table in calls}


def results():
    return {
        name: {"sampled": calls is sampled_calls, "columns": columns}
        for calls in (exact_calls, sampled_calls)
        for name, columns in evaluated(calls()).items()
    }


def monte_carlo_errors():
    """The standard deviation of each sampled estimate over 40 seeds."""
    runs = [evaluated(sampled_calls(seed)) for seed in range(100, 140)]
    return {
        name: {
            x: [float(f"{sd:.3g}") for sd in np.std([run[name][x] for run in runs], axis=0, ddof=1)]
            for x in columns
            if x.startswith(ESTIMATES)
        }
        for name, columns in runs[0].items()
    }


def as_lists(table):
    numbers = pd.DataFrame(table).select_dtypes(["number", "bool"]).astype(float)
    return {str(name): column.tolist() for name, column in numbers.items()}


def arithmetic():
    """Chains part ways at the last digit, so draws repeat only where that does."""
    from importlib.metadata import version

    from bayes_msgarch.engine.jit import host

    return [host()[0], *map(version, ("numba", "numpy", "scipy", "pytensor"))]


def stored(name):
    return json.loads((STORED / f"{name}.json").read_text())


def beyond_monte_carlo_error(now):
    """The estimates more than five standard errors of a difference from the released ones."""
    released = stored("results")
    return [
        (name, column)
        for name, errors in stored("errors").items()
        for column, error in errors.items()
        if not np.allclose(
            now[name][column],
            released[name]["columns"][column],
            1e-9,
            5 * 2**0.5 * np.array(error) + 1e-9,
        )
    ]


def test_seeded_results_hold():
    released, now = stored("results"), results()
    same = released.pop("arithmetic") == arithmetic()
    for name, record in released.items():
        for column, before in record["columns"].items() if same or not record["sampled"] else ():
            expected = pytest.approx(before, 1e-9 if same else 2e-3, 1e-9, True)
            assert now[name]["columns"][column] == expected, (name, column)
    assert beyond_monte_carlo_error({name: x["columns"] for name, x in now.items()}) == []


def test_other_chains_agree_within_monte_carlo_error_and_other_data_do_not():
    """Another seed stands in for another processor."""
    assert beyond_monte_carlo_error(evaluated(sampled_calls(2))) == []
    moved = beyond_monte_carlo_error(evaluated(sampled_calls(2, 1.1 * RETURNS)))
    assert {("update", "value_at_risk"), ("auto", "value_at_risk")} <= set(moved)


if __name__ == "__main__":
    recorded = {
        "interface": interface,
        "results": lambda: results() | {"arithmetic": arithmetic()},
        "errors": monte_carlo_errors,
    }[sys.argv[1]]()
    lines = ",\n".join(f"{json.dumps(name)}: {json.dumps(x)}" for name, x in recorded.items())
    (STORED / f"{'-'.join(sys.argv[1:])}.json").write_text("{\n" + lines + "\n}\n")
