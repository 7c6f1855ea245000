"""Small dense arithmetic for the compiled samplers.

Plain loops: Numba compiles them many times faster than array expressions, and they
allocate nothing.
"""

from __future__ import annotations

from functools import partial

import numba
import numpy as np

# Such a function need not count references to its arrays, which would be its main cost.
allocation_free = partial(numba.njit, _nrt=False)


@allocation_free
def assign(out: np.ndarray, source: np.ndarray) -> None:
    for i in range(len(out)):
        out[i] = source[i]


@allocation_free(fastmath={"reassoc", "contract"})
def dot(a: np.ndarray, b: np.ndarray) -> float:
    total = 0.0
    for i in range(len(a)):
        total += a[i] * b[i]
    return total


@allocation_free
def add_scaled(out: np.ndarray, factor: float, vector: np.ndarray) -> None:
    for i in range(len(out)):
        out[i] += factor * vector[i]


@allocation_free
def add_product(out: np.ndarray, factor: float, matrix: np.ndarray, vector: np.ndarray) -> None:
    """Adds `factor * matrix @ vector` to `out`."""
    for i in range(len(out)):
        out[i] += factor * dot(matrix[i], vector)


@numba.njit
def fill_normal(out: np.ndarray, rng: np.random.Generator) -> None:
    for i in range(len(out)):
        out[i] = rng.standard_normal()
