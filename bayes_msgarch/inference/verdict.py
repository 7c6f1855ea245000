"""Are there regimes? The verdict weighs a fit's spells against a single, persistent regime.

One GARCH process has calm and turbulent spells too, and a model with a short memory will find
them. So spells count as states of the market only if the evidence prefers them to that process.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Literal

from ..compat import IMPORTING
from ..doubts.readers import current_reader
from ..model.coordinates import sample_scale
from ..model.exogenous import drivers_of, used_by
from ..model.filtering import remembered
from ..model.priors.base import JointPrior
from ..model.priors.marginal import Marginal
from ..model.priors.named import resolve
from .criteria import from_maximum
from .estimate import Estimate
from .estimation import estimate_model
from .options import IMPORTANCE, Options
from .regimes import describe_regimes

VerdictKind = Literal["single", "lasting", "not needed", "mixture", "not distinct"]
_LEAST_EVIDENCE = 1.0  # the log Bayes factor from which Kass and Raftery (1995) call it positive
_FEWEST_DRAWS = 100  # a chain, for bridge sampling
_LARGEST_ERROR = 0.5  # of a log evidence


@dataclass(frozen=True)
class Verdict:
    kind: VerdictKind
    reason: str
    advises: bool = False  # whether another prior might find spells

    def __str__(self) -> str:
        if self.advises:
            return self.reason + current_reader().format(" {@seek_states}")
        return self.reason


@remembered
def judge_regimes(estimate: Estimate) -> Verdict:
    found = describe_regimes(estimate)
    if found.kind != "spells":
        advises = found.kind == "mixture" and not estimate.definition.prior.ties_regimes
        return Verdict(found.kind, found.reason, advises)
    rivals = _one_regime_priors(estimate)
    factor, method = _by_bridge_sampling(estimate, rivals), "a log Bayes factor"
    if factor is None:
        factor, method = _by_schwarz(estimate, rivals), "a log Bayes factor (from the BIC)"
    if factor > _LEAST_EVIDENCE:
        return Verdict(
            "lasting",
            f"lasting states of the market, preferred to one regime by {method} of {factor:.1f}. "
            f"They are {found.reason}",
        )
    if factor < -_LEAST_EVIDENCE:
        margin = f"better, by {method} of {-factor:.1f}"
    else:
        margin = f"as well: the regimes have {method} of {factor:.1f}"
    return Verdict(
        "not needed",
        f"not needed. One regime explains the returns {margin}. They only describe {found.reason}",
    )


def _one_regime_priors(estimate: Estimate) -> list[JointPrior]:
    """The weak prior of each regime's model alone, with any limits that the user has widened."""
    prior = estimate.definition.prior
    limits = prior.limits(sample_scale(estimate.filter.returns))
    rivals = []
    for spec in dict.fromkeys(map(prior.spec.alone, range(prior.spec.regimes))):
        widened = {}
        for slot in (x for x in spec.free_slots if x.parameter.power == 0):
            own = [ends for x, ends in limits.items() if x.parameter == slot.parameter]
            lows, highs = zip(slot.parameter.limits, *own, strict=True)
            if (min(lows), max(highs)) != slot.parameter.limits:
                ends = {"lower": min(lows), "upper": max(highs)}
                widened[slot] = Marginal(*slot.parameter.weak).changed(ends)
        rivals.append(resolve(spec, "weak").replacing(widened))
    return rivals


def _by_bridge_sampling(estimate: Estimate, rivals: list[JointPrior]) -> float | None:
    """The log Bayes factor against the best rival, unless the priors or the draws cannot give it.

    A diffuse prior would lose by its width alone, and a learned one would win by its narrowness.
    """
    with IMPORTING:  # Numba is slow to import
        from .evidence import diffuse_parameters, evidence_of

    if not (estimate.sampled and estimate.knows_prior):
        return None
    if estimate.filter.count < _FEWEST_DRAWS * estimate.chains or estimate.prior.origin():
        return None
    if diffuse_parameters(estimate.prior, estimate.filter):
        return None
    options = Options.check(IMPORTANCE, random_seed=0, progressbar=False)
    alone = [
        estimate_model(replace(estimate.definition, prior=x), estimate.observed, options)
        for x in rivals
    ]
    own, *others = (evidence_of(x, seed=0) for x in (estimate, *alone))
    if max(x.mcse for x in (own, *others)) > _LARGEST_ERROR:
        return None
    return own.log_evidence - max(x.log_evidence for x in others)


def _by_schwarz(estimate: Estimate, rivals: list[JointPrior]) -> float:
    """Schwarz's (1978) approximation, which needs no prior: half the difference in BIC."""
    with IMPORTING:
        from .maximum_likelihood import maximise

    options = Options.check("ml", random_seed=0, progressbar=False)
    criteria = []
    for prior in rivals:
        drivers = drivers_of(prior.spec, used_by(prior.spec, estimate.observed))
        best = maximise(prior, estimate.filter.returns, drivers, options)
        criteria.append(from_maximum(best.filter)["bic"])
    return (min(criteria) - from_maximum(estimate.filter)["bic"]) / 2
