"""Checks on the draws: their convergence, and a few wild values."""

from __future__ import annotations

from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from ..compat import array_stats
from ..model.parameters import TRANSITION, Arrays
from ..model.specification import Specification

MAX_R_HAT = 1.01
MIN_ESS = 400

USUAL = 0.95  # the quantile of the draws that wild ones are held against
_CAP_FACTOR = 4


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
    if spec.free_transition:
        is_free = np.isnan(spec.transitions.fixed)
        free |= by_label({TRANSITION: np.where(is_free, draws[TRANSITION], np.nan)})
    return free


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


def capped(values: np.ndarray, axis: int = 0) -> np.ndarray:
    """Positive `values`, with none above four times their 95% quantile along `axis`.

    A regime that the data do not visit can have a variance millions of times the sample's, in one
    draw of a thousand. Quantiles do not notice, but a mean would be about that draw alone.
    """
    # Counting is much quicker than a quantile, and nearly always shows that none is needed.
    near_top = np.count_nonzero(values >= values.max(axis, keepdims=True) / _CAP_FACTOR, axis)
    wild = near_top < min((1 - USUAL) * values.shape[axis] + 2, values.shape[axis])
    if not wild.any():
        return values
    limits = np.full(wild.shape, np.inf)
    limits[wild] = _CAP_FACTOR * np.quantile(np.moveaxis(values, axis, -1)[wild], USUAL, axis=-1)
    return np.minimum(values, np.expand_dims(limits, axis))


def steady_mean(plain: np.ndarray, by_draw: np.ndarray) -> np.ndarray:
    """The `plain` mean, unless it lies beyond what the `capped` draws could give."""
    most = (USUAL + _CAP_FACTOR * (1 - USUAL)) * np.quantile(by_draw, USUAL, axis=0)
    return np.where(plain > most, capped(by_draw).mean(axis=0), plain)
