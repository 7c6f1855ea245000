"""Example series: `load("sp500")`, `load("nasdaq")` and `load("wti")`."""

from .data.examples import load

__all__ = ["load"]
