"""What a user has to be told of an estimate, beside its convergence."""

from __future__ import annotations

from ..errors import ConvergenceWarning, Doubt
from ..inference.limits import floor_warning, pressed_limits
from ..model.collapse import may_collapse, off_track
from ..model.filtering import Filter
from ..model.priors import Prior
from .predictive import tomorrow

COLLAPSED = Doubt(
    "The filter has lost track of the returns: its volatility is far from the size of the recent "
    "ones, so VaR and ES mean nothing. EGARCH and component GARCH can do that on a short sample. "
    'Use a longer one, priors="weak", or variance="gjr".',
    ConvergenceWarning,
)


def has_collapsed(source: Filter) -> bool:
    """Tomorrow."""
    if not may_collapse(source.spec):
        return False
    return bool(off_track(tomorrow(source).deviation(), source.returns)[0])


def limit_doubts(prior: Prior, source: Filter) -> list[Doubt]:
    messages = (floor_warning(source), *pressed_limits(prior, source).values())
    return [Doubt(message) for message in messages if message]
