"""Each of PyMC's continuous distributions serves as a prior, or is refused with its reason."""

import json

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from pymc.distributions import continuous
from scipy import special, stats

import bayes_msgarch as bm
from bayes_msgarch.engine.program import Graph, Program


class Twin:
    """What SciPy lacks, by the distribution function and the density."""

    def __init__(self, cdf, pdf, support):
        self.cdf = cdf
        self.logpdf = lambda x: np.log(pdf(x))
        self.support = lambda: support


T = stats.t(4, scale=0.2)
PLACED = {"mu": 0.3, "sigma": 0.2}
TWINS = {
    "AsymmetricLaplace": ({"kappa": 2, "mu": 0.3, "b": 4}, stats.laplace_asymmetric(2, 0.3, 0.25)),
    "Beta": ({"alpha": 2, "beta": 3}, stats.beta(2, 3)),
    "Cauchy": ({"alpha": 0.3, "beta": 0.2}, stats.cauchy(0.3, 0.2)),
    "ChiSquared": ({"nu": 3}, stats.chi2(3)),
    "ExGaussian": (PLACED | {"nu": 0.4}, stats.exponnorm(2, 0.3, 0.2)),
    "Exponential": ({"lam": 4}, stats.expon(scale=0.25)),
    "Flat": ({}, stats.uniform(-1, 3)),
    "Gamma": ({"alpha": 2, "beta": 4}, stats.gamma(2, scale=0.25)),
    "Gumbel": ({"mu": 0.3, "beta": 0.2}, stats.gumbel_r(0.3, 0.2)),
    "HalfCauchy": ({"beta": 0.2}, stats.halfcauchy(scale=0.2)),
    "HalfFlat": ({}, stats.uniform(0, 3)),
    "HalfNormal": ({"sigma": 0.2}, stats.halfnorm(scale=0.2)),
    "HalfStudentT": ({"nu": 4, "sigma": 0.2}, Twin(T.cdf, T.pdf, (0, np.inf))),
    "InverseGamma": ({"alpha": 2, "beta": 0.7}, stats.invgamma(2, scale=0.7)),
    "Kumaraswamy": (
        {"a": 2, "b": 3},
        Twin(lambda x: 1 - (1 - x**2) ** 3, lambda x: x * (1 - x**2) ** 2, (0, 1)),
    ),
    "Laplace": ({"mu": 0.3, "b": 0.2}, stats.laplace(0.3, 0.2)),
    "LogNormal": ({"mu": -1, "sigma": 0.7}, stats.lognorm(0.7, scale=np.exp(-1))),
    "Logistic": ({"mu": 0.3, "s": 0.2}, stats.logistic(0.3, 0.2)),
    "LogitNormal": ({"mu": 0.3, "tau": 4}, stats.johnsonsb(-0.6, 2)),
    "Moyal": (PLACED, stats.moyal(0.3, 0.2)),
    "Normal": (PLACED, stats.norm(0.3, 0.2)),
    "Pareto": ({"alpha": 2, "m": 0.1}, stats.pareto(2, scale=0.1)),
    # PyMC's log(1 + erf) loses digits far out on the short side, so the skew is mild.
    "SkewNormal": (PLACED | {"alpha": 1}, stats.skewnorm(1, 0.3, 0.2)),
    "SkewStudentT": (PLACED | {"a": 2, "b": 3}, stats.jf_skew_t(2, 3, 0.3, 0.2)),
    "StudentT": (PLACED | {"nu": 4}, stats.t(4, 0.3, 0.2)),
    "Triangular": ({"lower": 0.1, "c": 0.3, "upper": 0.9}, stats.triang(0.25, 0.1, 0.8)),
    "TruncatedNormal": (PLACED | {"lower": 0.1}, stats.truncnorm(-1, np.inf, 0.3, 0.2)),
    "Uniform": ({"lower": 0.1, "upper": 0.9}, stats.uniform(0.1, 0.8)),
    "Wald": ({"mu": 0.3, "lam": 2, "alpha": 0.1}, stats.invgauss(0.15, 0.1, 2)),
    "Weibull": ({"alpha": 2, "beta": 0.7}, stats.weibull_min(2, scale=0.7)),
}
GRID = np.linspace(0, 1, 5)
REFUSED = {
    "Interpolated": ({"x_points": GRID, "pdf_points": 1 + GRID}, "takes a table"),
    "PolyaGamma": ({"h": 1, "z": 0}, "no gradient"),
    "Rice": ({"nu": 1, "sigma": 1}, "Bessel"),
    "VonMises": ({"mu": 0, "kappa": 1}, "angles"),
}


