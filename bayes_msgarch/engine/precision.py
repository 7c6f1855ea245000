"""The two floating-point formats that a kernel's loops can run in."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

VECTOR_BYTES = 64  # LLVM splits a vector that is wider than the processor's


@dataclass(frozen=True)
class Precision:
    real: str  # as LLVM names the type
    width: int
    fraction_bits: int

    @property
    def lanes(self) -> int:
        return 8 * VECTOR_BYTES // self.width

    @property
    def bias(self) -> int:
        """The bias of the exponent."""
        return 2 ** (self.width - self.fraction_bits - 2) - 1

    @property
    def rounder(self) -> float:
        """The number whose addition rounds to a whole number, and leaves that in the low bits."""
        return 1.5 * 2.0**self.fraction_bits

    def rounded(self, value: ArrayLike) -> np.ndarray:
        with np.errstate(over="ignore"):
            return np.array(value).astype(f"f{self.width // 8}")

    def bits(self, value: float) -> int:
        return int(self.rounded(value).view(f"i{self.width // 8}"))


DOUBLE = Precision("double", 64, 52)
SINGLE = Precision("float", 32, 23)
