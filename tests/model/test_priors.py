import json

import numpy as np
import pymc as pm
import pytest
from oracle import QUICK, weak_laws
from scipy import stats

import bayes_msgarch as bm
from bayes_msgarch.inference.diagnostics import by_label, diagnose
from bayes_msgarch.inference.mcmc import sample
from bayes_msgarch.inference.options import Options
from bayes_msgarch.inference.posterior import Posterior
from bayes_msgarch.model.filtering import FilterBank

COUNT = 40_000
MANY = 30 * COUNT


def truncated(rng, law, low, high):
    return law.ppf(rng.uniform(law.cdf(low), law.cdf(high), MANY))


def stated_regime(rng, scale, ceiling, law, **marginals):
    """One regime's prior as the docs state it: SciPy's laws, cut off by rejection."""
    limits = {
        "omega": (0, min(100 * scale**2, ceiling)),
        "alpha": (0, 1),
        "gamma": (0, 2),
        "beta": (0, 1),
        "nu": (2.1, 100),
    }
    x = {name: truncated(rng, marginals.get(name, law(name)), *limits[name]) for name in limits}
    room = 1 - x["alpha"] - x["gamma"] / 2 - x["beta"]
    keep = (room > x["omega"] / ceiling) & (x["omega"] > 1e-3 * scale**2 * (1 - x["beta"]))
    return {name: values[keep][:COUNT] for name, values in x.items()}


def stated_prior(name, returns):
    rng, scale = np.random.default_rng(0), np.std(returns)
    ceiling = returns.abs().max() ** 2 / 2 if name in ("ardia", "msgarch") else np.inf
    weak = weak_laws(scale)
    law, rows = {
        "ardia": (
            lambda x: stats.norm(0, 100 * scale**2 if x == "omega" else 100),
            [[2, 1], [1, 2]],
        ),
        "msgarch": (lambda x: stats.uniform(0, 1e4), [[1, 1], [1, 1]]),
        "weak": (weak.get, [[10, 1], [1, 10]]),
        "changed": (weak.get, [[30, 2], [2, 4]]),
    }[name]
    changes = [{}, {}]
    if name == "changed":
        changes[0] = {"omega": stats.expon(scale=0.002), "beta": stats.uniform(0.7, 0.25)}
        changes[1] = {"omega": stats.norm(3, 0.5 * scale**2), "nu": stats.truncnorm(-1, 9, 8, 3)}
    regimes = [stated_regime(rng, scale, ceiling, law, **change) for change in changes]
    draws = {key: np.stack([regime[key] for regime in regimes], axis=1) for key in regimes[0]}
    return draws | {"transition": np.stack([rng.dirichlet(row, COUNT) for row in rows], axis=1)}


CHANGED = bm.Priors(
    "weak",
    omega=[pm.Exponential.dist(lam=500), {"mu": 3}],
    beta=[pm.Uniform.dist(0.7, 0.95), None],
    nu=[None, {"distribution": "Normal", "mu": 8, "sigma": 3, "lower": 5}],
    transition={"stay": [30, 4], "move": 2},
)


def assert_same_law(draws, expected, chains):
    """At five quantiles of each parameter, within 4.5 Monte Carlo standard errors."""
    levels = np.array([0.05, 0.25, 0.5, 0.75, 0.95])
    expected = by_label(expected)
    for label, values in by_label(draws).items():
        below = 1.0 * (values <= np.quantile(expected[label], levels)[:, None])
        own = diagnose(below, chains, "mcse_mean")["mcse_mean"]
        error = np.sqrt(own**2 + levels * (1 - levels) / len(expected[label]))
        assert (np.abs(below.mean(axis=1) - levels) < 4.5 * error).all(), label


def sample_prior(model, returns, sampler):
    options = Options.check(sampler, draws=2500, random_seed=1, progressbar=False)
    result = sample(model.definition.prior, returns.to_numpy(), None, options, likelihood=False)
    assert result.convergence.converged
    return result.filter.draws


def flat(group):
    return {name: x.to_numpy()[0] for name, x in group.data_vars.items()}


