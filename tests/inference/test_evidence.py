from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from oracle import simulate_gjr
from scipy import special, stats

import bayes_msgarch as bm
from bayes_msgarch.inference.evidence import diffuse_parameters, integrate, log_evidence
from bayes_msgarch.model.filtering import FilterBank
from bayes_msgarch.model.priors.base import draw_prior

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")  # 60 days say little
SHORT = 1.7 * np.random.default_rng(1).standard_t(6, 60) * np.repeat([0.6, 1.5], 30)


def fitted(model, returns):
    return model.fit(returns, draws=500, tune=200, random_seed=1, progressbar=False)


def evidence(fit, seed=1):
    return log_evidence(fit.model.definition.prior, fit.estimate.filter, fit.estimate.chains, seed)


def agrees(found, expected):
    assert not found.doubts
    assert abs(found.log_evidence - expected) < 0.1


@pytest.fixture(scope="module")
def small_fit():
    return fitted(bm.MSGARCH(1, "garch", "normal", init="unconditional"), SHORT)


def test_the_bridge_finds_a_known_integral_and_its_own_error():
    law = stats.logistic([0, 3, -2], [1, 0.1, 5])
    found = []
    for seed in range(20):
        rng = np.random.default_rng(seed)
        draws = law.rvs((2, 100, 3), rng).repeat(3, axis=1)  # as after resampling
        found.append(integrate(lambda x: 7 + law.logpdf(x).sum(1), draws, np.eye(3)[None], rng))
    errors = np.array([(x.log_value - 7) / x.mcse for x in found])
    assert 0.5 < np.sqrt(np.mean(errors**2)) < 1.6


@pytest.mark.slow
def test_one_regime_agrees_with_quadrature():
    """The prior is cut by a limit below and by stationarity above, and one day is not scored."""
    priors = bm.Priors(alpha={"mu": 0.3, "sigma": 0.3, "lower": 0.1})
    fixed = {"omega": 1.5, "beta": 0.5}
    model = bm.MSGARCH(1, "garch", "normal", priors=priors, init="unconditional", fixed=fixed)
    alpha = 0.1 + 0.4 * (np.arange(2000) + 0.5) / 2000
    variance = 1.5 / (0.5 - alpha)
    log_likelihood = 0
    for yesterday, today in pairwise(SHORT):
        variance = 1.5 + alpha * yesterday**2 + 0.5 * variance
        log_likelihood += stats.norm.logpdf(today, scale=np.sqrt(variance))
    weights = stats.norm.pdf(alpha, 0.3, 0.3)
    found = evidence(fitted(model, SHORT))
    agrees(found, special.logsumexp(log_likelihood, b=weights / weights.sum()))


@pytest.mark.slow
@pytest.mark.parametrize(
    "priors",
    ["ardia", bm.Priors("weak", transition={"stay": [20, 3]}, beta=[None, {"upper": 0.5}])],
    ids=["exchangeable, under the ceiling", "ordered"],
)
def test_two_regimes_agree_with_the_mean_likelihood_of_prior_draws(priors):
    model = bm.MSGARCH(2, "garch", "normal", priors=priors)
    prior = model.definition.prior
    assert prior.exchangeable == (priors == "ardia")
    count = 100_000 if prior.exchangeable else 800_000  # few are in order
    draws = draw_prior(prior, count, SHORT, np.random.default_rng(2))
    summary = FilterBank(prior.spec, draws, SHORT).summary
    kept = prior.exchangeable | (np.diff(summary["total_log_variance"])[:, 0] > 0)
    assert prior.exchangeable or kept.mean() < 0.8  # or the convention would not show
    log_likelihood = summary["total_log_likelihood"][kept]
    assert np.square(special.softmax(log_likelihood)).sum() < 0.03**2
    agrees(evidence(fitted(model, SHORT)), special.logsumexp(log_likelihood) - np.log(kept.sum()))


def test_decimal_returns_gain_the_jacobian_of_their_scored_days(small_fit):
    decimal = evidence(fitted(small_fit.model, SHORT / 100), seed=2)
    agrees(decimal, evidence(small_fit).log_evidence + 59 * np.log(100))


def test_loaded_and_reweighted_fits_have_their_evidence(small_fit, tmp_path):
    small_fit.save(tmp_path / "fit.nc")
    assert evidence(bm.load(tmp_path / "fit.nc")) == evidence(small_fit)
    updated = fitted(small_fit.model, SHORT[:57]).update(SHORT[57:])
    assert (
        len(np.unique(updated.estimate.filter.draws["beta"])) < 0.95 * updated.estimate.filter.count
    )
    agrees(evidence(updated), evidence(small_fit).log_evidence)


def test_poor_draws_are_doubted_and_a_single_one_is_refused(small_fit):
    prior = small_fit.model.definition.prior
    draws = small_fit.estimate.filter.draws

    def doubt(rows):
        some = replace(
            small_fit.estimate.filter, draws={name: x[rows] for name, x in draws.items()}
        )
        return log_evidence(prior, some, 2, 1).doubts[0].text()

    assert "chains disagree" in doubt(np.argsort(draws["beta"][:, 0]))
    assert "distinct draws" in doubt(np.tile(np.arange(0, 1000, 50), 20))
    with pytest.raises(bm.InputError, match="needs draws from the posterior"):
        log_evidence(
            prior,
            replace(small_fit.estimate.filter, draws={k: x[:1] for k, x in draws.items()}),
            1,
            1,
        )


@pytest.mark.parametrize(
    ("priors", "expected"),
    [("ardia", True), ("weak", False), (bm.Priors(omega={"sigma": 0.1}), False)],
)
def test_a_diffuse_prior_is_named(priors, expected):
    returns = np.asarray(simulate_gjr(500, np.random.default_rng(0)))
    model = bm.MSGARCH(1, "garch", "normal", init="unconditional", priors=priors)
    draws = {"omega": [[0.04], [0.06]], "alpha": [[0.08], [0.1]], "beta": [[0.85], [0.87]]}
    posterior = FilterBank(
        model.definition.spec, {name: np.array(x) for name, x in draws.items()}, returns
    )
    assert ("omega[0]" in diffuse_parameters(model.definition.prior, posterior)) == expected
