"""Splits one step over time into loops.

A recurrence has to wait for each step, and may run more than once, so its loop holds nothing else.
All else that varies runs in plain vector loops between them, and what does not vary runs once.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from enum import IntEnum

from .expression import FORWARD, Node, ancestors, recurrences


class StageKind(IntEnum):
    """The ways in which a stage can run. Stage number n has kind n % 4."""

    ONCE = 0
    FORWARD = 1
    BACKWARD = 2
    VECTOR = 3


_CHEAP = {
    "add",
    "sub",
    "mul",
    "abs",
    "less",
    "less_equal",
    "equal",
    "select",
    "no_gradient",
    "sloped",
}


# A processor overlaps the rows of a short loop, but not of a long one. So vector work is cut after
# these, which take long or begin a table's lookup.
_CUT_AFTER = {"log", "floor", "lookup"}


@dataclass(frozen=True)
class Stage:
    kind: StageKind
    nodes: list[Node]
    saved: set[Node]  # those that it writes to their buffers


@dataclass(frozen=True)
class Schedule:
    stages: list[Stage]
    buffers: dict[Node, int]  # where a varying node waits for a later stage
    buffer_count: int
    stores_series: bool


def schedule(stores: list[Node]) -> Schedule:
    nodes = ancestors(stores)
    kinds = {node: _kind_outside_recurrence(node) for node in nodes}
    groups = {node: [node] for node in nodes}
    for recurrence in recurrences(nodes):
        kind = next(kinds[node] for node in recurrence if node.op == "carry")
        for node in recurrence:
            kinds[node] = kind
            groups[node] = recurrence

    stage = _earliest(nodes, kinds, groups)
    users = defaultdict(list)
    for node in nodes:
        for source in node.sources:
            users[source].append(node)
    # Vector work is put off until it is needed, so fewer values wait in memory. But a table's
    # derivatives stay with its value, whose cell and weights they share.
    for node in reversed(nodes):
        if kinds[node] is StageKind.VECTOR and node.varying and node.op not in ("store", "lookup"):
            needed = min(stage[user] - _delay(node, kinds) for user in users[node])
            stage[node] = needed - (needed - StageKind.VECTOR) % 4

    members: dict[int, set[Node]] = defaultdict(set)
    for node in nodes:
        members[stage[node]].add(node)
    for number, loop_nodes in members.items():
        if number % 4 == StageKind.VECTOR:
            loop_nodes |= _worth_repeating(loop_nodes)

    last_use: dict[Node, int] = {}
    for number in sorted(members, reverse=True):
        # What only later stages wanted, and now work out for themselves, is dropped here.
        loop_nodes = members[number]
        wanted = [
            x
            for x in loop_nodes
            if not x.varying or x.op in ("store", "carry") or (x in last_use and stage[x] == number)
        ]
        members[number] = _reachable(wanted, loop_nodes.__contains__)
        for node in sorted(members[number], key=lambda node: node.id):
            for source in node.sources:
                if source.varying and source not in loop_nodes and node.op != "final":
                    last_use.setdefault(source, number)
            if node.op == "carry":  # a rerun compares it with the run before
                last_use.setdefault(node, number)

    stages = []
    buffers, count = _assign_buffers(stage, last_use)
    for number in sorted(members):
        in_order = sorted(members[number], key=lambda node: node.id)
        if in_order:
            saved = {node for node in in_order if node in buffers and stage[node] == number}
            stages.append(Stage(StageKind(number % 4), in_order, saved))
    return Schedule(stages, buffers, count, any(node.varying for node in stores))


def _reachable(roots: Iterable[Node], admit: Callable[[Node], bool]) -> set[Node]:
    reached = set()
    pending = list(roots)
    while pending:
        node = pending.pop()
        if node not in reached and admit(node):
            reached.add(node)
            pending.extend(node.sources)
    return reached


def _worth_repeating(loop_nodes: set[Node]) -> set[Node]:
    """The plain arithmetic that a loop redoes, which on vectors beats storing and fetching it."""
    sources = [source for node in loop_nodes for source in node.sources]
    return _reachable(sources, lambda node: node.varying and node.op in _CHEAP)


def _kind_outside_recurrence(node: Node) -> StageKind:
    if node.op == "carry":
        return StageKind.FORWARD if node.payload == FORWARD else StageKind.BACKWARD
    return StageKind.VECTOR if node.varying or node.op == "total" else StageKind.ONCE


def _delay(node: Node, kinds: dict[Node, StageKind]) -> int:
    """The stages by which a node's users come later: 1 if they wait for its loop to end."""
    waits = kinds[node] is StageKind.VECTOR and (node.op == "total" or node.op in _CUT_AFTER)
    return 1 if waits else 0


def _earliest(
    nodes: list[Node], kinds: dict[Node, StageKind], groups: dict[Node, list[Node]]
) -> dict[Node, int]:
    stage = {node: int(kinds[node]) for node in nodes}
    moved = True
    while moved:
        moved = False
        for node in nodes:
            ready = max((stage[x] + _delay(x, kinds) for x in node.sources), default=0)
            if ready > stage[node]:
                moved = True
                for member in groups[node]:
                    stage[member] = ready + (kinds[node] - ready) % 4
    return stage


def _assign_buffers(
    stage: dict[Node, int], last_use: dict[Node, int]
) -> tuple[dict[Node, int], int]:
    """Assigns buffers, reusing each after its last reader so that the work stays in cache."""
    buffers: dict[Node, int] = {}
    busy_until: list[int] = []
    for node in sorted(last_use, key=stage.__getitem__):
        free = (index for index, until in enumerate(busy_until) if until < stage[node])
        index = next(free, None)
        if index is None:
            index = len(busy_until)
            busy_until.append(last_use[node])
        else:
            busy_until[index] = last_use[node]
        buffers[node] = index
    return buffers, len(busy_until)
