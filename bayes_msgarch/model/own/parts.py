"""What users' equations and laws share: their parameters, and how a file knows them again."""

from __future__ import annotations

import math
import re
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from ...errors import InputError, inside
from ..parameters import ModelParameter, prior
from .interface import Parameter

OWN = "own"  # the key of its name, where a model's JSON has one
# What the graphs and the results call their own inputs and variables.
_TAKEN = re.compile(
    "transition|level|returns|variance|volatility|persistence|regime|location|predicted|chances|"
    "total|scored|drivers|first_drivers|sample_variance|sample_mean|mean_absolute|days|steps|z|"
    "downside_variance|restart|lagged|residuals?|uniforms|innovations|weight|scale|point|chain|"
    "stated|numbers|surprises|regressors|constants|log_prior|coordinates?|draw|time|events|exogenous|base|(next|own|column|size)_.*"
)
_POWERS = (-1, 0, 1, 2)


class MissingModel(InputError):
    """A file is sound, but lacks the code of its model."""


class OwnPart(ABC):
    """A user's equation or law, once it has been read."""

    name: str

    @abstractmethod
    def probe(self) -> list[float]:
        """What it computes at a few fixed points."""

    def to_json(self) -> dict[str, Any]:
        return {OWN: self.name, "probe": self.probe()}

    def is_described_by(self, plain: Mapping[str, Any]) -> bool:
        """Whether it computes what the part that was saved did, whatever its name or its code."""
        own, saved = self.probe(), plain["probe"]
        return len(own) == len(saved) and np.allclose(own, saved, 1e-7, 1e-12)

    def __str__(self) -> str:
        return self.name

    def __repr__(self) -> str:
        return f"{self.name}()"


def checked_parameters(owner: str, given: Any) -> tuple[ModelParameter, ...]:
    if not isinstance(given, list | tuple) or not all(isinstance(x, Parameter) for x in given):
        raise InputError(f"{owner}.parameters must be a list of bm.Parameter, not {given!r}.")
    with inside(owner):
        check_names([x.name for x in given])
        return tuple(map(_checked, given))


def check_names(names: list[Any]) -> None:
    for name in names:
        if not (isinstance(name, str) and name.isidentifier()):
            raise InputError(f"{name!r} is no name. Use letters, digits and _.")
        if _TAKEN.fullmatch(name) or names.count(name) > 1:
            raise InputError(f"The name {name} is taken. Choose another.")


def _checked(parameter: Parameter) -> ModelParameter:
    name = parameter.name
    low, high = limits = _pair(f"The limits of {name}", parameter.limits)
    start = (low + 0.01 * (high - low), high - 0.01 * (high - low))
    if parameter.start is not None:
        start = _pair(f"The start of {name}", parameter.start)
        if start[0] < low or start[1] > high:
            raise InputError(f"The start of {name} must lie within its limits.")
    if parameter.power not in _POWERS:
        raise InputError(f"The power of {name} must be -1, 0, 1 or 2, not {parameter.power!r}.")
    # A limit of 0 or 1 is taken for the mathematics' own. An estimate at any other gives a warning.
    domain = (0 if low == 0 else -math.inf, math.inf)
    return ModelParameter(
        name, domain, limits, prior("Flat"), start, True, int(parameter.power), harmless=(1,)
    )


def _pair(what: str, value: Any) -> tuple[float, float]:
    try:
        low, high = map(float, value)
    except (TypeError, ValueError):
        low = high = math.nan
    if not -math.inf < low < high < math.inf:
        raise InputError(f"{what} must be two finite numbers, the lower first, not {value!r}.")
    return low, high


def scattered(count: int, names: Iterable[str]) -> dict[str, np.ndarray]:
    """For each name, so many shares between 0 and 1. Files rely on their never changing."""
    steps = np.arange(1, count + 1)
    return {name: steps * math.cbrt(2.5 + n) % 1 for n, name in enumerate(sorted(names))}


def likely_values(
    parameters: Iterable[ModelParameter], shares: Mapping[str, Any]
) -> dict[str, Any]:
    """The parameters at these `shares` of the middle half of their starting ranges."""
    return {x.name: x.start[0] + np.ptp(x.start) * (0.25 + shares[x.name] / 2) for x in parameters}


def as_probe(arrays: Iterable[Any]) -> list[float]:
    """The arrays as one list of numbers that JSON can hold."""
    return np.nan_to_num(np.concatenate([np.ravel(x) for x in arrays])).tolist()
