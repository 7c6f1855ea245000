"""One chain's compiled loop. An iteration is some jumps, then a local move by NUTS or RAM."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numba
import numpy as np

from ..density.caching import compile_cached
from ..density.target import Target, log_density
from ..density.vectors import assign
from .jumps import Proposal, jump, log_proposal
from .nuts import MAX_DEPTH, nuts_move
from .ram import ram_move

STATISTICS = (
    "lp",
    "acceptance_rate",
    "jump_acceptance_rate",
    "n_steps",
    "step_size",
    "diverging",
    "energy",
)
# In a narrow corner of the posterior the tuned step diverges, and a chain would stay there. So some
# transitions, picked at random, are short and have small steps.
_CAREFUL_SHARE = 0.2
_CAREFUL_STEP = 0.3
_CAREFUL_DEPTH = 4


class Moves(NamedTuple):
    jumps: int
    ram_steps: int  # 0 for NUTS
    target_accept: float


class Chain(NamedTuple):
    """One chain's state, whose arrays change in place as the chain runs."""

    target: Target
    point: np.ndarray
    factor: np.ndarray  # of NUTS's metric, or of RAM's proposal
    step_size: np.ndarray


@numba.njit
def _settle(
    target: Target,
    point: np.ndarray,
    value: float,
    moved: np.ndarray,
    allowance: float,
    rng: np.random.Generator,
) -> float:
    """Takes `point` to `moved`, or `moved` back, by the exact log density, `value` at `point`.

    Returns its new value. A move is reversible for the density that it was made on, so the
    `allowance` for it is the rise in that density's logarithm.
    """
    there = log_density(target, moved)
    if target.admitted[0] and rng.random() < np.exp(there - value - allowance):
        assign(point, moved)
        return there
    assign(moved, point)
    return value


@cache
def compiled_advance() -> Callable[..., None]:
    def advance(
        chain: Chain,
        moves: Moves,
        proposal: Proposal,
        rng: np.random.Generator,
        adapted: int,
        draws: np.ndarray,
        statistics: np.ndarray,
    ) -> None:
        """Fills `draws` and `statistics`, adapting after `adapted` iterations unless that is -1."""
        target, point, factor, step_size = chain
        moved = np.zeros(len(point))
        assign(moved, point)
        value = log_density(target, point)
        for n in range(len(draws)):
            rise, jumped = jump(target, proposal, moves.jumps, moved, rng)
            if jumped:
                value = _settle(target, point, value, moved, rise, rng)

            size = step_size[0]
            diverged = False
            steps = moves.ram_steps
            energy = 0.0
            if moves.ram_steps:
                before = (adapted + n) * steps if adapted >= 0 else -1
                rise, acceptance = ram_move(target, factor, steps, before, moved, rng)
            else:
                careful = rng.random() < _CAREFUL_SHARE
                step = size * _CAREFUL_STEP if careful else size
                depths = _CAREFUL_DEPTH if careful else MAX_DEPTH
                rise, acceptance, diverged, steps, energy = nuts_move(
                    target, factor, step, depths, moved, rng
                )
                if adapted >= 0 and not careful:
                    step_size[0] *= np.exp(
                        (acceptance - moves.target_accept) / (adapted + n + 1.0) ** 0.6
                    )

            # A local move knows nothing of the labelling's share in the target.
            gain = log_proposal(proposal, moved)[1] - log_proposal(proposal, point)[1]
            value = _settle(target, point, value, moved, rise - gain, rng)

            assign(draws[n], point)
            row = (value, acceptance, jumped, float(steps), size, 1.0 * diverged, energy)
            for column in range(len(row)):
                statistics[n, column] = row[column]

    return compile_cached(advance)
