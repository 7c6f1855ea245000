"""A correlated prior, written here and nowhere else, works throughout the package."""

from dataclasses import dataclass

import numpy as np
import pytensor.tensor as pt
import pytest
from scipy import special

import bayes_msgarch as bm
from bayes_msgarch.model.filtering import FilterBank
from bayes_msgarch.model.priors.base import JointPrior, draw_prior
from bayes_msgarch.model.priors.named import PRIORS

CENTRE = np.log([0.1, 0.1, 0.75])  # omega, alpha and beta
SPREAD = np.array([0.5, 0.4, 0.15])
QUIET = {"random_seed": 1, "progressbar": False}


@dataclass(frozen=True)
class LogNormal(JointPrior):
    correlation: float
    settings = ("correlation",)

    @classmethod
    def from_stored(cls, spec, stored):
        return cls(spec, (), (), stored["correlation"])

    @property
    def covariance(self):
        correlations = np.eye(3)
        correlations[0, 1] = correlations[1, 0] = self.correlation
        return correlations * np.outer(SPREAD, SPREAD)

    def log_density(self, numbers, scale):
        logs = [pt.log(numbers[slot]) for slot in self.spec.free_slots]
        precision = np.linalg.inv(self.covariance)
        return [-x for x in logs] + [
            -precision[i, j] * (logs[i] - CENTRE[i]) * (logs[j] - CENTRE[j]) / 2
            for i, j in np.ndindex(3, 3)
        ]

    def propose(self, rng, count, limits, scale):
        draws = np.exp(rng.multivariate_normal(CENTRE, self.covariance, count))
        return dict(zip(self.spec.free_slots, draws.T, strict=True))


@pytest.fixture
def model(monkeypatch):
    monkeypatch.setitem(PRIORS, "joint", LogNormal)
    return bm.MSGARCH(1, "garch", "normal", priors=bm.Priors("joint", correlation=0.8))


def test_posterior_and_evidence_are_those_of_brute_force(model, returns):
    data = returns[:150]
    values = np.exp(
        np.random.default_rng(0).multivariate_normal(
            CENTRE, model.definition.prior.covariance, 40_000
        )
    )
    omega, alpha, beta = values[values[:, 1:].sum(axis=1) < 1].T[:, :, None]
    draws = {"omega": omega * data.to_numpy().var(), "alpha": alpha, "beta": beta}
    heights = FilterBank(model.definition.spec, draws, data.to_numpy()).summary[
        "total_log_likelihood"
    ]

    fit = model.fit(data, **QUIET)
    summary = fit.summary()
    for name, x in draws.items():
        row = summary.loc[f"{name}[0]"]
        assert row["mean"] == pytest.approx(
            special.softmax(heights) @ x[:, 0], abs=5 * row["mcse_mean"]
        )
    other = bm.MSGARCH(1, "garch", "normal", priors="weak")
    evidence = bm.compare_models({"joint": fit, "weak": other}, **QUIET).summary().loc["joint"]
    expected = special.logsumexp(heights) - np.log(len(heights))
    assert evidence["log_evidence"] == pytest.approx(expected, abs=0.05)


def test_its_draws_keep_the_correlation_and_the_constraints(model, returns):
    draws = draw_prior(model.definition.prior, 5000, returns.to_numpy(), np.random.default_rng(0))
    assert (draws["alpha"] + draws["beta"] < 1).all()
    assert np.corrcoef(np.log([draws["omega"][:, 0], draws["alpha"][:, 0]]))[0, 1] > 0.7


def test_it_is_stored_updated_and_shown(model, returns, tmp_path):
    model.fit(returns[:-3], **QUIET).save(tmp_path / "fit.nc")
    fit = bm.load(tmp_path / "fit.nc").update(returns)
    assert fit.model == model
    assert "joint" in repr(model)
    assert np.isfinite(fit.prior_sensitivity(horizon=1)["prior"]).all()
    with pytest.raises(bm.InputError, match='correlation belongs to the prior "joint"'):
        bm.Priors("weak", correlation=0.8)
