"""The marginal likelihood by bridge sampling, and the priors that would decide a Bayes factor.

The package's log prior lacks its constant, which depends on every limit and cut. Integrating it
like the posterior finds that constant for any model, with no formula to keep in step.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy import optimize, special, stats

from ..doubts.doubt import Doubt
from ..errors import InputError
from ..model.coordinates import sample_scale
from ..model.filtering import FilterBank
from ..model.parameters import Arrays
from ..model.priors.base import JointPrior, draw_prior
from ..model.priors.marginal import Marginal
from ..system.threads import single_threaded_blas
from .diagnostics import diagnose
from .estimate import LOG_PRIOR, Estimate
from .jumps import DEGREES, proposal_from_draws
from .modes import Mode
from .options import IMPORTANCE
from .posterior import Posterior

_FEWEST_DRAWS = 20  # a chain
_PRIOR_DRAWS = 4000
_LARGEST_MCSE = 0.1
_LARGEST_R_HAT = 1.05
_DRAWS_PER_COORDINATE = 20  # distinct ones, for the proposal and the error to be trusted
_DIFFUSE = 3.0  # times as wide as the weak prior, which costs about 1 in log evidence
_NARROWED = 2.0  # times as wide as the posterior

_PROPOSALS = 4000
_MOST_HELD_OUT = 4000  # that the density is evaluated at
_RIDGE = 1e-10  # keeps a covariance positive where a coordinate never moved


@dataclass(frozen=True)
class Evidence:
    log_evidence: float  # of the returns, in their own units
    mcse: float
    doubts: tuple[Doubt, ...]  # none if the estimate is reliable


@dataclass(frozen=True)
class Integral:
    log_value: float
    mcse: float  # of `log_value`


def log_evidence(
    prior: JointPrior, fitted: FilterBank, chains: int, seed: int, weighted: bool = False
) -> Evidence:
    """The log evidence, from the posterior draws in `fitted`, which holds `chains` end to end.

        evidence = integral(prior * likelihood) / integral(prior)

    Draws that were `weighted` and resampled are no chains, so R-hat cannot judge them. Where the
    regimes are not exchangeable, the prior is conditioned on their being in order.
    """
    if fitted.count < _FEWEST_DRAWS * chains:
        raise InputError(
            f"The evidence needs draws from the posterior, at least {_FEWEST_DRAWS} a chain, and "
            f"this fit has {fitted.count // chains}. Use fit, with its default number of draws."
        )
    rng = np.random.default_rng(seed)
    with single_threaded_blas():
        posterior = Posterior(prior, fitted.returns, fitted.drivers)
        points = _finite_points(posterior, fitted.draws)
        draws = points.reshape(chains, -1, points.shape[1])
        joint = integrate(partial(_log_density, posterior), draws, posterior.symmetries, rng)
        mass = _prior_mass(posterior, fitted, rng)
    scored_days = len(fitted.returns) - prior.spec.unscored
    # The posterior is of standardised returns.
    log_jacobian = -scored_days * np.log(sample_scale(fitted.returns))
    value = float(joint.log_value - mass.log_value + log_jacobian)
    if not np.isfinite(value):
        raise InputError(
            "The evidence cannot be estimated: the draws are impossible under this model, or the "
            "prior almost never has its regimes in order. Check that what is given by regime runs "
            "from calm to turbulent, and fit again."
        )
    mcse = float(np.hypot(joint.mcse, mass.mcse))
    return Evidence(value, mcse, _doubts(points, 0 if weighted else chains, joint, mass))


def evidence_of(estimate: Estimate, seed: int) -> Evidence:
    if LOG_PRIOR in estimate.statistics:
        return _kept_evidence(estimate.record)
    weighted = estimate.record["sampler"] == IMPORTANCE
    return log_evidence(estimate.prior, estimate.filter, estimate.chains, seed, weighted)


def _kept_evidence(record: Mapping[str, Any]) -> Evidence:
    """The evidence that was worked out from a user's PyMC model."""
    if (
        cause := "it was updated since"
        if "reweighted_days" in record
        else record.get("no_evidence")
    ):
        raise InputError(f"This fit from a PyMC model has no evidence: {cause}.")
    mcse = float(record["log_evidence_mcse"])
    doubts: tuple[Doubt, ...] = ()
    if record["max_r_hat"] > _LARGEST_R_HAT:
        doubts = (Doubt("evidence_chains_disagree", r_hat=record["max_r_hat"]),)
    elif mcse > _LARGEST_MCSE:
        doubts = (Doubt("evidence_noisy", mcse=mcse, limit=_LARGEST_MCSE),)
    return Evidence(float(record["log_evidence"]), mcse, doubts)


