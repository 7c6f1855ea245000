"""What was learned from a population of series: its numbers, and the files that hold them."""

from __future__ import annotations

import json
import textwrap
from collections.abc import Mapping
from dataclasses import asdict, dataclass, fields
from functools import cache
from importlib import resources
from typing import Any

import numpy as np
import pandas as pd

from ...errors import InputError
from ..events import SCALE
from ..specification import Specification

SHIPPED = ("stocks", "markets")
FORMAT_VERSION = 1
QUANTILES = (0.05, 0.5, 0.95)
Numbers = tuple[float, ...]


@dataclass(frozen=True)
class Population:
    """A Student law of one model's free parameters over many series.

    It is stated on each parameter's log-odds between its limits, as `Coordinates` places them for
    standardised returns without a ceiling. Those depend on no sample, and need no truncation.
    """

    name: str
    model: str  # its `signature`
    series: int
    step: float  # of their returns, in trading days
    last_date: str | None
    labels: tuple[str, ...]
    limits: tuple[Numbers, ...]
    constraints: tuple[tuple[str, float], ...]
    degrees: float
    centre: Numbers
    scatter: tuple[Numbers, ...]
    concentration: tuple[Numbers, ...]  # of the transitions' Dirichlet rows
    quantiles: tuple[Numbers, ...]  # of the standardised parameters, for the reader

    @classmethod
    def from_plain(cls, plain: Any) -> Population:
        try:
            found = cls(**{x.name: _frozen(plain[x.name]) for x in fields(cls)})
            size = len(found.labels)
            shapes = [
                np.array(x, float).shape
                for x in (found.centre, found.scatter, found.limits, found.quantiles)
            ]
            if shapes != [(size,), (size, size), (size, 2), (size, len(QUANTILES))]:
                raise ValueError("its tables differ in size")
            root = np.linalg.cholesky(found.scatter)
            if not (
                np.isfinite(root + found.centre).all() and found.degrees > 2 and found.step > 0
            ):
                raise ValueError("its numbers make no distribution")
            json.loads(found.model)
        except (KeyError, TypeError, ValueError) as error:
            raise InputError(
                f"This learned prior is damaged ({error!r}). Learn it again."
            ) from None
        return found

    def to_plain(self) -> dict[str, Any]:
        return dict(json.loads(json.dumps(asdict(self))))

    def origin(self) -> str:
        kind = f" for {self.name}" * bool(self.name)
        until = f" to {self.last_date}" * bool(self.last_date)
        return f"priors{kind} that were learned from {self.series:,.0f} series{until}"


def populations_in(stored: Mapping[str, Any]) -> list[Population]:
    if not isinstance(listed := stored.get("populations"), list) or not listed:
        raise InputError(
            "A learned prior comes from learn_priors, or from a file that it has saved."
        )
    return [Population.from_plain(x) for x in listed]


def _frozen(value: Any) -> Any:
    return tuple(map(_frozen, value)) if isinstance(value, list | tuple) else value


def signature(spec: Specification) -> str:
    """All of a model that its parameters' meaning depends on. Its start and its events may vary."""
    several = spec.regimes > 1
    options = {
        "regimes": spec.regimes,
        "variance": spec.variances[0] if spec.alike else spec.variances,
        "distribution": spec.distributions[0] if spec.alike else spec.distributions,
        "switching": spec.switching if several or spec.has_levels else None,
        "mean": spec.mean,
        "shared": sorted(x for x in spec.shared if several and not x.startswith(SCALE)),
        "fixed": {name: x for name, x in spec.fixed if not name.startswith(SCALE)},
        "explosive": spec.explosive,
        "transition": "given" * spec.given_transitions,
        "covariates": spec.covariates,
        "variance_regressors": spec.variance_regressors,
        "persistence_regressors": spec.persistence_regressors,
        "mean_regressors": spec.mean_regressors,
        "in_mean": spec.in_mean,
    }
    return json.dumps({name: x for name, x in options.items() if x})


def model_in_words(model: str) -> str:
    options = {name: x for name, x in json.loads(model).items() if name != "shared"}
    return f"MSGARCH({', '.join(f'{name}={x!r}' for name, x in options.items())})"


def as_table(population: Population) -> str:
    table = pd.DataFrame(population.quantiles, population.labels, ["5%", "median", "95%"])
    moves = [
        f"The chance of leaving regime {k} is about {1 - row[k] / sum(row):.2%} a step."
        for k, row in enumerate(population.concentration)
    ]
    about = (
        f"These are {population.origin()}, for {model_in_words(population.model)}. A return covers "
        f"{population.step:.3g} trading day{'s' * (population.step != 1)}. The parameters are "
        "correlated, and are shown for returns with standard deviation 1 and regressors of size 1."
    )
    shown = table.to_string(float_format="{:.3g}".format, col_space=9)
    return "\n\n".join(filter(None, [textwrap.fill(about, 100), shown, "\n".join(moves)]))


@cache
def shipped(name: str) -> dict[str, Population]:
    """The populations that come with the package under this name, by model."""
    text = resources.files(__package__).joinpath(f"{name}.json").read_text(encoding="utf-8")
    return {x.model: x for x in populations_in(json.loads(text))}
