"""Runs the compiled filter for many draws at once, in blocks so that memory stays bounded."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..engine.program import lower
from .likelihood import State, filter_graph, properties_graph, resumed_graph
from .parameters import Arrays
from .specification import Specification

BLOCK = 2_000_000  # draws times days
_NEXT_STATE = tuple(f"next_{name}" for name in State._fields)

Blocks = Iterator[tuple[slice, dict[str, np.ndarray]]]


def sample_scale(returns: np.ndarray) -> float:
    """What the variance starts from, and the unit of the named priors and of the floor."""
    return float(np.std(returns))


@dataclass(frozen=True, eq=False)
class Filter:
    """Parameter draws, along the first axis, and the sample that they were estimated on."""

    spec: Specification
    draws: Arrays
    returns: np.ndarray

    @property
    def count(self) -> int:
        return len(self.draws["omega"])

    def run(self, *outputs: str, draws: slice | list[int] = slice(None)) -> dict[str, np.ndarray]:
        """Outputs of `filter_outputs` on the whole sample."""
        return self._first_block(self.returns, outputs, draws)

    def _first_block(
        self, returns: np.ndarray, outputs: tuple[str, ...], draws: slice | list[int] = slice(None)
    ) -> dict[str, np.ndarray]:
        values = {name: x[draws] for name, x in self.draws.items()}
        data: dict[str, Any] = {
            "returns": returns,
            "sample_variance": sample_scale(self.returns) ** 2,
        }
        return lower(filter_graph, self.spec).kernel(*outputs)(values | data)

    @cached_property
    def summary(self) -> dict[str, np.ndarray]:
        """For each draw: the sums over the sample, and the state on the morning after it."""
        return self.run("total_log_likelihood", "total_log_variance", *_NEXT_STATE)

    @cached_property
    def properties(self) -> dict[str, np.ndarray]:
        program = lower(properties_graph, self.spec)
        return program.kernel(*program.graph.outputs)(self.draws)

    @property
    def typical_variance(self) -> np.ndarray:
        """Each regime's geometric mean over the sample, by draw."""
        return np.exp(self.summary["total_log_variance"] / len(self.returns))

    def in_sample(self, *outputs: str) -> Blocks:
        """Consecutive blocks of days, each with its outputs over draw and day."""
        return self._blocks(self.returns, outputs, None)

    def out_of_sample(self, later: np.ndarray, *outputs: str) -> Blocks:
        """The same for the `later` returns that follow the sample."""
        return self._blocks(later, outputs, self.summary)

    def _blocks(
        self, returns: np.ndarray, outputs: tuple[str, ...], state: Arrays | None
    ) -> Blocks:
        outputs += _NEXT_STATE
        length = max(16, BLOCK // self.count)
        for start in range(0, len(returns), length):
            days = slice(start, min(start + length, len(returns)))
            if state is None:
                block = self._first_block(returns[days], outputs)
            else:
                kernel = lower(resumed_graph, self.spec).kernel(*outputs)
                block = kernel({**state, **self.draws, "returns": returns[days]})
            state = {name: block.pop(name) for name in _NEXT_STATE}
            yield days, block
