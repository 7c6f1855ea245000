"""Evaluates scalar expressions with NumPy, a step at a time, as a check on the machine code.

Several copies run side by side. All but the first have their rounding errors magnified at random,
so their spread tells how far a correct result may be from the first.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from graphlib import TopologicalSorter

import numpy as np

from .expression import FORWARD, OF_LOGS, PRIMITIVES, Node, ancestors
from .recurrences import recurrences

_COPIES = 9
_NOISE = 1e-14
_MARGIN = 1e3  # times the spread
_TABLE_SIZE = 1e3  # a table's rounding is in proportion to its coefficients, not to its value
_WITHIN_LOOKUPS = ("table", "blend", "fetch")  # SciPy does their work


def evaluate(
    outputs: Sequence[Node], inputs: Mapping[str, np.ndarray], steps: int
) -> tuple[np.ndarray, np.ndarray]:
    """Values and tolerances, over output and step. Each input runs over step and position."""
    nodes = ancestors(outputs)
    evaluation = _Evaluation(inputs, steps, len(nodes))
    groups: dict[Node, tuple[Node, ...]] = {node: (node,) for node in nodes}
    for recurrence in recurrences(nodes):
        groups |= dict.fromkeys(recurrence, tuple(recurrence))
    needs = {
        group[0]: {groups[x][0] for node in group for x in node.sources} - {group[0]}
        for node, group in groups.items()
        if node is group[0]
    }
    with np.errstate(all="ignore"):
        for leader in TopologicalSorter(needs).static_order():
            evaluation.run(groups[leader])
        copies = np.array([evaluation.over_time(node) for node in outputs])
        values = copies[..., 0]
        return values, _MARGIN * np.ptp(copies, axis=-1) + 1e-9 * np.abs(values) + 1e-290


class _Evaluation:
    """The nodes' values, each over the copies, and before that over the steps if it varies."""

    def __init__(self, inputs: Mapping[str, np.ndarray], steps: int, count: int) -> None:
        self.inputs = inputs
        self.steps = steps
        self.values: dict[Node, np.ndarray] = {}
        self.finals: dict[Node, np.ndarray] = {}
        self.noise = _NOISE * np.random.default_rng(0).standard_normal((count, _COPIES))
        self.noise[:, 0] = 0

    def over_time(self, node: Node) -> np.ndarray:
        return np.broadcast_to(self.values[node], (self.steps, _COPIES))

    def run(self, group: Sequence[Node]) -> None:
        if any(node.op == "carry" for node in group):
            self._recur(group)
        else:
            self.values[group[0]] = self._at_once(group[0])

    def _at_once(self, node: Node) -> np.ndarray:
        if node.op == "constant":
            return np.array(node.payload)
        if node.op == "input":
            name, position = node.payload
            column = self.inputs[name][:, position]
            return column[:, None] if node.varying else column[0]
        if node.op == "final":
            return self.finals[node.args[0]]
        if node.op == "total":
            terms = self.over_time(node.args[0])
            if node.payload == OF_LOGS:
                return np.log(terms).sum(axis=0) + self._noise(node)
            return terms.sum(axis=0) + self._noise(node) * np.abs(terms).sum(axis=0)
        return self._apply(node, [self.values[x] for x in node.args])

    def _recur(self, group: Sequence[Node]) -> None:
        carries = [node for node in group if node.op == "carry"]
        members = set(group)
        outer = {x: self.over_time(x) for node in group for x in node.sources if x not in members}
        history = {node: np.empty((self.steps, _COPIES)) for node in group}
        state = {node: self.values[node.args[0]] for node in carries}
        for step in range(self.steps)[:: 1 if carries[0].payload == FORWARD else -1]:
            now = {node: values[step] for node, values in outer.items()} | state
            for node in group:
                if node.op != "carry":
                    now[node] = self._apply(node, [now[x] for x in node.args])
                history[node][step] = now[node]
            state = {node: now[node.sources[-1]] for node in carries}
        self.values |= history
        self.finals |= state

    def _apply(self, node: Node, args: list[np.ndarray]) -> np.ndarray:
        if node.op in _WITHIN_LOOKUPS:
            return np.array(np.nan)
        if node.op == "lookup":
            table, orders = node.payload
            return table.by_scipy(orders, *args[1:]) + _TABLE_SIZE * self._noise(node)
        value = np.asarray(PRIMITIVES[node.op](*args), dtype=float)
        # Whole numbers are exact, and truth values have to stay so.
        return value * (1 + self._noise(node) * (value != np.floor(value)))

    def _noise(self, node: Node) -> np.ndarray:
        return self.noise[node.id % len(self.noise)]
