"""A model as the lower layers see it: its checked options, and the prior that they resolve to."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from ..data.cleaning.marks import Marks
from ..data.extension import check_units, extend, with_exogenous
from ..data.observed import NO_USE_FOR_EVENTS, Observed
from ..data.ranges import RANGE_COLUMNS
from ..data.regressors import foretelling
from ..errors import InputError
from .coordinates import Coordinates, sample_scale
from .exogenous import (
    check_regressors_vary,
    drivers_of,
    regressor_columns,
    select_exogenous,
    used_by,
)
from .own.parts import OWN, MissingModel, OwnPart
from .priors.base import JointPrior
from .priors.learned import by_name_if_shipped
from .priors.named import Priors
from .specification import Specification

_OF_PARTS = ("variance", "distribution")  # the options that may be of the user's own making


@dataclass(frozen=True, eq=False)
class Definition:
    options: Mapping[str, Any]  # the arguments of `MSGARCH`; keywords only where they are set
    prior: JointPrior
    tail: str | None
    tail_share: float

    @property
    def spec(self) -> Specification:
        return self.prior.spec

    def to_json(self) -> dict[str, Any]:
        """The model as plain data, which `options_from_json` turns back into the `options`."""
        plain = {name: dict(x) if name == "fixed" else x for name, x in self.options.items()}
        for name in _OF_PARTS:
            plain[name] = _for_each_part(_part_to_json, plain[name])
        priors = plain["priors"]
        priors = priors.to_dict() if isinstance(priors, Priors) else priors
        return plain | {"priors": self.prior.stored() or priors}

    def prior_for(self, observed: Observed) -> JointPrior:
        """The prior for these data's frequency, since it may be stated in calendar time."""
        return self.prior.for_step(observed.step)

    def refuse_unused(self, exogenous: object) -> None:
        if exogenous is not None and not self.spec.takes_exogenous:
            raise InputError(
                "This model has no use for exogenous. Give it variance_regressors, "
                'mean_regressors, covariates, or transition="given".'
            )

    def observe(
        self, returns: Any, exogenous: Any, calendar: str | None, events: Any = None, **checks: int
    ) -> Observed:
        """The user's data, checked, with the exogenous columns that the model uses."""
        self.refuse_unused(exogenous)
        if events is not None and not self.spec.dated_kinds:
            raise InputError(NO_USE_FOR_EVENTS)
        carried = self.spec.regressors
        return used_by(
            self.spec,
            Observed.check(returns, exogenous, calendar, events, carried=carried, **checks),
        )

    def extend(
        self, known: Observed, returns: Any, exogenous: Any, events: Any, revise: bool
    ) -> Observed:
        """The `known` data with the user's new ones. With `revise`, old days may change too."""
        spec = self.spec
        select = partial(select_exogenous, spec)
        given = known.uncleaned()
        extended = with_exogenous(
            given, extend(known, returns, revise), exogenous, select, spec.regressors
        )
        check_units(given, extended, spec.regressors)
        marks = known.marks.joined(Marks.of(returns))
        if events is not None:
            renewed = known.with_events(events)
            extended = replace(extended, events=renewed.events)
        return replace(extended, marks=marks).cleaned()

    def check_estimable(self, observed: Observed) -> None:
        """Refuses all that can be found unfit to estimate before anything compiles."""
        if Coordinates(self.spec).size == 0:
            raise InputError("Every parameter is fixed, so there is nothing to estimate. Use fix.")
        self.prior_for(observed).limits(sample_scale(observed.returns.to_numpy()))
        drivers = drivers_of(self.spec, observed)
        if observed.marks.given_through is None and observed.exogenous is not None:
            ranges = observed.exogenous.filter([x for x in self.spec.columns if x in RANGE_COLUMNS])
            for doubt in foretelling(observed.returns.to_numpy(), ranges):
                raise InputError(f"{doubt.cause()} Use the closes alone, or date the ranges anew.")
        check_regressors_vary(
            self.spec, regressor_columns(self.spec, drivers, len(observed.returns))
        )


def _for_each_part(function: Callable[[Any], Any], option: Any) -> Any:
    return list(map(function, option)) if isinstance(option, list | tuple) else function(option)


def _part_to_json(part: Any) -> Any:
    return part.to_json() if isinstance(part, OwnPart) else part


def _part_from_json(own: Sequence[OwnPart], plain: Any) -> Any:
    if not (isinstance(plain, Mapping) and OWN in plain):
        return plain
    for part in own:
        if part.is_described_by(plain):
            return part
    name = plain[OWN]
    if own:
        raise MissingModel(
            f"This was made with {name}, and the model that is given computes something else, or "
            "has other limits. Give it as it was then, or fit it again."
        )
    raise MissingModel(
        f"This was made with {name}, a class of your own, and a file holds no code. Give the "
        "model in Python, as in bm.load(path, model)."
    )


def options_from_json(plain: Mapping[str, Any], own: Sequence[OwnPart] = ()) -> dict[str, Any]:
    """The options of a saved model, which finds any parts of the user's among the `own`."""
    parts = {
        x: _for_each_part(partial(_part_from_json, own), plain[x]) for x in _OF_PARTS if x in plain
    }
    priors = plain["priors"]
    if isinstance(priors, dict):
        priors = by_name_if_shipped(priors) or Priors(**priors)
    return {**plain, **parts, "priors": priors}
