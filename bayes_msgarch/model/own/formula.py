"""A user's method, read once into plain arithmetic.

A model keeps only that arithmetic. So it is equal to another exactly if it computes the same, which
is what compiled kernels are kept by, and it can go to a worker without the user's code.
"""

from __future__ import annotations

import operator
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pytensor
import pytensor.tensor as pt
from pytensor.gradient import disconnected_grad
from pytensor.tensor import TensorVariable

from ...engine.expression import PRIMITIVES, Node, NodeFactory, ancestors
from ...engine.tracing import LoweringError, Traced, Tracer
from ...errors import InputError, listed


def _as_number(truth: Callable[[Any, Any], Any]) -> Callable[[Any, Any], Any]:
    return lambda a, b: truth(a, b).astype("float64")


def _sloped(value: Any, x: Any, slope: Any) -> Any:
    return disconnected_grad(value) + (x - disconnected_grad(x)) * disconnected_grad(slope)


# The engine's primitives, where PyTensor has them under another name or not at all.
_IN_PYTENSOR: dict[str, Callable[..., Any]] = {
    "mul": lambda a, b: pt.sqr(a) if a is b else a * b,
    "less": _as_number(operator.lt),
    "less_equal": _as_number(operator.le),
    "equal": _as_number(pt.eq),
    "select": pt.switch,
    "no_gradient": disconnected_grad,
    "sloped": _sloped,
    "atan": pt.arctan,
}


@dataclass(frozen=True)
class Formula:
    """Operations in order. Each is a name, the places of its arguments, and any input or number."""

    operations: tuple[tuple[str, tuple[int, ...], Any], ...]
    outputs: tuple[tuple[str, int], ...]

    @classmethod
    def read(
        cls, what: str, inputs: Iterable[str], method: Callable[[dict[str, Any]], Mapping[str, Any]]
    ) -> Formula:
        """Reads a `method`, which takes scalars by name and gives some. `what` is its name."""
        pool = NodeFactory()
        symbols = {name: pt.dscalar(name) for name in inputs}
        known: dict[Any, Traced] = {
            x: Traced(np.array(pool.input(name, 0, False), dtype=object))
            for name, x in symbols.items()
        }
        trace = Tracer(pool, known)
        try:
            with pytensor.config.change_flags(floatX="float64", cast_policy="numpy+floatX"):
                results = {name: pt.as_tensor(x) for name, x in method(symbols).items()}
            nodes = {name: trace(x).nodes for name, x in results.items()}
        except InputError:
            raise
        except KeyError as error:
            raise InputError(
                f"{what} asks for {error}, which it is not given. Check that name, and list it in "
                "parameters, in columns or among the states of start."
            ) from error
        except LoweringError as error:
            raise InputError(f"{what} {error}. Write it in elementary functions.") from error
        except (TypeError, ValueError, NotImplementedError) as error:
            raise InputError(
                f"{what} fails on PyTensor's variables ({error}). Use the functions of "
                "pytensor.tensor, and its switch in the place of an if."
            ) from error
        if arrays := [name for name, x in nodes.items() if x.ndim]:
            raise InputError(f"{what} gives an array for {listed(arrays)}. Give one number each.")
        return cls._of({name: x.item() for name, x in nodes.items()})

    @classmethod
    def _of(cls, outputs: Mapping[str, Node]) -> Formula:
        place = {x: n for n, x in enumerate(ancestors(outputs.values()))}
        operations = [
            (x.op, tuple(place[y] for y in x.args), x.payload[0] if x.op == "input" else x.payload)
            for x in place
        ]
        return cls(tuple(operations), tuple((name, place[x]) for name, x in outputs.items()))

    @cached_property
    def inputs(self) -> tuple[str, ...]:
        """The inputs that it does use."""
        return tuple(name for operation, _, name in self.operations if operation == "input")

    def __call__(self, values: Mapping[str, Any]) -> dict[str, Any]:
        """The outputs, element by element: tensors if any input is one, and otherwise arrays."""
        is_symbolic = any(isinstance(values[name], TensorVariable) for name in self.inputs)
        results: list[Any] = []
        for operation, places, payload in self.operations:
            arguments = [results[n] for n in places]
            if operation in ("input", "constant"):
                leaf = values[payload] if operation == "input" else payload
                results.append(pt.as_tensor(leaf, dtype="float64") if is_symbolic else leaf)
            elif is_symbolic:
                results.append((_IN_PYTENSOR.get(operation) or getattr(pt, operation))(*arguments))
            else:
                with np.errstate(all="ignore"):
                    results.append(PRIMITIVES[operation](*arguments) * 1.0)
        return {name: results[n] for name, n in self.outputs}
