"""What estimation leaves: the draws, the data that they came from, and how far to trust them."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ..data.observed import Observed
from ..doubts.doubt import Doubt
from ..engine.program import lower
from ..errors import InputError
from ..model.coordinates import sample_scale
from ..model.definition import Definition
from ..model.exogenous import drivers_of
from ..model.filtering import FilterBank
from ..model.parameters import Arrays
from ..model.priors.base import JointPrior, density_graph
from ..model.stationarity import may_collapse, off_track
from .diagnostics import MAX_R_HAT, MIN_ESS, Convergence, capped
from .limits import floor_doubts, pressed_limits

FOREIGN = "external"  # the sampler on record for draws that were made elsewhere
LOG_PRIOR = "log_prior"  # among their statistics, if they came with their PyMC model
_DRAWS = 200
COLLAPSED = Doubt("filter_lost")


@dataclass(frozen=True, eq=False)
class Estimate:
    definition: Definition
    observed: Observed
    filter: FilterBank  # with the chains end to end
    record: Mapping[str, Any]  # the sampler, its options and the worst diagnostics
    statistics: Arrays = field(default_factory=dict)  # the sampler's, over chain and draw
    standard_errors: pd.DataFrame | None = None  # of a maximum, by parameter and kind
    # After reweighting, the chains' own draws. Every update starts from those.
    original: Estimate | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "filter", self.filter.given_dates(self.observed))

    @property
    def knows_prior(self) -> bool:
        return self.record["sampler"] != FOREIGN

    @property
    def prior(self) -> JointPrior:
        if not self.knows_prior:
            raise InputError(
                "This needs the prior, and the prior of draws from from_draws is not known. Use "
                "fit, with your priors as a Priors. For the sensitivity and the evidence, give "
                "from_draws your pymc_model."
            )
        return self.definition.prior_for(self.observed)

    def log_prior(self) -> np.ndarray:
        """Each draw's log prior, up to a constant."""
        if LOG_PRIOR in self.statistics:
            return self.statistics[LOG_PRIOR].ravel()
        fitted = self.filter
        inputs: dict[str, Any] = {**fitted.draws, "scale": sample_scale(fitted.returns)}
        sizes = zip(fitted.spec.regressors, fitted.regressor_sizes, strict=True)
        inputs |= {f"size_{name}": size for name, size in sizes}
        return lower(density_graph, self.prior).kernel("log_prior")(inputs)["log_prior"]

    @property
    def chains(self) -> int:
        return int(self.record.get("chains", 1))

    @property
    def sampled(self) -> bool:
        return self.record["sampler"] not in ("fixed", "ml")

    @property
    def updated(self) -> bool:
        """Whether new returns were taken in, by reweighting or because the weights failed."""
        return "reweighted_days" in self.record or "stale_pareto_k" in self.record

    @property
    def log_likelihood(self) -> float:
        """The highest log-likelihood among the draws."""
        return float(self.filter.summary["total_log_likelihood"].max())

    @property
    def converged(self) -> bool | None:
        """Whether estimation converged, without collapse. None if the parameters were given."""
        if "converged" not in self.record:
            return None
        return bool(self.record["converged"]) and not self.collapsed

    @cached_property
    def collapsed(self) -> bool:
        """Whether tomorrow's volatility has lost track of the returns."""
        if not may_collapse(self.definition.spec):
            return False
        state = self.filter.summary
        variances = (state["next_predicted"] * state["next_variance"]).sum(axis=1)
        volatility = np.sqrt(capped(variances).mean(keepdims=True))
        return bool(off_track(volatility, self.filter.returns)[0])

    @cached_property
    def limit_doubts(self) -> list[Doubt]:
        if self.converged is None:
            return []
        if not self.knows_prior:
            return [Doubt("regime_shrunk", regime=0)] if floor_doubts(self.filter) else []
        unlike = [Doubt("unlike_the_prior", label=x) for x in self.conflicts]
        return [
            *floor_doubts(self.filter),
            *pressed_limits(self.prior, self.filter).values(),
            *unlike,
        ]

    @cached_property
    def conflicts(self) -> list[str]:
        """The parameters in which the series is unlike those that a learned prior came from."""
        if not (self.sampled and self.prior.origin()):
            return []
        return [x.label for x in self.prior.conflicts(self.filter.thinned(_DRAWS).standardised())]

    def a_day_earlier(self) -> Estimate:
        """The same draws, without the last return."""
        returns, later = self.observed.returns, self.observed.later
        last = returns.index[-1:]
        observed = replace(
            self.observed,
            returns=returns.iloc[:-1],
            later=last.append(later) if len(later) else last,
        )
        drivers = drivers_of(self.filter.spec, observed)
        fitted = replace(self.filter, returns=self.filter.returns[:-1], drivers=drivers)
        return replace(self, observed=observed, filter=fitted)

    def doubts(self, of_data: bool = True) -> list[Doubt]:
        """What a user has to be told before relying on the draws."""
        data = self.observed.doubts() if of_data else []
        if "replaced" in self.record and "reweighted_days" not in self.record:
            weights = {x: self.record.get(f"replaced_{x}") for x in ("pareto_k", "effective_draws")}
            tried = weights["pareto_k"] is not None
            data.append(Doubt("poor_weights", **weights) if tried else Doubt("several_modes"))
        return [*data, *self._convergence_doubts(), *self.limit_doubts]

    def _convergence_doubts(self) -> list[Doubt]:
        if self.converged is not False:
            return []
        if self.collapsed:
            return [COLLAPSED]
        if not self.sampled:
            return [Doubt("no_clear_maximum")]
        if "max_r_hat" not in self.record:
            return [Doubt("few_weighted_draws", count=self.record["min_ess_bulk"], least=MIN_ESS)]
        state = {x.name: self.record[x.name] for x in fields(Convergence)}
        state |= {"r_hat_limit": MAX_R_HAT, "ess_limit": MIN_ESS}
        code = "not_converged" if self.knows_prior else "external_not_converged"
        return [Doubt(code, draws=self.filter.count // self.chains, **state)]
