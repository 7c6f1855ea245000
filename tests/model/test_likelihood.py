import json

import numpy as np
import pytensor
import pytensor.tensor as pt
import pytest
from arch.univariate import GARCH, GeneralizedError, Normal, StudentsT
from oracle import REFERENCE, integral, random_exogenous, random_parameters, sum_over_paths
from pytensor.compile.mode import Mode

import bayes_msgarch as bm
from bayes_msgarch.engine.op import _check_on_made_up_values
from bayes_msgarch.engine.program import lower
from bayes_msgarch.model.likelihood import filter_graph
from bayes_msgarch.printouts import joined

CASES = json.loads((REFERENCE / "likelihood.json").read_text())
# Between them, every option and every number of regimes.
MODELS = [
    bm.MSGARCH(1, "gjr", "skew_ged", "haas", "constant", init="unconditional"),
    bm.MSGARCH(2, "gjr", "student", "haas", "zero", init="sample"),
    bm.MSGARCH(2, "gjr", "skew_student", "gray", "constant", init="unconditional"),
    bm.MSGARCH(3, "garch", "ged", "gray", "zero", init="sample"),
    bm.MSGARCH(2, "gjr", "student", "klaassen", "constant", init="unconditional"),
    bm.MSGARCH(3, "gjr", "skew_normal", "mixture", "constant", init="sample"),
    bm.MSGARCH(4, "garch", "normal", "klaassen", "zero", init="sample"),
    bm.MSGARCH(4, "gjr", "normal", "haas", "zero", init="unconditional"),
    bm.MSGARCH(2, "egarch", "skew_normal", "gray", "arma11", switching_mean=True),
    bm.MSGARCH(2, "aparch", "student", "klaassen", "ar1", init="unconditional", shared=["nu"]),
    bm.MSGARCH(
        2, "csgarch", "ged", "klaassen", "constant", switching_mean=True, covariates=["a", "b"]
    ),
    bm.MSGARCH(
        3,
        ["arch", "tgarch", "csgarch"],
        ["normal", "skew_student", "ged"],
        "gray",
        transition="given",
    ),
    bm.MSGARCH(
        2,
        ["tgarch", "egarch"],
        "normal",
        "haas",
        "arma11",
        init="unconditional",
        switching_mean=True,
    ),
    bm.MSGARCH(2, "gjr", "skew_student", "level", "constant"),
    bm.MSGARCH(3, "csgarch", "normal", "level", "ar1", init="unconditional", switching_mean=True),
]
# The level rule with the other equations and options.
LEVELS = [
    bm.MSGARCH(1, "garch", "normal", "level"),
    bm.MSGARCH(2, "arch", "normal", "level", transition="given"),
    bm.MSGARCH(2, "egarch", "normal", "level", "arma11", covariates=["a"]),
    bm.MSGARCH(2, "tgarch", ["normal", "ged"], "level", init="unconditional"),
    bm.MSGARCH(2, "aparch", "student", "level"),
    bm.MSGARCH(2, "gjr", "skew_ged", "level", shared=["nu"]),
]


STABLE = [
    bm.MSGARCH(2, "gjr", "skew_stable", "haas", "constant"),
    bm.MSGARCH(2, "garch", "stable", "klaassen", init="unconditional"),
]


def name(model):
    return (
        f"{model.regimes}-{joined(model.variance)}-{joined(model.distribution)}-{model.switching}"
    )


def drivers(model, days):
    rows = random_exogenous(model, days, np.random.default_rng(0))
    return (
        {}
        if rows is None
        else {"drivers": rows.reshape(days, -1), "first_drivers": rows[0].ravel()}
    )


@pytest.mark.parametrize("case", CASES, ids=lambda case: "-".join(map(str, case["model"].values())))
def test_reference_values(case, sp_sample):
    fit = bm.MSGARCH(**case["model"], init="unconditional").fix(sp_sample, case["params"])
    assert fit.loglik == pytest.approx(case["loglik"], abs=1e-6, rel=0)
    forecast = fit.forecast([0.01, 0.05]).sel(horizon=1)
    ours = {"next_probability": "regime_probability", "next_volatility": "regime_volatility"}
    for key in ("value_at_risk", "expected_shortfall", *ours):
        np.testing.assert_allclose(forecast[ours.get(key, key)], case[key], atol=1e-6, rtol=0)
    for kind in ("filtered", "smoothed"):
        for date, expected in case.get(kind, {}).items():
            found = fit.regime_probabilities(kind).loc[date]
            np.testing.assert_allclose(found, expected, atol=1e-6, rtol=0)


