"""What was released keeps working: the signatures, the flags, and the seeded results of main calls.

`python tests/test_released.py interface` or `results` records them again. Record the interface when
it is released, and the results only after a change that is meant to move them.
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


def public_callables():
    found = {name: getattr(bm, name) for name in bm.__all__}
    for module in ("plots", "datasets"):
        found |= {f"{module}.{x}": getattr(found[module], x) for x in found[module].__all__}
    found["innovation()"] = type(bm.innovation("normal"))
    for name, kind in list(found.items()):
        if inspect.isclass(kind) and not issubclass(kind, Exception):
            found |= {f"{name}.{x}": getattr(kind, x) for x in vars(kind) if x[0] != "_"}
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


def test_released_signatures_and_flags_hold():
    released, now = json.loads((STORED / "interface.json").read_text()), interface()
    assert released["flags"].items() <= now["flags"].items()
    for name, before in released["signatures"].items():
        after = now["signatures"][name]
        assert [x for x in before if x not in after] == [], name
        ordered = [[x for x in y if x[1] == "POSITIONAL_OR_KEYWORD"] for y in (before, after)]
        assert ordered[1][: len(ordered[0])] == ordered[0], name
        assert all(x[2] is not None or "VAR" in x[1] for x in after if x not in before), name


def main_calls():
    """Yields each result, and whether it came from the sampler."""
    returns = simulate_gjr(400, np.random.default_rng(1))
    quick = {"draws": 100, "tune": 100, "chains": 2, "random_seed": 1, "progressbar": False}
    fixed = bm.MSGARCH().fix(returns[:-5], TRUTH).update(returns)
    yield "fix", fixed.summary(), False
    yield "forecast", fixed.forecast(0.05, [1, 5], paths=4000).to_dataframe(), False
    yield "variance", fixed.variance_forecast(5), False
    yield "impulse", fixed.impulse_response(3).to_dataframe(), False
    yield "regimes", fixed.regime_probabilities()[::80], False
    yield "simulate", fixed.simulate(3, 2, random_seed=1).to_dataframe(), False
    yield "tail", fixed.tail().to_frame(), False
    yield "describe", bm.describe(returns).to_frame(), False
    yield "fit_ml", bm.MSGARCH(1, "garch").fit_ml(returns).summary(), False
    models = {
        "garch": bm.MSGARCH(1, "garch", "normal"),
        "ewma": bm.EWMA(),
        "history": bm.HistoricalSimulation(100),
        "pool": bm.Combination(["garch", "ewma"]),
    }
    options = {"horizon": [1, 2], "paths": 400, "random_seed": 1, "progressbar": False}
    result = bm.backtest(models, returns, 60, 0.05, 40, "rolling", sampler="ml", **options)
    yield "backtest", result.summary(), False
    yield "compare", result.compare(), False

    fit = bm.MSGARCH().fit(returns[:-2], **quick)
    yield "fit", fit.summary()[["mean"]], True
    yield "update", fit.update(returns).forecast().to_dataframe(), True
    yield "sensitivity", fit.prior_sensitivity(horizon=1), True
    result = bm.backtest(bm.MSGARCH(1), returns, 100, 0.05, **quick)
    yield "auto", result.forecasts.to_dataframe()[::10], True


def results():
    with warnings.catch_warnings(action="ignore"):
        return {
            name: {"sampled": sampled, "columns": as_lists(table)}
            for name, table, sampled in main_calls()
        }


def as_lists(table):
    numbers = pd.DataFrame(table).select_dtypes(["number", "bool"]).astype(float)
    return {str(name): column.tolist() for name, column in numbers.items()}


def arithmetic():
    """Chains part ways at the last digit, so draws repeat only where that does."""
    from importlib.metadata import version

    from bayes_msgarch.engine.jit import host

    return [host()[0], *map(version, ("numba", "numpy", "scipy", "pytensor"))]


def test_seeded_results_hold():
    stored, now = json.loads((STORED / "results.json").read_text()), results()
    same = stored.pop("arithmetic") == arithmetic()
    for name, record in stored.items():
        for column, before in record["columns"].items():
            after = now[name]["columns"][column]
            if same or not record["sampled"]:
                assert after == pytest.approx(before, 1e-9 if same else 2e-3, 1e-9, True), (
                    name,
                    column,
                )
            elif column in ("value_at_risk", "expected_shortfall"):
                assert after == pytest.approx(before, rel=0.1), (name, column)


if __name__ == "__main__":
    recorded = (
        interface() if sys.argv[1] == "interface" else results() | {"arithmetic": arithmetic()}
    )
    lines = ",\n".join(f"{json.dumps(name)}: {json.dumps(x)}" for name, x in recorded.items())
    (STORED / f"{sys.argv[1]}.json").write_text("{\n" + lines + "\n}\n")
