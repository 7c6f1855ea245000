"""The quick ways to a result, each against a plain one."""

from dataclasses import replace

import numpy as np
import pytest
from oracle import TRUTH
from scipy import optimize, stats

import bayes_msgarch as bm
from bayes_msgarch.inference.diagnostics import capped
from bayes_msgarch.model import filtering
from bayes_msgarch.model.innovations import LAWS
from bayes_msgarch.model.simulation import draw_noise
from bayes_msgarch.risk import paths
from bayes_msgarch.risk.forecast import predictive_laws, risk_by_horizon
from bayes_msgarch.risk.laws import Mixture
from bayes_msgarch.risk.moments import expected_ahead, regime_chances
from bayes_msgarch.risk.predictive import (
    conditional_volatility,
    densities,
    pooled,
    standardised_residuals,
    tomorrow,
)
from bayes_msgarch.system import threads

LEVELS = np.array([0.01, 0.05])


def scattered(fit, count=40):
    """A filter whose draws differ in `omega` and `mu`. One of them is wild."""
    fitted = fit.estimate.filter.some(np.zeros(count, int))
    rng = np.random.default_rng(0)
    draws = dict(fitted.draws)
    for name in sorted(draws.keys() & {"omega", "mu"}):
        draws[name] = draws[name] * rng.uniform(0.5, 1.5, draws[name].shape)
    draws["omega"][3] *= 1000
    return replace(fitted, draws=draws)


@pytest.mark.parametrize(
    ("laws", "shapes"),
    [
        (["student"] * 2, {"nu": [2.1, 100]}),
        (["skew_student"] * 2, {"nu": [5, 5], "xi": [0.7, 1.4]}),
        (["student", "ged", "student"], {"nu": [4, 1.2, 9]}),
    ],
)
def test_quick_noise_has_each_regimes_law_and_no_memory(laws, shapes):
    spec = bm.MSGARCH(len(laws), distribution=laws).definition.spec
    draws = {name: np.array([x, x], float) for name, x in shapes.items()}
    draws["omega"] = np.ones((2, len(laws)))
    noise = draw_noise(spec, draws, 100_000, np.random.SeedSequence(0))
    for k, name in enumerate(laws):
        law = bm.innovation(name, **{key: x[k] for key, x in shapes.items()})
        uniforms = law.cdf(noise["innovations"][..., k])
        assert stats.kstest(uniforms.ravel(), "uniform").pvalue > 1e-3
        for tail in (uniforms < 1e-3, uniforms > 1 - 1e-3):
            assert stats.binomtest(int(tail.sum()), tail.size, 1e-3).pvalue > 1e-3
        sizes = np.abs(uniforms - 0.5)
        others = [sizes[0], sizes[1], np.roll(sizes[0], 1), noise["uniforms"][0]]
        assert np.abs(np.corrcoef(others)[0, 1:]).max() < 4 / 100_000**0.5


def test_figures_are_the_same_on_any_number_of_cores_and_without_bounds(returns, monkeypatch):
    monkeypatch.setattr(paths, "_PIECE", 5000)
    fitted = scattered(bm.MSGARCH().fix(returns, TRUTH), 8)
    horizons = np.array([3, 1])
    alone = [x.risk(LEVELS, -1) for x in predictive_laws([fitted], None, horizons, 20_000, 0)]
    bounds = []
    for cores in (1, 3):
        monkeypatch.setattr(threads, "available_cores", lambda cores=cores: cores)
        risks = risk_by_horizon(fitted, None, horizons, LEVELS, -1, paths=20_000)
        for name in alone[0]:
            np.testing.assert_array_equal(
                [x[name][0] for x in alone], [x.figures[name] for x in risks]
            )
        bounds.append(risks[0].figures["expected_shortfall_upper"])
    np.testing.assert_array_equal(*bounds)


@pytest.mark.parametrize(
    ("options", "means"),
    [
        ({"mean": "zero"}, {}),
        ({"mean": "ar1"}, {"mu": 0.3, "phi": 0.2}),
        ({"mean": "constant", "switching_mean": True}, {"mu": [0.3, -0.6]}),
    ],
)
def test_daily_moments_are_those_of_the_whole_mixture(options, means, returns, monkeypatch):
    fitted = scattered(bm.MSGARCH(**options).fix(returns[:200], TRUTH | means))
    days = fitted.run(*fitted.moments)
    law = pooled(fitted, days)
    each = [
        pooled(fitted.some([n]), {name: x[[n]] for name, x in days.items()}).deviation()
        for n in range(fitted.count)
    ]
    monkeypatch.setattr(filtering, "BLOCK_SIZE", 500)
    found = conditional_volatility(fitted, (0.13, 0.99))
    np.testing.assert_allclose(found["volatility"], law.deviation(), rtol=1e-12)
    expected = np.quantile(each, [0.13, 0.99], axis=0)
    np.testing.assert_allclose([found["lower"], found["upper"]], expected, rtol=1e-12)
    residuals = (fitted.returns - law.mean()) / law.deviation()
    np.testing.assert_allclose(standardised_residuals(fitted), residuals, atol=1e-12)


@pytest.mark.parametrize("count", [1, 2, 19, 21, 40, 400])
def test_the_cap_is_never_skipped_where_it_binds(count):
    values = np.ones((count, count + 1)) + 99 * np.tri(count + 1, count, -1).T
    expected = np.minimum(values, 4 * np.quantile(values, 0.95, axis=0))
    np.testing.assert_array_equal(capped(values), expected)
    np.testing.assert_array_equal(capped(values.T, axis=1), expected.T)
    np.testing.assert_array_equal(capped(values[:, 1]), expected[:, 1])


@pytest.mark.parametrize("name", ["normal", "student"])
def test_the_search_stops_early_only_at_the_root(name):
    rng = np.random.default_rng(0)
    size = (100, 3)
    shape = {"nu": rng.uniform(2.1, 30, size)} if name == "student" else {}
    scale = np.exp(rng.normal(0, 1, size) * rng.random((100, 1)))
    weights = rng.dirichlet([0.5] * 3, 100)
    law = Mixture(LAWS[name], weights, rng.normal(0, 0.3, size), scale, shape, 3)
    found = law.risk(LEVELS, 1)["value_at_risk"]
    for row, column in np.ndindex(found.shape):
        one = law.rows(slice(row, row + 1))  # so few that SciPy gives the CDF

        def excess(x, one=one, level=LEVELS[column]):
            return one.cdf(np.array([x]))[0] - level

        root = optimize.brentq(excess, -500, 5, xtol=1e-14)
        assert found[row, column] == pytest.approx(root, rel=1e-9)


def test_regime_chances_and_densities_need_no_kernel_of_their_own(returns):
    fitted = scattered(bm.MSGARCH().fix(returns, TRUTH))
    expected = expected_ahead(fitted, "regime_probability", 7)
    np.testing.assert_allclose(regime_chances(fitted, 7), expected, rtol=1e-12)
    law = tomorrow(fitted)
    points = np.linspace(-5, 5, 11)
    nu = law.shape["nu"]
    parts = stats.t.pdf(points[:, None], nu, scale=law.scale * np.sqrt(1 - 2 / nu))
    np.testing.assert_allclose(densities(law, points), parts @ law.weights[0], rtol=1e-10)
