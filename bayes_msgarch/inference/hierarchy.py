"""Learns a population's law from its series, by Monte Carlo expectation-maximisation.

Each round draws from every series' posterior under the present law. The same draws, reweighted,
then serve several steps towards the law under which all the series together are likeliest.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd
from scipy import optimize, special

from ..data.dates import step_in_days
from ..data.observed import Observed
from ..errors import InputError
from ..model.exogenous import drivers_of
from ..model.priors.base import JointPrior, draw_prior
from ..model.priors.independent import SHORT_MEMORY
from ..model.priors.learned import QUANTILES, LearnedPrior, Population, signature
from ..model.priors.named import resolve
from ..system.threads import single_threaded_blas
from .importance import Proposal, smoothed_weights
from .modes import climb_all, laplace, scattered_starts
from .posterior import Posterior, usable

ROUNDS = 7
_STEPS = 12  # in each round
_DRAWS = 30  # of each series' posterior, for each coordinate
_DEGREES = 10.0
_STARTS = 4  # for each regime
_DOUBT = 3.0  # series' worth of belief that the parameters are not correlated
_STANDARD = np.array([-1.0, 1.0])  # returns with standard deviation 1


@dataclass(frozen=True)
class Member:
    """One series of the population, with the proposal that follows its posterior."""

    posterior: Posterior  # under the first guess, so that nothing has to be compiled again
    proposal: Proposal
    points: np.ndarray | None = None
    log_weights: np.ndarray | None = None  # of the likelihood over the proposal

    @classmethod
    def start(cls, prior: LearnedPrior, observed: Observed, rng: np.random.Generator) -> Member:
        posterior = Posterior(prior, observed.returns.to_numpy(), drivers_of(prior.spec, observed))
        return cls(posterior, _at_highest_mode(posterior, rng))

    def drawn(self, first: LearnedPrior, rng: np.random.Generator) -> Member:
        points = self.proposal.draw(_DRAWS * self.posterior.coordinates.size, rng)
        logs = self.posterior.filtered(points)[1] - self.proposal.log_density(points)
        if not np.isfinite(logs).any():
            raise InputError("Its posterior cannot be found under this model.")
        law = (first.law.loc, first.law.shape, np.array(first.concentration))
        return replace(self, points=points, log_weights=logs - _log_prior(first, points, *law)[1])


def _log_prior(
    prior: LearnedPrior,
    points: np.ndarray,
    centre: np.ndarray,
    scatter: np.ndarray,
    concentration: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """The points' squared distances under a law, and its log density up to a constant."""
    size = len(centre)
    whitened = (points[..., :size] - centre) @ np.linalg.inv(np.linalg.cholesky(scatter)).T
    distances = np.einsum("...i,...i->...", whitened, whitened)
    logs = -(_DEGREES + size) / 2 * np.log1p(distances / _DEGREES)
    if concentration.size:
        logs += _log_moves(prior, points[..., size:]) @ concentration.ravel()
    return distances, logs


def _at_highest_mode(posterior: Posterior, rng: np.random.Generator) -> Proposal:
    starts = scattered_starts(posterior, rng, _STARTS * posterior.prior.spec.regimes)
    points = np.vstack([climb_all(posterior, starts), starts])
    found = posterior(points)
    best = np.where(usable(found), found["log_posterior"], -np.inf).argmax()
    return Proposal.at_modes([laplace(posterior, points[best])])


def first_guess(base: JointPrior, like: Observed, rng: np.random.Generator) -> LearnedPrior:
    """A wide law to start from. It keeps the limits and constraints of the model's own prior."""
    spec = base.spec
    with_units = [x.label for x in spec.slots if x.fixed is not None and x.parameter.power != 0]
    with_units += [
        slot.label
        for (slot, one), other in zip(
            base.limits(1.0).items(), base.limits(1.01).values(), strict=True
        )
        if one != other
    ]
    if with_units:
        raise InputError(
            f"{with_units[0]} is fixed or limited in the units of the returns, which differ from "
            "series to series. Leave it free."
        )
    if spec.transitions.is_partly_fixed:
        raise InputError(
            "A prior is learned for a whole transition matrix. Fix all of it, or none."
        )
    if not spec.free_slots:
        raise InputError("The model has no free parameter to learn a prior for.")
    constraints = base.fixed_constraints()
    if spec.volatility_regressors and not spec.explosive:
        # Ranges carry a shock on as beta does, so together they have to let it fade.
        constraints.setdefault(SHORT_MEMORY, 1.0)
    size = len(spec.free_slots)
    population = Population(
        name="",
        model=signature(spec),
        series=0,
        step=step_in_days(like.returns.index),
        last_date=None,
        labels=tuple(x.label for x in spec.free_slots),
        limits=tuple(base.limits(1.0).values()),
        constraints=tuple((x.name, value) for x, value in constraints.items()),
        degrees=_DEGREES,
        centre=(0.0,) * size,
        scatter=_rows(np.eye(size)),
        concentration=base.concentration,
        quantiles=((0.0,) * len(QUANTILES),) * size,
    )
    prior = LearnedPrior.of(spec, population)
    weak = resolve(spec, "persistent" if base.ties_regimes else "weak")
    draws = draw_prior(weak, 20_000, _STANDARD, rng, np.ones(len(spec.regressors)))
    points = prior.coordinates.points(draws, prior.standard_constants)[:, :size]
    back = prior.slots_at(points)
    points = points[
        np.all([np.isclose(x, slot.pick(draws)) for slot, x in back.items()], axis=0)
    ]  # admissible
    low, centre, high = np.nanquantile(points, special.ndtr([-1, 0, 1]), axis=0)
    # An event's factor starts from its own prior, at which it stays if no series has that event.
    spread = (high - low) * [0.5 if x.parameter.event else 1.0 for x in spec.free_slots]
    return _with_law(prior, centre, np.diag(spread**2), base.concentration)