@pytest.mark.parametrize("name", ["ardia", "msgarch", "weak", "changed"])
@pytest.mark.slow
def test_without_the_likelihood_every_sampler_gives_the_stated_prior(name, returns):
    returns = 2 * returns[:50]
    model = bm.MSGARCH(priors=CHANGED if name == "changed" else name)
    expected = stated_prior(name, returns)
    for sampler in ("nuts", "ram"):
        assert_same_law(sample_prior(model, returns, sampler), expected, 4)
    exact = model.prior_predictive(returns, 10_000, random_seed=1)
    assert_same_law(flat(exact["prior"]), expected, 1)


@pytest.mark.parametrize(
    "model",
    [
        bm.MSGARCH(3, "garch", "ged", "mixture", "constant"),
        bm.MSGARCH(3, "gjr", "skew_normal", priors="msgarch"),
    ],
    ids=["mixture", "skewed"],
)
@pytest.mark.slow
def test_the_jacobian_holds_for_three_regimes_and_skewed_laws(model, returns):
    exact = flat(model.prior_predictive(returns[:50], COUNT, random_seed=1)["prior"])
    assert_same_law(sample_prior(model, returns[:50], "nuts"), exact, 4)


@pytest.mark.parametrize("switching", ["klaassen", "mixture"])
def test_relabelling_a_point_leaves_the_posterior_as_it_is(switching, returns):
    prior = bm.MSGARCH(3, switching=switching, mean="constant").definition.prior
    posterior = Posterior(prior, returns.to_numpy())
    twins = posterior.symmetries @ np.random.default_rng(2).normal(size=posterior.coordinates.size)
    assert len(np.unique(twins, axis=0)) == 6
    assert np.ptp(posterior(twins)["log_posterior"]) < 1e-9


SCIPY_TWINS = [
    (pm.Gamma.dist(mu=8, sigma=4), stats.gamma(4, scale=2)),
    (pm.InverseGamma.dist(3, 20), stats.invgamma(3, scale=20)),
    (pm.HalfNormal.dist(9), stats.halfnorm(scale=9)),
    (pm.HalfCauchy.dist(5), stats.halfcauchy(scale=5)),
    (pm.Exponential.dist(0.1), stats.expon(scale=10)),
    (pm.LogNormal.dist(2, 0.5), stats.lognorm(0.5, scale=np.exp(2))),
    (pm.StudentT.dist(4, mu=9, sigma=3), stats.t(4, 9, 3)),
    (pm.TruncatedNormal.dist(8, 3, lower=5), stats.truncnorm(-1, np.inf, 8, 3)),
    (pm.Weibull.dist(2, 9), stats.weibull_min(2, scale=9)),
    (pm.Laplace.dist(8, 2), stats.laplace(8, 2)),
    (pm.Triangular.dist(lower=3, c=6, upper=33), stats.triang(0.1, 3, 30)),
    (pm.Pareto.dist(2, 4), stats.pareto(2, scale=4)),
]


@pytest.mark.parametrize(
    ("variable", "twin"), SCIPY_TWINS, ids=[x.dist.name for _, x in SCIPY_TWINS]
)
def test_a_pymc_distribution_keeps_its_density_through_json(variable, twin, returns):
    priors = bm.Priors(**json.loads(json.dumps(bm.Priors("msgarch", nu=variable).to_dict())))
    prior = bm.MSGARCH(1, "garch", priors=priors).definition.prior
    posterior = Posterior(prior, returns.to_numpy(), terms="prior")
    points = np.zeros((7, 4))
    points[:, -1] = np.linspace(-5, -1, 7)
    nu = posterior.parameters(points)["nu"][:, 0]
    low, high = np.clip(twin.support(), 2.1, 100)
    expected = twin.logpdf(nu) + np.log((nu - low) * (high - nu))
    assert np.ptp(posterior(points)["log_posterior"] - expected) < 1e-9


def test_priors_by_regime_stay_with_the_calm_and_the_turbulent_regime(returns):
    priors = bm.Priors("weak", nu={"distribution": "Uniform", "lower": [20, 4], "upper": [30, 6]})
    fit = bm.MSGARCH(priors=priors).fit(returns, random_seed=1, progressbar=False)
    nu = fit.idata["posterior"]["nu"]
    assert nu.sel(regime=0).min() > 20
    assert nu.sel(regime=1).max() < 6
    assert (np.diff(fit.estimate.filter.summary["total_log_variance"]) > 0).all()


