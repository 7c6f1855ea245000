"""Priors that were learned from a population of series, and the files that hold them."""

from __future__ import annotations

import json
from collections.abc import Mapping
from dataclasses import asdict, dataclass, fields
from functools import cache, cached_property
from importlib import resources
from typing import Any, Self

import numpy as np
import pandas as pd
import pytensor.tensor as pt
from scipy import linalg, stats

from ...document.parts import Items, Paragraph, Part
from ...engine.program import Graph, lower
from ...errors import InputError
from ..constraints import Constraint, Numbers
from ..coordinates import Coordinates
from ..events import SCALE
from ..own.parts import OWN, OwnPart
from ..parameters import Arrays
from ..specification import Slot, Specification
from .base import JointPrior, Limits
from .independent import LEVELS_APART, SHORT_MEMORY
from .marginal import Marginal

SHIPPED = ("stocks", "markets")
FORMAT_VERSION = 1
QUANTILES = (0.05, 0.5, 0.95)
Row = tuple[float, ...]
LEARNED = "learned"
_CONSTRAINTS = {x.name: x for x in (SHORT_MEMORY, LEVELS_APART)}
_UNLIKE = 0.002  # the share of the population that lies further out, before a series is unlike it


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
    limits: tuple[Row, ...]
    constraints: tuple[tuple[str, float], ...]
    degrees: float
    centre: Row
    scatter: tuple[Row, ...]
    concentration: tuple[Row, ...]  # of the transitions' Dirichlet rows
    quantiles: tuple[Row, ...]  # of the standardised parameters, for the reader

    @classmethod
    def from_plain(cls, plain: Any) -> Population:
        try:
            population = cls(**{x.name: _frozen(plain[x.name]) for x in fields(cls)})
            size = len(population.labels)
            shapes = [
                np.array(x, float).shape
                for x in (
                    population.centre,
                    population.scatter,
                    population.limits,
                    population.quantiles,
                )
            ]
            if shapes != [(size,), (size, size), (size, 2), (size, len(QUANTILES))]:
                raise ValueError("its tables differ in size")
            root = np.linalg.cholesky(population.scatter)
            if not (
                np.isfinite(root + population.centre).all()
                and population.degrees > 2
                and population.step > 0
            ):
                raise ValueError("its numbers make no distribution")
            json.loads(population.model)
        except (KeyError, TypeError, ValueError) as error:
            raise InputError(
                f"This learned prior is damaged ({error!r}). Learn it again."
            ) from None
        return population

    def to_plain(self) -> dict[str, Any]:
        return dict(json.loads(json.dumps(asdict(self))))

    def origin(self) -> str:
        kind = f" for {self.name}" if self.name else ""
        until = f" to {self.last_date}" if self.last_date else ""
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
        "transition": "given" if spec.given_transitions else None,
        "covariates": spec.covariates,
        "variance_regressors": spec.variance_regressors,
        "persistence_regressors": spec.persistence_regressors,
        "mean_regressors": spec.mean_regressors,
        "in_mean": spec.in_mean,
        "order": None if spec.order == (1, 1) else spec.order,
    }
    return json.dumps({name: x for name, x in options.items() if x}, default=OwnPart.to_json)


def model_in_words(model: str) -> str:
    plain = json.loads(model, object_hook=lambda x: x.get(OWN, x))  # a user's class by its name
    options = {name: x for name, x in plain.items() if name != "shared"}
    return f"MSGARCH({', '.join(f'{name}={x!r}' for name, x in options.items())})"


def described(population: Population) -> list[Part]:
    table = pd.DataFrame(population.quantiles, population.labels, ["5%", "median", "95%"])
    moves = [
        f"The chance of leaving regime {k} is about {1 - row[k] / sum(row):.2%} a step."
        for k, row in enumerate(population.concentration)
    ]
    days = "day" if population.step == 1 else "days"
    about = (
        f"These are {population.origin()}, for {model_in_words(population.model)}. A return covers "
        f"{population.step:.3g} trading {days}. The parameters are "
        "correlated, and are shown for returns with standard deviation 1 and regressors of size 1."
    )
    parts: list[Part] = [Paragraph(about, wrap=True), table]
    if moves:
        parts.append(Items(moves))
    return parts