def _log_density(density: Posterior, points: np.ndarray) -> np.ndarray:
    evaluated = density(points)
    possible = np.isfinite(evaluated["log_posterior"]) & (evaluated["admitted"] > 0)
    return np.where(possible, evaluated["log_posterior"], -np.inf)


def _finite_points(density: Posterior, draws: Arrays) -> np.ndarray:
    points = density.points(draws)
    if not np.isfinite(points).all():
        raise InputError(
            "The evidence cannot be estimated, because some draws lie exactly on a limit, such as "
            "a transition probability of 0. Use a prior with less weight at the limits."
        )
    return points


def _prior_mass(posterior: Posterior, fitted: FilterBank, rng: np.random.Generator) -> Integral:
    """The integral of the log prior's exponential, over the points that the posterior admits."""
    prior = posterior.prior
    density = Posterior(prior, fitted.returns, fitted.drivers, terms="prior")
    points = _finite_points(
        density, draw_prior(prior, _PRIOR_DRAWS, fitted.returns, rng, fitted.regressor_sizes)
    )
    whole = integrate(partial(_log_density, density), points[None], density.symmetries, rng)
    if not prior.keeps_order:
        return whole
    ordered = int((posterior(points)["admitted"] > 0).sum())
    if not ordered:
        return Integral(np.nan, np.inf)
    share = ordered / len(points)
    share_error = np.sqrt((1 - share) / ordered)
    return Integral(whole.log_value + np.log(share), np.hypot(whole.mcse, share_error))


def _doubts(points: np.ndarray, chains: int, joint: Integral, mass: Integral) -> tuple[Doubt, ...]:
    r_hats = diagnose(points.T, chains, "r_hat")["r_hat"] if chains else np.ones(1)
    r_hat = np.nan_to_num(r_hats, nan=np.inf).max()
    distinct = len(np.unique(points, axis=0))
    mcse = np.hypot(joint.mcse, mass.mcse)
    if r_hat > _LARGEST_R_HAT:
        return (Doubt("evidence_chains_disagree", r_hat=r_hat),)
    if distinct < _DRAWS_PER_COORDINATE * points.shape[1]:
        return (Doubt("evidence_few_draws", draws=distinct, parameters=points.shape[1]),)
    code = "evidence_prior_noisy" if mass.mcse > joint.mcse else "evidence_noisy"
    return (Doubt(code, mcse=mcse, limit=_LARGEST_MCSE),) if mcse > _LARGEST_MCSE else ()


