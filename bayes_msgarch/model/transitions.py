"""Which entries of the transition matrix are estimated, and the matrix that they make."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pytensor.tensor as pt
from scipy.sparse.csgraph import connected_components

Entry = tuple[int, int]


@dataclass(frozen=True, eq=False)
class Transitions:
    """A matrix with some entries fixed. A row's free entries share what the fixed ones leave."""

    fixed: np.ndarray  # NaN where an entry is free. No row has just one such.
    equal_rows: bool  # as in a mixture, where row 0 stands for all

    @cached_property
    def rows(self) -> dict[int, list[int]]:
        """The free columns of each row that is estimated."""
        free = np.isnan(self.fixed[:1] if self.equal_rows else self.fixed)
        return {i: np.flatnonzero(row).tolist() for i, row in enumerate(free) if row.any()}

    @property
    def is_partly_fixed(self) -> bool:
        return bool(self.rows) and not np.isnan(self.fixed).all()

    @cached_property
    def is_one_way(self) -> bool:
        """Whether some regime cannot be returned to, as in a model of change points."""
        return bool(connected_components(self.fixed != 0, connection="strong")[0] > 1)

    def reference(self, row: int) -> int:
        """The free column that the odds of a row's others refer to: that of staying, if it can."""
        return row if row in self.rows[row] else self.rows[row][0]

    @cached_property
    def moves(self) -> list[Entry]:
        """The entries (i, j) with a coordinate, which is log(p_ij / p_i,reference)."""
        return [
            (i, j) for i, columns in self.rows.items() for j in columns if j != self.reference(i)
        ]

    def room(self, row: int) -> float:
        return 1 - float(np.nansum(self.fixed[row]))

    def log_shares(self, log_odds: Mapping[Entry, Any]) -> dict[Entry, Any]:
        """The logarithm of each free entry's share of its row's room, from the coordinates."""
        zero = pt.constant(0.0, dtype="float64")
        shares: dict[Entry, Any] = {}
        for i, columns in self.rows.items():
            logits = pt.stack([log_odds.get((i, j), zero) for j in columns])
            logits -= logits.max()
            logits -= pt.log(pt.exp(logits).sum())
            shares |= {(i, j): logits[n] for n, j in enumerate(columns)}
        return shares

    def matrix(self, shares: Mapping[Entry, Any]) -> Any:
        """The whole matrix as a tensor, from the free entries' `shares`."""

        def entry(i: int, j: int) -> Any:
            if (i, j) in shares:
                return shares[i, j] * self.room(i)
            return pt.constant(self.fixed[i, j])

        regimes = range(len(self.fixed))
        rows = [0 if self.equal_rows and self.rows else i for i in regimes]
        return pt.stack([pt.stack([entry(i, j) for j in regimes]) for i in rows])

    def draw(self, concentration: Any, count: int, rng: np.random.Generator) -> np.ndarray:
        """Matrices whose rows' shares are Dirichlet, with the weights of the free entries."""
        matrices = np.tile(self.fixed, (count, 1, 1))
        for i, columns in self.rows.items():
            weights = np.array(concentration[i])[columns]
            matrices[:, i, columns] = self.room(i) * rng.dirichlet(weights, count)
        if self.equal_rows:
            matrices[:] = matrices[:, :1]
        return matrices