@pytest.mark.filterwarnings("ignore::bayes_msgarch.ConvergenceWarning")
def test_a_users_prior_is_in_the_units_of_the_returns(returns):
    model = bm.MSGARCH(1, priors=bm.Priors(omega={"mu": 3e-5, "sigma": 1e-8}))
    omega = model.fit(returns / 100, **QUICK).idata["posterior"]["omega"]
    assert float(omega.mean()) == pytest.approx(3e-5, rel=1e-3)


@pytest.mark.parametrize("switching", ["haas", "gray", "klaassen"])
@pytest.mark.slow
def test_prior_predictive_series_follow_their_own_model(switching, returns):
    model = bm.MSGARCH(
        switching=switching,
        distribution="skew_student",
        mean="constant",
        priors="weak",
        init="unconditional",
    )
    idata = model.prior_predictive(returns, 12, random_seed=2)
    draws, series = flat(idata["prior"]), idata["prior_predictive"]["returns"]
    assert series.dims == ("chain", "draw", "time")
    pit = [
        model.fix(path, {name: x[n] for name, x in draws.items()}).pit()
        for n, path in enumerate(series.to_numpy()[0])
    ]
    assert stats.kstest(np.concatenate(pit), "uniform").pvalue > 0.001
    assert (
        FilterBank(model.definition.spec, draws, returns.to_numpy()).properties["persistence"] < 1
    ).all()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"base": "flat"}, "Unknown named prior 'flat'"),
        ({"omgea": {"mu": 1}}, "Did you mean 'omega'"),
        ({"xi": {"mu": 1}}, "xi, which this model does not have"),
        ({"beta": {"sd": 1}}, "prior of beta: Unknown hyperparameter"),
        ({"base": "msgarch", "beta": {"mu": 1}}, "hyperparameter of the Flat prior"),
        ({"beta": {"sigma": -1}}, "PyMC refuses"),
        ({"beta": {"sigma": np.nan}}, "finite number"),
        ({"beta": 0.8}, "is no prior"),
        ({"beta": {"mu": [1, 2, 3]}}, "needs 2 entries"),
        ({"beta": {"lower": 0.9, "upper": 0.5}}, "lower must be below upper"),
        ({"nu": {"lower": 1}}, "must lie between 2"),
        ({"nu": {"distribution": "Gama"}}, "Did you mean 'Gamma'"),
        ({"nu": {"distribution": "Gamma"}}, "PyMC refuses"),
        ({"nu": pm.Poisson.dist(4)}, "cannot serve as a prior"),
        ({"nu": pm.Normal.dist(pm.Normal.dist(), 1)}, "numbers for hyperparameters"),
        ({"nu": stats.gamma(2)}, "cannot be part of a prior"),
        ({"nu": pm.Beta.dist(2, 2)}, "leaves nu no values"),
        ({"alpha": {"lower": 0.3}, "beta": {"lower": 0.8}}, "persistence of at least 1.1"),
        ({"transition": {"stay": 0}}, "must be positive"),
        ({"transition": {"stay": [1, 2, 3]}}, "does not fit 2 regimes"),
        ({"transition": {"stay": 2, "concentration": 1}}, "not both"),
    ],
    ids=lambda x: x if isinstance(x, str) else "",
)
def test_bad_priors(changes, message, returns, no_compiling):
    with pytest.raises(bm.InputError, match=message):
        bm.MSGARCH(priors=bm.Priors(**changes)).fit(returns, progressbar=False)


def test_a_shifted_prior_is_that_distribution_moved(returns):
    priors = bm.Priors(nu=3 + pm.Gamma.dist(2, 0.5))
    assert priors == bm.Priors(nu={"distribution": "Gamma", "alpha": 2, "beta": 0.5, "shift": 3})
    law, fixed = stats.gamma(2, 3, 2), {"omega": 1, "alpha": 0.2}
    model = bm.MSGARCH(1, "arch", priors=priors, fixed=fixed)
    drawn = model.prior_predictive(returns, 2000, random_seed=0)["prior"]["nu"]
    assert stats.kstest(np.ravel(drawn), law.cdf).pvalue > 0.001
    grid = np.linspace(3, 20, 341)[1:]
    logs = np.array([model.fix(returns, {"nu": x}).loglik for x in grid]) + law.logpdf(grid)
    weights = np.exp(logs - logs.max())
    found = model.fit(returns, random_seed=1, progressbar=False).summary().loc["nu[0]"]
    assert abs(found["mean"] - weights @ grid / weights.sum()) < 4 * found["mcse_mean"]