def _rows(table: np.ndarray | tuple[tuple[float, ...], ...]) -> tuple[tuple[float, ...], ...]:
    return tuple(tuple(float(f"{x:.8g}") for x in row) for row in table)


def _with_law(
    prior: LearnedPrior,
    centre: np.ndarray,
    scatter: np.ndarray,
    concentration: np.ndarray | tuple[tuple[float, ...], ...],
) -> LearnedPrior:
    law = replace(
        prior.population,
        centre=_rows(centre[None])[0],
        scatter=_rows((scatter + scatter.T) / 2),
        concentration=_rows(concentration),
    )
    return LearnedPrior.of(prior.spec, law)


def improved(
    prior: LearnedPrior, members: Mapping[str, Member], steps: int
) -> tuple[LearnedPrior, dict[str, Member]]:
    """A likelier law, and the members with proposals for their posteriors under it."""
    points = np.array([x.points for x in members.values()])
    size = len(prior.spec.free_slots)
    slots = points[..., :size]
    centre, scatter = prior.law.loc, prior.law.shape
    concentration = np.array(prior.concentration)
    log_likelihoods = np.array([x.log_weights for x in members.values()])
    for _ in range(steps):
        distances, logs = _log_prior(prior, points, centre, scatter, concentration)
        weights = special.softmax(log_likelihoods + logs, axis=1)
        pulls = (weights * (_DEGREES + size) / (_DEGREES + distances)).ravel()
        centre = pulls @ slots.reshape(-1, size) / pulls.sum()
        offsets = slots.reshape(-1, size) - centre
        scatter = (offsets.T * pulls) @ offsets / len(members)
        scatter += _DOUBT / (_DOUBT + len(members)) * (np.diag(np.diag(scatter)) - scatter)
        # Where regimes have to last, that belief is the user's and not the data's.
        if concentration.size and not prior.ties_regimes:
            means = np.einsum("sn,snm->m", weights, _log_moves(prior, points[..., size:]))
            concentration = np.array(
                [_dirichlet(x / len(members)) for x in means.reshape(concentration.shape)]
            )
    logs = log_likelihoods + _log_prior(prior, points, centre, scatter, concentration)[1]
    moved = {
        name: replace(x, proposal=x.proposal.adapted(own, smoothed_weights(log_weights).values))
        for (name, x), own, log_weights in zip(members.items(), points, logs, strict=True)
    }
    if not steps:
        return prior, moved
    # The centre itself is uncertain, which few series make plain.
    return _with_law(prior, centre, scatter * (1 + 1 / len(members)), concentration), moved


def _log_moves(prior: LearnedPrior, odds: np.ndarray) -> np.ndarray:
    """The logs of the transition probabilities, row after row, from their coordinates."""
    logits = np.zeros((*odds.shape[:-1], len(prior.concentration), prior.spec.regimes))
    for n, (i, j) in enumerate(prior.coordinates.moves):
        logits[..., i, j] = odds[..., n]
    return (logits - special.logsumexp(logits, -1, keepdims=True)).reshape(*odds.shape[:-1], -1)


def _dirichlet(mean_logs: np.ndarray) -> np.ndarray:
    """The likeliest Dirichlet weights, for probabilities whose logs have these means."""

    def loss(weights: np.ndarray) -> float:
        normaliser = special.gammaln(weights).sum() - special.gammaln(weights.sum())
        return float(normaliser - weights @ mean_logs)

    found = optimize.minimize(lambda x: loss(np.exp(x)), np.zeros(len(mean_logs)), method="BFGS")
    return np.exp(found.x)


def learn(
    base: JointPrior,
    series: Mapping[str, Observed],
    seed: int,
    each: Callable[[Callable[[str], Member], list[str]], dict[str, Member]],
) -> Population:
    """The law of the `series`. `each` works through their names, and leaves out those that fail."""
    rng = np.random.default_rng(seed)
    with single_threaded_blas():
        prior = first = first_guess(base, next(iter(series.values())), rng)
        members = each(lambda name: Member.start(first, series[name], rng), list(series))
        for done in range(ROUNDS):
            drawn = each(partial(_draw, first, members, rng), list(members))
            # The first round only suits each proposal to its posterior.
            prior, members = improved(prior, drawn, _STEPS if done else 0)
    spec = prior.spec
    draws = draw_prior(prior, 20_000, _STANDARD, rng, np.ones(len(spec.regressors)))
    ends = [series[name].returns.index[-1] for name in members]
    dates = [str(x.date()) for x in ends if isinstance(x, pd.Timestamp)]
    return replace(
        prior.population,
        series=len(members),
        last_date=max(dates, default=None),
        quantiles=_rows(np.array([np.quantile(x.pick(draws), QUANTILES) for x in spec.free_slots])),
    )


def _draw(
    first: LearnedPrior, members: Mapping[str, Member], rng: np.random.Generator, name: str
) -> Member:
    return members[name].drawn(first, rng)
