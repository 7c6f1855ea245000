"""ArviZ's diagnostics, and the rule that a fit has to meet."""

from __future__ import annotations

from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from ...compat import array_stats
from ...model.parameters import TRANSITION, Arrays
from ...model.specification import Specification

MAX_R_HAT = 1.01
MIN_ESS = 400


def label(name: str, index: tuple[int, ...]) -> str:
    return f"{name}[{', '.join(map(str, index))}]" if index else name


def by_label(draws: Arrays) -> dict[str, np.ndarray]:
    """One array over the draws for each scalar, under names like `transition[0, 1]`.

    What a regime does not have is NaN in every draw, and is left out.
    """
    return {
        label(name, index): values[(slice(None), *index)]
        for name, values in draws.items()
        for index in np.ndindex(values.shape[1:])
        if not np.isnan(values[(slice(None), *index)]).all()
    }


def free_by_label(spec: Specification, draws: Arrays) -> dict[str, np.ndarray]:
    """One array over the draws for each estimated scalar, by its label."""
    free = {slot.label: slot.pick(draws) for slot in spec.free_slots}
    return free | (by_label({TRANSITION: draws[TRANSITION]}) if spec.free_transition else {})


def _r_hat(draws: np.ndarray) -> np.ndarray:
    if draws.shape[1] == 1:  # a lone chain is compared with itself
        half = draws.shape[2] // 2
        draws = np.concatenate([draws[..., :half], draws[..., -half:]], axis=1)
    return array_stats().rhat(draws)


_DIAGNOSTICS = {
    "mcse_mean": lambda draws: array_stats().mcse(draws),
    "ess_bulk": lambda draws: array_stats().ess(draws),
    "ess_tail": lambda draws: array_stats().ess(draws, method="tail", prob=(0.05, 0.95)),
    "r_hat": _r_hat,
}


def diagnose(table: np.ndarray, chains: int, *names: str) -> dict[str, np.ndarray]:
    """The diagnostics for each row of `table`, which holds the chains end to end."""
    draws = table.reshape(len(table), chains, -1)
    with np.errstate(divide="ignore", invalid="ignore"):
        return {name: np.asarray(_DIAGNOSTICS[name](draws)) for name in names or _DIAGNOSTICS}


@dataclass(frozen=True)
class Convergence:
    max_r_hat: float
    min_ess_bulk: float
    worst_parameter: str

    @classmethod
    def of(cls, draws: Arrays, chains: int) -> Convergence:
        scalars = by_label(draws)
        diagnostics = diagnose(np.array(list(scalars.values())), chains, "r_hat", "ess_bulk")
        # A chain that never moved has no R-hat.
        r_hat = np.nan_to_num(diagnostics["r_hat"], nan=np.inf)
        ess = np.nan_to_num(diagnostics["ess_bulk"])
        worst = r_hat.argmax() if r_hat.max() > MAX_R_HAT else ess.argmin()
        return cls(float(r_hat.max()), float(ess.min()), list(scalars)[worst])

    @property
    def converged(self) -> bool:
        return self.max_r_hat <= MAX_R_HAT and self.min_ess_bulk >= MIN_ESS

    def record(self) -> dict[str, Any]:
        return asdict(self) | {"converged": int(self.converged)}  # netCDF has no booleans
