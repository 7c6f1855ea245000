"""Reverse-mode differentiation of scalar expressions, through time."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable, Sequence

from .expression import Node, NodeFactory, ancestors, recurrences
from .tables import lookup_partials

_TWO_OVER_ROOT_PI = 2 / math.sqrt(math.pi)

# The derivatives of a node in each of its arguments, from the node and those arguments.
PARTIALS: dict[str, Callable[..., Sequence[Node | float]]] = {
    "add": lambda out, a, b: (1, 1),
    "sub": lambda out, a, b: (1, -1),
    "mul": lambda out, a, b: (b, a),
    "reciprocal": lambda out, x: (-(out * out),),
    "abs": lambda out, x: (x.sign(),),
    # The root of 1 / h is common, and its derivative then needs no division.
    "sqrt": lambda out, x: (
        0.5 * (out * x.args[0] if x.op == "reciprocal" else out.apply("reciprocal")),
    ),
    "exp": lambda out, x: (out,),
    "log": lambda out, x: (x.apply("reciprocal"),),
    "select": lambda out, condition, a, b: (0, condition, 1 - condition),
    "sloped": lambda out, value, x, slope: (0, slope, 0),
    "sin": lambda out, x: (x.apply("cos"),),
    "atan": lambda out, x: ((x * x + 1).apply("reciprocal"),),
    "tan": lambda out, x: (out * out + 1,),
    "lookup": lookup_partials,
    "expm1": lambda out, x: (out + 1,),
    "gammaln": lambda out, x: (x.apply("psi"),),
    "erfc": lambda out, x: (-_TWO_OVER_ROOT_PI * (-(x * x)).apply("exp"),),
    "erfcx": lambda out, x: (2 * x * out - _TWO_OVER_ROOT_PI,),
}
_FLAT = {"less", "less_equal", "equal", "no_gradient"}


def pullback(
    pool: NodeFactory, seeds: list[tuple[Node, Node, bool]], inputs: Sequence[Node]
) -> list[Node]:
    """The gradient in `inputs`. A seed is (output, its cotangent, whether it counts each step)."""
    nodes = ancestors(output for output, _, _ in seeds)
    active = _dependants(nodes, inputs)
    zero = pool.constant(0)
    # What a node gains at every step, and what it gains once.
    each_step: dict[Node, Node] = defaultdict(lambda: zero)
    once: dict[Node, Node] = defaultdict(lambda: zero)
    for output, cotangent, series in seeds:
        (each_step if series else once)[output] += cotangent

    adjoint_carries = {}
    for node in nodes:
        if node.update is not None and node in active:
            adjoint_carries[node] = pool.carry(zero, -node.payload)
            each_step[node.update] += adjoint_carries[node]

    adjoints: dict[Node, Node] = {}
    for node in reversed(nodes):
        if node not in active:
            continue
        adjoint = each_step[node] if node.varying else once[node] + pool.total(each_step[node])
        adjoints[node] = adjoint
        if node.op == "carry":
            adjoint_carries[node].update = adjoint
            once[node.args[0]] += pool.final(adjoint_carries[node])
        elif node.op == "total":
            each_step[node.args[0]] += adjoint / node.args[0] if node.payload else adjoint
        elif node.op != "input":
            gains = each_step if node.varying else once
            for arg, partial in zip(node.args, PARTIALS[node.op](node, *node.args), strict=True):
                if arg in active:
                    gains[arg] += adjoint * partial

    gradient = [adjoints.get(node, zero) for node in inputs]
    for recurrence in recurrences(ancestors(gradient)):
        if not set(adjoint_carries.values()).isdisjoint(recurrence):
            _collapse(pool, recurrence)
    return gradient


def _dependants(nodes: list[Node], inputs: Sequence[Node]) -> set[Node]:
    active = set(inputs)
    size = 0
    while size != len(active):  # a carry hears of its update only on the next pass
        size = len(active)
        for node in nodes:
            if node.op not in _FLAT and not active.isdisjoint(node.sources):
                active.add(node)
    return active


def _collapse(pool: NodeFactory, recurrence: list[Node]) -> None:
    """Rewrite an adjoint recurrence, which is linear, as state <- matrix @ state + vector.

    The matrix does not depend on the state, so it is computed with vector instructions and only
    the product is left in the serial loop.
    """
    one = pool.constant(1)
    zero = pool.constant(0)
    forms: dict[Node, dict[Node, Node]] = {}  # coefficients by carry; `one` keys the constant term

    def form(node: Node) -> dict[Node, Node]:
        return forms.get(node, {one: node})

    for node in recurrence:
        if node.op == "carry":
            forms[node] = {node: one}
        elif node.op == "add":
            left, right = map(form, node.args)
            forms[node] = {key: left.get(key, zero) + right.get(key, zero) for key in left | right}
        else:
            linear, factor = node.args if node.args[0] in forms else reversed(node.args)
            forms[node] = {key: value * factor for key, value in forms[linear].items()}
    for node in recurrence:
        if node.update is not None:
            terms = sorted(form(node.update).items(), key=lambda term: term[0] is not one)
            node.update = sum((key * value for key, value in terms), zero)
