import arviz
import cloudpickle
import numpy as np
import pymc as pm
import pytensor
import pytest
from pytensor.compile.mode import Mode

import bayes_msgarch as bm

INTERPRETED = Mode("vm", None)


@pytest.mark.parametrize("nuts_sampler", ["pymc", "nutpie"])
@pytest.mark.slow
def test_pm_sample_agrees_with_fit(nuts_sampler, fit, returns):
    with fit.model.build(returns):
        idata = pm.sample(
            500,
            tune=400,
            chains=2,
            cores=2,
            random_seed=1,
            nuts_sampler=nuts_sampler,
            progressbar=False,
        )
    assert idata["posterior"]["transition"].dims == ("chain", "draw", "regime", "next_regime")
    for name in set(fit.idata["posterior"].data_vars) - {"coordinates"}:
        both = [x["posterior"][name] for x in (idata, fit.idata)]
        means = [x.mean(["chain", "draw"]) for x in both]
        errors = [arviz.mcse(x.to_dataset())[name] for x in both]
        assert (abs(means[0] - means[1]) < 4.5 * np.hypot(*errors)).all(), name


@pytest.mark.parametrize(
    "model",
    [
        bm.MSGARCH(1, init="unconditional"),
        bm.MSGARCH(switching="klaassen", mean="constant"),
        bm.MSGARCH(variance="garch", priors=bm.Priors(nu={"mu": [30, 5]})),
    ],
    ids=["one regime", "klaassen", "priors by regime"],
)
@pytest.mark.slow
def test_the_built_model_is_lowered_and_equals_the_unlowered_one(model, returns, interpreted_scans):
    found = []
    for lowered in (True, False):
        built = model.build(returns[:50], lowered=lowered)
        graph = [built.logp(), built.dlogp()]
        text = pytensor.dprint(graph, file="str")
        assert ("Lowered" in text, "Scan" in text) == (lowered, not lowered)
        point = built.initial_point()["coordinates"] + 0.01
        found.append(np.hstack(pytensor.function(built.value_vars, graph, mode=INTERPRETED)(point)))
    np.testing.assert_allclose(*found, rtol=1e-8, atol=1e-10)
    assert np.isfinite(found[0]).all()


def test_the_observed_variable_scores_as_fix_does_after_a_trip_to_another_process(
    returns, interpreted_scans
):
    model = bm.MSGARCH(init="unconditional")
    built = cloudpickle.loads(cloudpickle.dumps(model.build(returns)))
    names = [x.name for x in built.deterministics]
    outputs = [
        *built.logp(built["returns"], sum=False),
        *built.replace_rvs_by_values(built.deterministics),
    ]
    point = np.random.default_rng(0).normal(size=built.initial_point()["coordinates"].shape)
    pointwise, *values = pytensor.function(built.value_vars, outputs, mode=INTERPRETED)(point)
    fixed = model.fix(returns, dict(zip(names, values, strict=True)))
    assert pointwise.shape == returns.shape
    assert pointwise.sum() == pytest.approx(fixed.loglik)
    assert (np.diff(fixed.estimate.filter.summary["total_log_variance"]) > 0).all()


def test_pymc_can_draw_from_the_built_model(returns, interpreted_scans):
    built = bm.MSGARCH(1, "garch", "normal", priors="msgarch").build(returns[:50])
    variables = [built[name] for name in ("alpha", "beta", "returns")]
    alpha, beta, series = pm.draw(variables, 150, random_seed=1, mode=INTERPRETED)
    # Flat on the triangle alpha + beta < 1: each has mean 1/3 and standard deviation 0.236.
    np.testing.assert_allclose([alpha.mean(), beta.mean()], 1 / 3, atol=4 * 0.236 / np.sqrt(150))
    assert series.shape == (150, 50)
    assert np.std(series[:, 0]) == pytest.approx(np.std(returns[:50]), rel=0.25)