def forms(name, arguments):
    return [getattr(pm, name).dist(**arguments), {"distribution": name, **arguments}]


def marginal_of_beta(change):
    stored = json.dumps(bm.Priors("msgarch", beta=change).to_dict())
    prior = bm.MSGARCH(1, "garch", priors=bm.Priors(**json.loads(stored))).definition.prior
    return next(marginal for slot, marginal in prior.items() if slot.name == "beta")


def test_no_distribution_is_left_out():
    assert {*TWINS, *REFUSED} == set(continuous.__all__)


@pytest.mark.parametrize("name", TWINS)
def test_support_density_gradient_and_draws_equal_scipys(name):
    arguments, twin = TWINS[name]
    low, high = np.clip(twin.support(), -0.5, 1.5)
    x = np.linspace(low, high, 12)[1:-1]

    def build(marginal):
        point = pt.dscalar()
        return Graph({"x": point}, {"y": marginal.log_density(point, 1.0)})

    for change in forms(name, arguments):
        marginal = marginal_of_beta(change)
        limits = marginal.limits((-0.5, 1.5), 1.0)
        assert limits == pytest.approx((low, high))
        found = Program(build, marginal).gradient(("x",), "y")({"x": x})
        assert np.ptp(found["y"] - twin.logpdf(x)) < 1e-9
        slope = (twin.logpdf(x + 1e-6) - twin.logpdf(x - 1e-6)) / 2e-6
        np.testing.assert_allclose(found["d_x"], slope, rtol=1e-6, atol=1e-6)
    draws = marginal.draw(np.random.default_rng(0), 4000, limits, 1.0)
    shares = (twin.cdf(draws) - twin.cdf(low)) / (twin.cdf(high) - twin.cdf(low))
    assert stats.kstest(shares, "uniform").pvalue > 1e-4


@pytest.mark.parametrize("name", REFUSED)
def test_a_refusal_gives_its_reason(name):
    arguments, reason = REFUSED[name]
    for change in (getattr(pm, name).dist(**arguments), {"distribution": name}):
        with pytest.raises(bm.InputError, match=f"{name} cannot serve as a prior: .*{reason}"):
            marginal_of_beta(change)


@pytest.mark.parametrize("name", [x for x in TWINS if TWINS[x][0] and x != "Uniform"])
def test_impossible_hyperparameters_are_refused(name):
    with pytest.raises(bm.InputError):
        marginal_of_beta({"distribution": name} | dict.fromkeys(TWINS[name][0], -1.0))


@pytest.mark.slow
def test_a_fit_follows_a_logit_normal_prior_and_keeps_it(returns, tmp_path):
    priors = bm.Priors(beta=pm.LogitNormal.dist(special.logit(0.6), 0.01))
    model = bm.MSGARCH(1, "garch", "normal", priors=priors)
    model.fit(returns, random_seed=1, progressbar=False).save(tmp_path / "fit.nc")
    fit = bm.load(tmp_path / "fit.nc")
    assert fit.model == model
    beta = fit.idata["posterior"]["beta"]
    assert float(beta.mean()) == pytest.approx(0.6, abs=0.002)
    assert float(beta.std()) == pytest.approx(0.6 * 0.4 * 0.01, rel=0.15)
