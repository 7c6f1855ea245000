"""The sensitivity and the evidence of a fit that comes with the user's own PyMC model."""

import numpy as np
import pymc as pm
import pytest
import xarray as xr
from scipy import special, stats

import bayes_msgarch as bm

ARCH = bm.MSGARCH(1, "arch", "normal", fixed={"omega": 0.6})
SEEDED = {"random_seed": 1, "progressbar": False}


@pytest.fixture(scope="module")
def on_a_grid(returns):
    """A prior with mass beyond stationarity, its evidence, and exact draws from its posterior."""
    grid = np.linspace(0, 1, 401)[:-1] + 1 / 800
    prior = stats.halfnorm(0, 0.8)
    logs = np.array([ARCH.fix(returns, {"alpha": x}).loglik for x in grid]) + prior.logpdf(grid)
    rng = np.random.default_rng(0)
    draws = rng.choice(grid, (2, 500), p=special.softmax(logs)) + rng.uniform(-1, 1, (2, 500)) / 800
    with pm.Model() as model:
        alpha = pm.HalfNormal("alpha", 0.8)
        bm.MarkovSwitchingGARCH("returns", ARCH, alpha=alpha, observed=returns)
    posterior = xr.Dataset({"alpha": (("chain", "draw"), draws)})
    return model, posterior, special.logsumexp(logs) - np.log(400 * prior.cdf(1))


def test_the_log_prior_and_the_evidence_are_those_of_the_grid(on_a_grid, returns, tmp_path):
    model, posterior, evidence = on_a_grid
    ARCH.from_draws(returns, posterior, pymc_model=model).save(tmp_path / "fit.nc")
    fit = bm.load(tmp_path / "fit.nc")
    assert fit.log_evidence()["log_evidence"] == pytest.approx(evidence, abs=0.05)
    expected = stats.halfnorm(0, 0.8).logpdf(posterior["alpha"])
    np.testing.assert_allclose(fit.to_arviz()["log_prior"]["joint"], expected, rtol=1e-6)
    # To first order, a power moves the mean by the covariance with the log prior.
    alphas = np.ravel(posterior["alpha"])
    shift = np.log(2) * np.cov(alphas, expected.ravel())[0, 1] / alphas.std()
    assert fit.prior_sensitivity(horizon=1)["shift"]["alpha[0]"] == pytest.approx(shift, rel=0.05)
    compared = bm.compare_models({"mine": fit, "weak": bm.MSGARCH(1, priors="weak")}, **SEEDED)
    assert "priors of a PyMC model" in str(compared)


def test_what_the_model_cannot_give_is_refused_with_the_cause(on_a_grid, returns):
    model, posterior, _ = on_a_grid
    with pytest.raises(bm.InputError, match="give from_draws your pymc_model"):
        ARCH.from_draws(returns, posterior).prior_sensitivity()
    later = bm.datasets.load("nasdaq")["2017-04-24":"2017-04-24"]
    with pytest.raises(bm.InputError, match="updated since"):
        ARCH.from_draws(returns, posterior, pymc_model=model).update(later).log_evidence()
    with pm.Model() as improper:
        bm.MarkovSwitchingGARCH("returns", ARCH, alpha=pm.HalfFlat("alpha"), observed=returns)
    with pytest.raises(bm.InputError, match="improper"):
        ARCH.from_draws(returns, posterior, pymc_model=improper).log_evidence()
    presample = bm.MSGARCH(1, "arch", "normal", init="presample", fixed={"omega": 0.6})
    with pytest.raises(bm.InputError, match="not that of this MSGARCH"):
        presample.from_draws(returns, posterior, pymc_model=model).log_evidence()
    with pm.Model() as other:
        pm.Normal("slope")
    with pytest.raises(bm.InputError, match="lack the PyMC model's variable slope"):
        ARCH.from_draws(returns, posterior, pymc_model=other)


@pytest.mark.slow
def test_chains_in_one_labelling_give_the_evidence_of_both():
    scales = np.repeat([0.6, 2.4, 0.6, 2.4], 60)
    returns = scales * np.random.default_rng(0).standard_normal(240)
    priors = bm.Priors("weak", omega=pm.LogNormal.dist(0, 1))
    model = bm.MSGARCH(2, "arch", "normal", priors=priors, fixed={"alpha": 0})
    ours = model.fit(returns, **SEEDED)
    with pm.Model() as mine:
        values = {
            "omega": pm.LogNormal("omega", 0, 1, shape=2),
            "transition": pm.Dirichlet("transition", [[10, 1], [1, 10]]),
        }
        bm.MarkovSwitchingGARCH("returns", model, **values, observed=returns)
    theirs = model.from_draws(returns, ours.idata, pymc_model=mine)
    np.testing.assert_allclose(
        *(x.log_evidence()["log_evidence"] for x in (theirs, ours)), atol=0.1
    )

    # The built model sorts its regimes, which hides the labelling that a point is in.
    built = model.build(returns)
    trace = pm.sample(500, tune=300, chains=2, cores=1, model=built, **SEEDED)
    again = model.from_draws(returns, trace, pymc_model=built)
    assert again.log_evidence().iloc[0] == pytest.approx(ours.log_evidence().iloc[0], abs=0.1)
