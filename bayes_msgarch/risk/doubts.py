"""What a user has to be told of an estimate, beside its convergence."""

from __future__ import annotations

from ..errors import ConvergenceWarning, Doubt
from ..inference.limits import floor_warning, pressed_limits
from ..model.collapse import may_collapse, off_track
from ..model.filtering import Filter
from ..model.priors import JointPrior
from .predictive import tomorrow

COLLAPSED = Doubt(
    "The filter has lost track of the returns: its volatility is far from the size of the recent "
    "ones, so VaR and ES mean nothing. EGARCH and component GARCH can do that on a short sample. "
    'Use a longer one, priors="weak", or variance="gjr".',
    ConvergenceWarning,
)


def has_collapsed(fitted: Filter) -> bool:
    """Tomorrow."""
    if not may_collapse(fitted.spec):
        return False
    return bool(off_track(tomorrow(fitted).deviation(), fitted.returns)[0])


def limit_doubts(prior: JointPrior, fitted: Filter) -> list[Doubt]:
    messages = (floor_warning(fitted), *pressed_limits(prior, fitted).values())
    return [Doubt(message) for message in messages if message]