@cache
def shipped(name: str) -> dict[str, Population]:
    """The populations that come with the package under this name, by model."""
    text = resources.files(__package__).joinpath(f"{name}.json").read_text(encoding="utf-8")
    return {x.model: x for x in populations_in(json.loads(text))}


@dataclass(frozen=True)
class LearnedPrior(JointPrior):
    r"""A prior that was learned from other series: correlated, free of units, with heavy tails.

    The n free parameters' log-odds x between their limits have a multivariate Student law, with the
    population's centre c, scatter S and degrees of freedom nu. The transition rows are Dirichlet.

    .. math:: f(x) \propto \big( 1 + (x - c)^\top S^{-1} (x - c) / \nu \big)^{-(\nu + n) / 2}
    """

    population: Population
    settings = ("populations",)
    tells_regimes_apart = True

    @classmethod
    def check_settings(cls, settings: Mapping[str, Any]) -> None:
        if settings:
            populations_in(settings)

    @classmethod
    def from_stored(cls, spec: Specification, stored: dict[str, Any]) -> JointPrior:
        base = stored["base"]
        allowed = {"base", "variance_ceiling"}
        if base == LEARNED:
            allowed.update(cls.settings)
        if changed := stored.keys() - allowed:
            name = next(iter(changed))
            raise InputError(
                f"A learned prior ties its parameters together, so that of {name} cannot change "
                'alone. Use priors="weak" with that change, or learn_priors.'
            )
        if base in SHIPPED:
            population = shipped(base).get(signature(spec))
            if population is None:
                raise InputError(
                    f"The prior {base!r} was not learned for this model. It is there for "
                    'MSGARCH(), MSGARCH(1), MSGARCH(1, "gjr", "skew_student", mean="constant") and '
                    'AutoGARCH. Use one of those or priors="weak", or make your own with '
                    "learn_priors."
                )
            return cls.of(spec, population)
        by_model = {x.model: x for x in populations_in(stored)}
        if signature(spec) not in by_model:
            raise InputError(
                f"This prior was learned for {' and '.join(map(model_in_words, by_model))}, and "
                f"the model is {model_in_words(signature(spec))}, with the same or other shared "
                "parameters. Use that model, or learn_priors for this one."
            )
        return cls.of(spec, by_model[signature(spec)])

    @classmethod
    def of(cls, spec: Specification, population: Population) -> LearnedPrior:
        return cls(spec, population.concentration, (), population)

    @cached_property
    def _places(self) -> dict[Slot, int]:
        """Where the population has each free slot. It may lack a factor of an event."""
        labels = self.population.labels
        return {x: labels.index(x.label) for x in self.spec.free_slots if x.label in labels}

    @cached_property
    def law(self) -> Any:
        """The Student law of the slots' coordinates. A new factor has its usual prior's spread."""
        slots = self.spec.free_slots
        centre, scatter = np.zeros(len(slots)), np.zeros((len(slots), len(slots)))
        learned = [slots.index(x) for x in self._places]
        places = list(self._places.values())
        centre[learned] = np.array(self.population.centre)[places]
        scatter[np.ix_(learned, learned)] = np.array(self.population.scatter)[
            np.ix_(places, places)
        ]
        for n, slot in enumerate(slots):
            if slot not in self._places:
                normal = dict(slot.parameter.weak[1])
                centre[n] = -np.log(slot.parameter.limits[1] * np.exp(-normal["mu"]) - 1)
                scatter[n, n] = normal["sigma"] ** 2
        return stats.multivariate_t(centre, scatter, self.population.degrees)

    def limits(self, scale: float) -> Limits:
        learned = {x: self.population.limits[n] for x, n in self._places.items()}
        return {x: (*learned.get(x, x.parameter.limits),) for x in self.spec.free_slots}  # type: ignore[misc]

    def fixed_constraints(self) -> dict[Constraint, float]:
        return {_CONSTRAINTS[name]: value for name, value in self.population.constraints}

    @property
    def max_persistence(self) -> float:
        return self.fixed_constraints().get(SHORT_MEMORY, 1.0)

    @cached_property
    def standard_constants(self) -> np.ndarray:
        """The coordinates' constants, for returns and regressors of size 1."""
        sizes = np.ones(len(self.spec.regressors))
        return np.array(self.coordinates.pack(self.constants(np.array([-1.0, 1.0]), sizes)))

    def log_density(self, numbers: Numbers, scale: Any) -> list[Any]:
        logits, terms = self.coordinates.logits(numbers, pt.constant(self.standard_constants))
        return [*terms, *self.at_coordinates(logits, numbers, [], scale)]

    def at_coordinates(
        self, logits: list[Any], numbers: Numbers, jacobian: list[Any], scale: Any
    ) -> list[Any]:
        whitener = linalg.inv(np.linalg.cholesky(self.law.shape))
        distance = ((whitener * (pt.stack(logits) - self.law.loc)).sum(axis=1) ** 2).sum()
        return [-(self.law.df + len(logits)) / 2 * pt.log1p(distance / self.law.df)]

    def propose(
        self, rng: np.random.Generator, count: int, limits: Limits, scale: float
    ) -> Numbers:
        return self.slots_at(self.law.rvs(count, rng).reshape(count, -1))

    def draw_points(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Draws in the samplers' coordinates."""
        logs = [np.log(rng.gamma(row, size=(count, len(row)))) for row in self.concentration]
        odds = [logs[i][:, j] - logs[i][:, i] for i, j in self.coordinates.moves]
        return np.column_stack([self.law.rvs(count, rng).reshape(count, -1), *odds])

    def slots_at(self, logits: np.ndarray) -> Numbers:
        """The standardised slots, from their coordinates over draw and slot."""
        points = np.pad(logits, ((0, 0), (0, len(self.coordinates.moves))))
        kernel = lower(_slots_graph, self.coordinates).kernel("slots")
        values = kernel({"point": points, "constants": self.standard_constants})["slots"]
        return dict(zip(self.spec.free_slots, values.T, strict=True))

    def conflicts(self, standardised: Arrays) -> list[Slot]:
        slots = self.spec.free_slots
        points = self.coordinates.points(standardised, self.standard_constants)
        offsets = np.median(points[:, : len(slots)], axis=0) - self.law.loc
        precision = linalg.inv(self.law.shape)
        distance = offsets @ precision @ offsets
        alone = np.abs(offsets) / np.sqrt(np.diag(self.law.shape))
        far = 2 * stats.t.sf(alone, self.law.df) < _UNLIKE
        if not far.any() and stats.f.sf(distance / len(slots), len(slots), self.law.df) < _UNLIKE:
            far[np.argmax(np.abs(precision @ offsets) / np.sqrt(np.diag(precision)))] = True
        return [slot for slot, unlike in zip(slots, far, strict=True) if unlike]

    def describe(self, slot: Slot) -> tuple[str, str]:
        usual = Marginal(*slot.parameter.weak)
        if slot not in self._places:
            return f"about {usual}", usual.describe_limits(slot.parameter)
        low, median, high = self.population.quantiles[self._places[slot]]
        text = f"{median:.3g}, and from {low:.3g} to {high:.3g} in nine of ten"
        return text, "{:g} to {:g}".format(*self.limits(1.0)[slot])

    def remarks(self) -> list[str]:
        joint = f"These are {self.origin()}. They are correlated, and stated for s = 1."
        return [joint, *super().remarks()]

    def origin(self) -> str:
        return self.population.origin()

    @property
    def last_date(self) -> str | None:
        return self.population.last_date

    def stored(self) -> dict[str, Any]:
        return {"base": LEARNED, "populations": [self.population.to_plain()]}

    def for_step(self, days: float) -> Self:
        if days != self.population.step:
            raise InputError(
                f"This prior was learned from returns over {self.population.step:.3g} trading "
                f'days, and these are over {days:.3g}. Use priors="weak", or learn_priors on '
                "series of this frequency."
            )
        return self


def _slots_graph(coordinates: Coordinates) -> Graph:
    inputs = {"point": coordinates.point_input(), "constants": coordinates.constants_input()}
    numbers, _, _ = coordinates.constrain(*inputs.values())
    return Graph(inputs, {"slots": pt.stack([numbers[x] for x in coordinates.spec.free_slots])})


def by_name_if_shipped(stored: dict[str, Any]) -> str | None:
    """The name of a stored prior, if the package still has the very same numbers under it."""
    plain = stored.get("populations", [{}])[0]
    if plain.get("name") not in SHIPPED:
        return None
    same = shipped(plain["name"]).get(plain["model"]) == Population.from_plain(plain)
    return plain["name"] if same else None