@pytest.mark.parametrize("model", MODELS + LEVELS, ids=name)
def test_the_filter_equals_a_sum_over_all_paths(model):
    rng = np.random.default_rng(4)
    returns, values = rng.standard_t(4, 8), random_parameters(model, rng)
    exogenous = random_exogenous(model, 8, rng)
    fit, brute = (
        model.fix(returns, values, exogenous=exogenous),
        sum_over_paths(model, values, returns, exogenous),
    )
    assert fit.loglik == pytest.approx(brute["loglik"], abs=1e-9, rel=0)
    for kind in ("predicted", "filtered", "smoothed"):
        np.testing.assert_allclose(fit.regime_probabilities(kind), brute[kind], atol=1e-10)
    assert tuple(fit.regime_path()) == brute["path"]
    first, second = (
        (brute["predicted"] * x).sum(axis=1)
        for x in (brute["mean"], brute["variance"] + brute["mean"] ** 2)
    )
    volatility = np.sqrt(second - first**2)
    np.testing.assert_allclose(fit.conditional_volatility()["volatility"], volatility, rtol=1e-9)
    z = (returns[-1] - brute["mean"][-1]) / np.sqrt(brute["variance"][-1])
    below = [integral(f, -np.inf, x, kink) for (f, kink), x in zip(brute["laws"], z, strict=True)]
    assert fit.pit().iloc[-1] == pytest.approx(brute["predicted"][-1] @ below, abs=1e-9)


@pytest.mark.parametrize("model", MODELS + STABLE, ids=name)
@pytest.mark.slow
def test_gradients_equal_the_unlowered_graphs(model, interpreted_scans):
    program, rng = lower(filter_graph, model.definition.spec), np.random.default_rng(5)
    returns = rng.standard_t(4, 21)
    returns[[3, 4]] = 0
    values = random_parameters(model, rng) | {"returns": returns, "sample_variance": 1.3}
    values |= drivers(model, 21)
    inputs, total = program.graph.inputs, program.graph.outputs["total_log_likelihood"]
    wrt = tuple(model.definition.spec.dims)
    assert "Scan" in pytensor.dprint(total, file="str")
    outputs = [total, *pt.grad(total, [inputs[x] for x in wrt])]
    plain = pytensor.function(
        list(inputs.values()), outputs, mode=Mode("vm", None), on_unused_input="ignore"
    )
    found = program.gradient(wrt, "total_log_likelihood")(values)
    for ours, theirs in zip(found.values(), plain(*(values[x] for x in inputs)), strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=1e-9, atol=1e-11, equal_nan=False)


@pytest.mark.parametrize(
    ("distribution", "law", "nu"),
    [("normal", Normal(), []), ("student", StudentsT(), [6.0]), ("ged", GeneralizedError(), [1.3])],
)
def test_one_regime_equals_arch(distribution, law, nu, returns):
    omega, alpha, gamma, beta = 0.05, 0.04, 0.12, 0.85
    residuals = returns.to_numpy() - 0.03
    # arch starts one step earlier: this is the value that leads to the sample variance.
    backcast = (np.var(residuals) - omega) / (alpha + gamma / 2 + beta)
    variance, bounds = np.empty(len(returns)), np.tile([0, np.inf], (len(returns), 1))
    GARCH(1, 1, 1).compute_variance(
        np.array([omega, alpha, gamma, beta]), residuals, variance, backcast, bounds
    )
    values = {"mu": 0.03, "omega": omega, "alpha": alpha, "gamma": gamma, "beta": beta}
    model = bm.MSGARCH(1, distribution=distribution, mean="constant")
    fit = model.fix(returns, values | ({"nu": nu} if nu else {}))
    assert fit.loglik == pytest.approx(law.loglikelihood(nu, residuals, variance), abs=1e-8)


@pytest.mark.parametrize("model", MODELS + STABLE, ids=name)
@pytest.mark.filterwarnings("ignore:Most returns from:bayes_msgarch.DataWarning")
def test_zero_runs_and_a_fifty_sigma_day_stay_finite(model, returns):
    wild = returns.copy()
    wild.iloc[100:130], wild.iloc[131] = 0, -50 * returns.std()
    values = random_parameters(model, np.random.default_rng(6))
    fit = model.fix(
        bm.as_given(wild), values, exogenous=random_exogenous(model, 600, np.random.default_rng(0))
    )
    np.testing.assert_allclose(fit.regime_probabilities().sum(axis=1), 1, rtol=1e-12)
    kernel = lower(filter_graph, model.definition.spec).gradient(
        tuple(values), "total_log_likelihood"
    )
    found = kernel(values | {"returns": wild, "sample_variance": 1.0} | drivers(model, 600))
    assert all(np.isfinite(x).all() for x in found.values())


@pytest.mark.parametrize("model", MODELS[1:8] + STABLE, ids=name)
def test_labels_do_not_matter_and_units_carry_through(model, returns):
    values = random_parameters(model, np.random.default_rng(7))
    loglik = model.fix(returns, values).loglik
    swapped = {key: np.flip(x) for key, x in values.items()}
    assert model.fix(returns, swapped).loglik == pytest.approx(loglik, abs=1e-9)
    decimal = {key: x / 100 ** {"omega": 2, "mu": 1}.get(key, 0) for key, x in values.items()}
    scored = len(returns) - (model.init == "unconditional")
    assert model.fix(returns / 100, decimal).loglik == pytest.approx(loglik + scored * np.log(100))


@pytest.mark.parametrize("model", MODELS + LEVELS + STABLE, ids=name)
def test_a_kernel_that_numba_calls_is_checked_too(model):
    spec = model.definition.spec
    kernel = lower(filter_graph, spec).gradient(tuple(spec.dims), "total_log_likelihood")
    kernel._checks_left = 10
    _check_on_made_up_values(kernel)
    assert kernel._checks_left == 0
