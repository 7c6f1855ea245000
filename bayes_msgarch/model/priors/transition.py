"""The Dirichlet prior on the rows of the transition matrix."""

from __future__ import annotations

from typing import Any

import numpy as np

from ...errors import InputError, unknown
from ..specification import Specification


def dirichlet_weights(
    spec: Specification, named_stay: float, named_move: float, change: Any
) -> tuple[tuple[float, ...], ...]:
    if not spec.free_transition:
        return ()
    known = ["concentration"] if spec.equal_rows else ["stay", "move", "concentration"]
    if not isinstance(change, dict):
        raise InputError(f"The prior of transition takes a dictionary with {' or '.join(known)}.")
    for name in change:
        if name not in known:
            raise unknown(f"hyperparameter of a {spec.switching} transition prior,", name, known)
    if "concentration" in change and len(change) > 1:
        raise InputError("Give transition either concentration, or stay and move, but not both.")
    shape = (1 if spec.equal_rows else spec.regimes, spec.regimes)
    try:
        if "concentration" in change or spec.equal_rows:
            weights = np.broadcast_to(np.array(change.get("concentration", 1), dtype=float), shape)
        else:
            stay, move = (
                np.broadcast_to(np.array(x, dtype=float), spec.regimes)[:, None]
                for x in (change.get("stay", named_stay), change.get("move", named_move))
            )
            weights = np.where(np.eye(spec.regimes, dtype=bool), stay, move)
    except (TypeError, ValueError):
        raise InputError(
            f"The transition prior {change} does not fit {spec.regimes} regimes. Give one number, "
            "or one for each regime; concentration may also be a whole matrix."
        ) from None
    if not (np.isfinite(weights) & (weights > 0)).all():
        raise InputError(f"The transition prior's weights must be positive, unlike {change}.")
    return tuple(map(tuple, weights.tolist()))
