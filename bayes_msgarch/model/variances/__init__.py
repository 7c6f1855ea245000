"""Variance equations. A new one is a subclass of `Variance` and a line here."""

from .base import VARIANCE_FLOOR, Variance
from .garch import Garch, Gjr

VARIANCES: dict[str, Variance] = {"garch": Garch(), "gjr": Gjr()}

__all__ = ["VARIANCES", "VARIANCE_FLOOR", "Variance"]