def integrate(
    log_density: Callable[[np.ndarray], np.ndarray],
    draws: np.ndarray,
    symmetries: np.ndarray,
    rng: np.random.Generator,
) -> Integral:
    """The integral of a density, from its `draws` over chain, draw and coordinate.

    The first half of each chain shapes the proposal and the second is compared with it. Using
    the same draws for both would bias the integral downwards.
    """
    chains, length, size = draws.shape
    mixture = SymmetricProposal(draws[:, : length // 2].reshape(-1, size), symmetries, rng)
    step = 1 + (chains * length // 2 - 1) // _MOST_HELD_OUT
    held_out = draws[:, length // 2 :: step].reshape(-1, size)
    proposed = mixture.draw(_PROPOSALS, rng)
    at_draws = log_density(held_out) - mixture.log_density(held_out)
    at_proposals = log_density(proposed) - mixture.log_density(proposed)
    return _bridge(at_draws, at_proposals, chains)


def _bridge(at_draws: np.ndarray, at_proposals: np.ndarray, chains: int) -> Integral:
    """Meng and Wong's (1996) optimal bridge, from log(p / q) at the draws of each.

    With n draws of the density p and m of the proposal q, the integral Z of p solves

        sum over all n + m points of  n p / (n p + m Z q)  =  n
    """
    ratios = np.concatenate([at_draws, at_proposals])
    finite = ratios[np.isfinite(ratios)]
    if not (np.isfinite(at_draws).any() and np.isfinite(at_proposals).any()):
        return Integral(np.nan, np.inf)
    log_odds = np.log(len(at_draws) / len(at_proposals))

    def from_density(log_value: float) -> np.ndarray:
        """The chance that each point is one of the draws, were `log_value` the log integral."""
        return special.expit(ratios - log_value + log_odds)

    def surplus(log_value: float) -> float:
        return float(from_density(log_value).sum() - np.isfinite(at_draws).sum())

    log_value = optimize.brentq(surplus, finite.min() - 50, finite.max() + 50)
    of_draws, of_proposals = np.split(from_density(log_value), [len(at_draws)])
    # Frühwirth-Schnatter's (2004) error: the estimate is a ratio of two independent means.
    draws_error = diagnose(of_draws[None], chains, "mcse_mean")["mcse_mean"][0]
    with np.errstate(divide="ignore", invalid="ignore"):
        mcse = np.hypot(
            draws_error / (1 - of_draws.mean()), stats.sem(of_proposals) / of_proposals.mean()
        )
    return Integral(log_value, float(mcse) if np.isfinite(mcse) else np.inf)


class SymmetricProposal:
    """Student laws fitted to `points`, averaged over the `symmetries` of the density."""

    def __init__(
        self, points: np.ndarray, symmetries: np.ndarray, rng: np.random.Generator
    ) -> None:
        covariance = np.atleast_2d(np.cov(points.T)) + _RIDGE * np.eye(points.shape[1])
        whole = Mode(points.mean(axis=0), covariance, 0.0)
        self._proposal = proposal_from_draws(points, [whole], symmetries, rng)
        self._symmetries = symmetries
        self._standard = stats.multivariate_t(np.zeros(points.shape[1]), df=DEGREES)

    def draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Draws in one labelling, which will do because both densities are the same in all."""
        proposal = self._proposal
        picked = rng.choice(len(proposal.weights), count, p=proposal.weights)
        noise = self._standard.rvs(count, rng).reshape(count, -1, 1)
        warped = proposal.centres[picked] + (proposal.factors[picked] @ noise)[..., 0]
        return proposal.warp.undo(warped)

    def log_density(self, points: np.ndarray) -> np.ndarray:
        proposal = self._proposal
        total = np.full(len(points), -np.inf)
        log_heights = np.log(proposal.weights) - np.linalg.slogdet(proposal.factors)[1]
        inverses = np.linalg.inv(proposal.factors)
        for symmetry in self._symmetries:
            warped, slopes = proposal.warp.apply(points @ symmetry.T)
            log_jacobian = np.log(slopes).sum(axis=1)
            for log_height, centre, inverse in zip(
                log_heights, proposal.centres, inverses, strict=True
            ):
                log_peaks = log_height + self._standard.logpdf((warped - centre) @ inverse.T)
                total = np.logaddexp(total, log_peaks + log_jacobian)
        return total - np.log(len(self._symmetries))


def diffuse_parameters(prior: JointPrior, fitted: FilterBank) -> list[str]:
    """The labels of the parameters whose prior's width would decide much of a Bayes factor.

    Such a prior is far wider than the weak one, which spans the values met in markets, and the
    data have narrowed it. A prior that they leave as it is costs no evidence.
    """
    spec = prior.spec
    rng = np.random.default_rng(0)
    drawn = draw_prior(prior, _PRIOR_DRAWS, fitted.returns, rng, fitted.regressor_sizes)
    under_prior = fitted.standardised(drawn)
    under_posterior = fitted.standardised()
    labels = []
    for slot in spec.free_slots:
        width = _width(slot.pick(under_prior))
        weak = Marginal(*slot.parameter.weak).draw(rng, _PRIOR_DRAWS, slot.parameter.limits, 1.0)
        if width > max(_DIFFUSE * _width(weak), _NARROWED * _width(slot.pick(under_posterior))):
            labels.append(slot.label)
    return labels


def _width(values: np.ndarray) -> float:
    return float(np.ptp(np.quantile(values, [0.05, 0.95])))
