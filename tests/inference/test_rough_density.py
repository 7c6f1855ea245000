"""The single-precision density only proposes, the jumps' mixture, and the compiled climb."""

import numpy as np
import pytest
from scipy import optimize, special, stats

import bayes_msgarch as bm
from bayes_msgarch.engine import jit
from bayes_msgarch.engine.precision import DOUBLE, SINGLE
from bayes_msgarch.engine.program import Graph, Program, lower
from bayes_msgarch.inference import compiled, mcmc
from bayes_msgarch.inference.jumps import DEGREES, Warp, log_proposal, make_proposal
from bayes_msgarch.inference.modes import climb_all, scattered_starts
from bayes_msgarch.inference.posterior import Posterior, posterior_graph

MODELS = {
    "default": bm.MSGARCH(),
    "klaassen": bm.MSGARCH(switching="klaassen"),
    "stable": bm.MSGARCH(distribution="skew_stable"),
}


def posterior_and_points(model, returns):
    posterior = Posterior(model.definition.prior, returns.to_numpy())
    return posterior, scattered_starts(posterior, np.random.default_rng(0), 20)


@pytest.mark.parametrize("name", MODELS)
def test_the_rough_density_is_close_and_is_used(name, returns):
    posterior, points = posterior_and_points(MODELS[name], returns)
    exact, rough = (
        posterior.kernels(x)[1]({"point": points, **posterior.data}) for x in (DOUBLE, SINGLE)
    )
    np.testing.assert_allclose(rough["log_posterior"], exact["log_posterior"], atol=0.01, rtol=0)
    np.testing.assert_allclose(rough["d_point"], exact["d_point"], atol=0.05, rtol=0.01)
    assert len(np.unique(compiled.sampling_target(posterior, points).addresses)) == 4


def tilted_graph(prior, slope):
    graph = posterior_graph(prior, "posterior")
    wrong = graph.outputs["log_posterior"] + slope * graph.inputs["point"][0]
    return Graph(graph.inputs, {**graph.outputs, "log_posterior": wrong})


def with_rough_error(slope, monkeypatch):
    """The rough density is then off by `slope` times the first coordinate."""
    kernels = Posterior.kernels

    def wrong_kernels(self, precision):
        if precision is DOUBLE:
            return kernels(self, precision)
        program, outputs = lower(tilted_graph, self.prior, slope), ("log_posterior", "admitted")
        return program.kernel(*outputs), program.gradient(("point",), *outputs)

    monkeypatch.setattr(Posterior, "kernels", wrong_kernels)


@pytest.mark.parametrize("sampler", ["nuts", "ram"])
@pytest.mark.parametrize("slope", [1.5, np.nan], ids=["wrong", "not finite"])
def test_the_draws_owe_nothing_to_the_rough_density(sampler, slope, returns, monkeypatch):
    model = bm.MSGARCH(1, "garch", "normal")
    options = {"draws": 2000, "progressbar": False}
    right = model.fit(returns, sampler, random_seed=1, **options).summary().loc["omega[0]"]
    with_rough_error(slope, monkeypatch)
    monkeypatch.setattr(compiled, "_ROUGHEST", np.inf)
    monkeypatch.setattr(compiled, "_MOST_FAR", 1)
    ours = model.fit(returns, sampler, random_seed=2, **options).summary().loc["omega[0]"]
    error = np.hypot(right["mcse_mean"], ours["mcse_mean"])
    assert abs(ours["mean"] - right["mean"]) < 4 * error
    # Uncorrected, the tilt would move the mean by about its slope times the variance in logs.
    assert 1.5 * right["sd"] ** 2 / right["mean"] > 12 * error


def test_a_rough_density_that_is_far_off_is_not_used(returns, monkeypatch):
    with_rough_error(1.5, monkeypatch)
    posterior, points = posterior_and_points(bm.MSGARCH(1, "garch", "normal"), returns)
    exact, rough = compiled.sampling_target(posterior, points).addresses
    np.testing.assert_array_equal(rough, exact)


def test_the_jumps_density_is_that_of_their_draws():
    rng = np.random.default_rng(0)
    warp = Warp.for_draws(rng.gamma([1, 3, 9], size=(500, 3)) * [1, -1, 1])
    symmetries = np.array([np.eye(3), np.eye(3)[[1, 0, 2]]])
    weights, centres = np.array([0.3, 0.7]), rng.normal(size=(2, 3))
    covariances = stats.wishart(5, np.eye(3)).rvs(2, rng)
    proposal = make_proposal(warp, symmetries, weights, centres, covariances)
    laws = [stats.multivariate_t(*x, df=DEGREES) for x in zip(centres, covariances, strict=True)]

    def by_scipy(point):
        warped = warp.apply(point)[0]
        np.testing.assert_allclose(warp.undo(warped), point, rtol=1e-12)
        widths = (warp.undo(warped + 1e-6) - warp.undo(warped - 1e-6)) / 2e-6
        return special.logsumexp([x.logpdf(warped) for x in laws], b=weights) - np.log(widths).sum()

    points = 5 * rng.normal(size=(20, 3))
    each = np.array([[by_scipy(x @ point) for x in symmetries] for point in points])
    totals, shares = np.transpose([log_proposal(proposal, point) for point in points])
    assert np.ptp(totals - special.logsumexp(each, axis=1)) < 1e-6  # up to a constant
    np.testing.assert_allclose(shares, special.log_softmax(each, axis=1)[:, 0], atol=1e-6)


@pytest.mark.parametrize("name", MODELS)
def test_the_compiled_climb_ends_where_scipy_finds_no_higher_point(name, returns):
    posterior, starts = posterior_and_points(MODELS[name], returns)
    peaks = climb_all(posterior, starts)
    np.testing.assert_array_equal(peaks, climb_all(posterior, starts, cores=1))

    def descent(point):
        found = posterior(point)
        return -found["log_posterior"], -found["d_point"]

    options = {"jac": True, "method": "L-BFGS-B", "tol": 1e-13}
    polished = np.array([optimize.minimize(descent, x, **options).x for x in peaks])
    gains = posterior(polished)["log_posterior"] - posterior(peaks)["log_posterior"]
    assert np.quantile(gains, 0.9) < 0.005


def test_no_chain_runs_on_miscompiled_code(returns, monkeypatch):
    def miscompile(text):
        return jit.compile_function(text.replace("fsub", "fadd"))

    monkeypatch.setattr("bayes_msgarch.engine.kernel.compile_function", miscompile)
    monkeypatch.setattr("bayes_msgarch.inference.posterior.lower", Program)
    monkeypatch.setattr(mcmc.Ensemble, "run", None)
    with pytest.raises(RuntimeError, match="plain evaluation"):
        bm.MSGARCH(1, "garch", "normal").fit(returns, progressbar=False)
