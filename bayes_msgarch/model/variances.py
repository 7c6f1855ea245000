"""The variance equations. A new one is a subclass of `Equation` and a line in `VARIANCES`.

In the formulas, h is today's variance and e is yesterday's residual. H is the lagged variance,
which the switching rule supplies, and z = e / sqrt(H). I is 1 if e < 0, and otherwise 0.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache, partial
from typing import Any

import pytensor.tensor as pt

from .innovations.base import InnovationLaw
from .parameters import ModelParameter, Symbols, prior

# No regime's variance may settle below this share of the sample variance. Without a floor, one
# regime can shrink onto returns that are exactly zero and make the likelihood unbounded.
VARIANCE_FLOOR = 1e-3
_EGARCH_CEILING = 1e8  # times the sample variance
SAMPLE_VARIANCE = "sample_variance"  # its key among the `values` that a step gets
COLUMN = "column_"  # before the name of each of its `columns` there

Bounds = tuple[Any, Any]  # either may be None
Growth = Callable[..., Any]  # of alpha, gamma and beta


class Equation(ABC):
    """A variance equation. It works element by element, so for one regime or for all."""

    parameters: tuple[ModelParameter, ...]
    states: tuple[str, ...] = ("variance",)
    earlier_states: tuple[str, ...] = ()  # those of them that hold the days before
    columns: tuple[str, ...] = ()  # the exogenous data that a step finds among its `values`
    # Whether the persistence is known, and whether omega and that give a long-run variance.
    has_persistence: bool = True
    settles: bool = True
    # The parameters that stationarity bounds, in the order in which they are best chosen.
    # The others are chosen before them, and omega last.
    bounded: tuple[str, ...] = ()
    # The weights on lagged states, whose usual values are those of a long memory.
    lag_weights: tuple[str, ...] = ("beta",)
    # Linear in the states and in the squared residual, which gives forecasts a closed form.
    affine: bool = False
    # The parameter that omega's unit depends on, if any.
    omega_unit: str | None = None
    # Whether stationarity is a condition that can be lifted, leaving a filter that still works.
    may_explode: bool = True
    # Whether it is a recursion in the variance's logarithm, and so has no power that is linear.
    exponential: bool = False
    # Whether news can lower the variance, so that the filter can lose track of the returns.
    may_collapse: bool = False

    @abstractmethod
    def step(
        self, law: InnovationLaw, values: Symbols, lagged: Symbols, residual: Any
    ) -> dict[str, Any]:
        """Tomorrow's `states`, from the `lagged` ones and today's residual."""

    def start(self, law: InnovationLaw, values: Symbols, variance: Any) -> dict[str, Any]:
        """The `states` after a past in which the variance was always this."""
        return dict.fromkeys(self.states, variance)

    def persistence_weights(self, law: InnovationLaw, values: Symbols) -> dict[str, Any]:
        """The parameters' weights in the sum that is the persistence. No weight depends on them."""
        raise NotImplementedError

    def persistence(self, law: InnovationLaw, values: Symbols) -> Any:
        """The share of a shock that is left a day later, on average."""
        weights = self.persistence_weights(law, values)
        return sum(weight * values[name] for name, weight in weights.items())

    def memory(self, law: InnovationLaw, values: Symbols) -> Any:
        """The share of the variance that is left a day later, if there is no news."""
        return values["beta"] if "beta" in self.bounded else 0.0

    def power(self, values: Symbols) -> Any:
        """The power of the volatility in which the recursion is linear."""
        return 2

    def long_run(self, law: InnovationLaw, values: Symbols) -> Any:
        """The variance at which a regime would settle on average, if it were never left."""
        level = values["omega"] / (1 - self.persistence(law, values))
        return level ** (2 / self.power(values))

    def expected_step(self, law: InnovationLaw, values: Symbols, variance: Any) -> Any:
        """Tomorrow's variance, if all `states` are at `variance` and the news is as expected."""
        half_power = self.power(values) / 2
        carried = self.persistence(law, values) * variance**half_power
        return (values["omega"] + carried) ** (1 / half_power)

    def omega_for(self, variance: Any, persistence: Any, values: Symbols) -> Any:
        """The omega at which a recursion with this `persistence` settles at `variance`."""
        return variance ** (self.power(values) / 2) * (1 - persistence)

    def bounds(self, name: str, law: InnovationLaw, least: Symbols, most: Symbols) -> Bounds:
        """Stationarity's bounds on one of the `bounded`, with the rest in `least` to `most`."""
        weights = self.persistence_weights(law, least)
        others = sum(weight * least[other] for other, weight in weights.items() if other != name)
        return None, (1 - others) / weights[name]

    def memory_bounds(
        self, name: str, law: InnovationLaw, least: Symbols, most: Symbols, limit: Any
    ) -> Bounds:
        """What a persistence of at most `limit` leaves: stationarity's region, shrunk by it."""
        if name not in self.bounded:
            return None, None
        stretched = (
            {key: x / limit if key in self.bounded else x for key, x in ends.items()}
            for ends in (least, most)
        )
        return None, limit * self.bounds(name, law, *stretched)[1]

    def scaled_prior(
        self, intercept: ModelParameter, mu: float, sigma: float, factor: float
    ) -> tuple[float, float]:
        """A normal prior of the `intercept`, moved to a variance `factor` times as large."""
        growth = factor ** ((intercept.power or 2) / 2)
        return mu * growth, sigma * growth

    def conditions(self, law: InnovationLaw, values: Symbols, explosive: bool) -> dict[str, Any]:
        """Whether each condition holds that no bounds express, by the words for its failure."""
        return {}

    def hard_bounds(self, name: str, law: InnovationLaw, least: Symbols, most: Symbols) -> Bounds:
        """The bounds on a parameter that hold in an explosive regime too."""
        if name != "omega":
            return None, None
        # At this omega, zero returns without end lead to the floor.
        return self.omega_for(VARIANCE_FLOOR, self.memory(law, least), least), None

    def rescaled_omega(self, values: Any, scale: Any, log_scale: Any) -> Any:
        """The omega for returns that are `scale` times as large."""
        return values["omega"] * scale ** self.power(values)

    def rescaled_addend(self, addend: Any, values: Any, scale: Any) -> Any:
        """A term that is added to omega, for returns that are `scale` times as large."""
        return addend if self.exponential else addend * scale ** self.power(values)


POSITIVE = (0, math.inf)
_REAL = (-math.inf, math.inf)
OMEGA = ModelParameter(
    "omega", POSITIVE, (0, 100), prior("Normal", mu=0, sigma=0.5), start=(0.005, 0.3), power=2
)
ALPHA = ModelParameter(
    "alpha", POSITIVE, (0, 1), prior("Normal", mu=0.05, sigma=0.15), (0.01, 0.15), closed=True
)
BETA = ModelParameter(
    "beta",
    POSITIVE,
    (0, 1),
    prior("Normal", mu=0.8, sigma=0.2),
    (0.5, 0.99),
    closed=True,
    harmless=(1,),
)


class Arch(Equation):
    r"""ARCH(1), of Engle (1982). Its persistence is alpha.

    .. math:: h = \omega + \alpha e^2
    """

    parameters: tuple[ModelParameter, ...] = (OMEGA, ALPHA)
    bounded: tuple[str, ...] = ("alpha",)
    affine = True

    def step(
        self, law: InnovationLaw, values: Symbols, lagged: Symbols, residual: Any
    ) -> dict[str, Any]:
        return {"variance": values["omega"] + values["alpha"] * residual**2}

    def persistence_weights(self, law: InnovationLaw, values: Symbols) -> dict[str, Any]:
        return dict.fromkeys(self.bounded, 1.0)


class Garch(Arch):
    r"""GARCH(1,1), of Bollerslev (1986). Its persistence is alpha + beta.

    .. math:: h = \omega + \alpha e^2 + \beta H
    """

    parameters: tuple[ModelParameter, ...] = (OMEGA, ALPHA, BETA)
    bounded: tuple[str, ...] = ("alpha", "beta")

    def step(
        self, law: InnovationLaw, values: Symbols, lagged: Symbols, residual: Any
    ) -> dict[str, Any]:
        news = super().step(law, values, lagged, residual)["variance"]
        return {"variance": news + values["beta"] * lagged["variance"]}


# Stationarity is what bounds gamma above. Its own limit only has to be out of the way.
GAMMA = ModelParameter("gamma", _REAL, (0, 10), prior("Normal", mu=0.1, sigma=0.2), (0.02, 0.4))


def reaction(values: Symbols, residual: Any) -> Any:
    """The weight of this residual in GJR and TGARCH: alpha + gamma I."""
    return values["alpha"] + values["gamma"] * (residual < 0)


def tilted_to_good_news(alpha: Any, gamma: Any, share: float) -> tuple[Any, Any]:
    """alpha and gamma with the same average response, of which bad news loses this `share`."""
    average = alpha + gamma / 2
    return average * (1 + share), -2 * share * average


def _step_to_unit_growth(growth: Callable[[float], Any]) -> Any:
    """The step at which the `growth` is 1. Three points give a parabola's root."""
    behind, here, ahead = map(growth, (-1.0, 0.0, 1.0))
    slope = (ahead - behind) / 2
    curve = ahead - slope - here
    # Where the others leave no room, the bound has to be negative and not NaN.
    root = pt.sqrt(slope**2 + 4 * curve * pt.maximum(1 - here, 0) + 1e-300)
    return 2 * (1 - here) / (slope + root)


class Threshold(Equation):
    """What GJR and TGARCH share: alpha answers to good news, and alpha + gamma to bad news.

    Neither response may be negative, so gamma >= -alpha.
    """

    bounded = ("alpha", "gamma", "beta")

    def growth(self, law: InnovationLaw, values: Symbols) -> Growth:
        """What stationarity keeps below 1, as at most a quadratic in alpha, gamma and beta."""
        weights = self.persistence_weights(law, values)
        return lambda *point: sum(weights[k] * x for k, x in zip(self.bounded, point, strict=True))

    def bounds(self, name: str, law: InnovationLaw, least: Symbols, most: Symbols) -> Bounds:
        growth = self.growth(law, least)
        alpha, gamma, beta = (least[key] for key in self.bounded)
        if name == "gamma":
            return None, _step_to_unit_growth(
                lambda step: growth(alpha, step - alpha, beta)
            ) - alpha
        if name == "beta":
            lowest = pt.maximum(alpha, -most["gamma"])
            return None, _step_to_unit_growth(partial(growth, lowest, pt.maximum(gamma, -lowest)))
        # As alpha rises, gamma can offset it for bad news until it meets its own lower limit.
        corner = pt.maximum(-gamma, 0)
        offset = _step_to_unit_growth(lambda step: growth(step, -step, beta))
        beyond = corner + _step_to_unit_growth(lambda step: growth(corner + step, gamma, beta))
        return None, pt.switch(offset < corner, offset, beyond)

    def hard_bounds(self, name: str, law: InnovationLaw, least: Symbols, most: Symbols) -> Bounds:
        other = {"alpha": "gamma", "gamma": "alpha"}.get(name)
        if other is None:
            return super().hard_bounds(name, law, least, most)
        return -most[other], None


class Gjr(Threshold):
    r"""The GARCH of Glosten, Jagannathan and Runkle (1993), with an extra weight on bad news.

    .. math:: h = \omega + (\alpha + \gamma I) e^2 + \beta H

    Its persistence is alpha + gamma E[z^2 I] + beta.
    """

    parameters = (OMEGA, ALPHA, GAMMA, BETA)
    affine = True

    def step(
        self, law: InnovationLaw, values: Symbols, lagged: Symbols, residual: Any
    ) -> dict[str, Any]:
        return Garch().step(law, {**values, "alpha": reaction(values, residual)}, lagged, residual)

    def persistence_weights(self, law: InnovationLaw, values: Symbols) -> dict[str, Any]:
        return {"alpha": 1.0, "gamma": law.downside_variance(values), "beta": 1.0}


def _cached_moment(law: InnovationLaw, name: str, values: Symbols) -> Any:
    """A moment of the law. The bounds ask for the same one many times, and its graph is large."""
    shape = tuple((x.name, values[x.name]) for x in law.parameters)
    symbolic = all(isinstance(x, pt.TensorVariable) for _, x in shape)
    return _moment_graph(law, name, shape) if symbolic else getattr(law, name)(values)


@lru_cache(maxsize=32)
def _moment_graph(law: InnovationLaw, name: str, shape: tuple[tuple[str, Any], ...]) -> Any:
    return getattr(law, name)(dict(shape))


class Tgarch(Threshold):
    r"""The threshold GARCH of Zakoian (1994): GJR in the volatility and the residual's size.

    .. math:: \sqrt{h} = \omega + (\alpha + \gamma I) |e| + \beta \sqrt{H}

    Its persistence is (alpha + gamma / 2) E|z| + beta.
    """

    parameters = (
        replace(OMEGA, limits=(0, 10), weak=prior("Normal", mu=0, sigma=0.3), power=1),
        ALPHA,
        GAMMA,
        BETA,
    )

    def step(
        self, law: InnovationLaw, values: Symbols, lagged: Symbols, residual: Any
    ) -> dict[str, Any]:
        news = values["omega"] + reaction(values, residual) * pt.abs(residual)
        return {"variance": (news + values["beta"] * pt.sqrt(lagged["variance"])) ** 2}

    def power(self, values: Symbols) -> int:
        return 1

    def persistence_weights(self, law: InnovationLaw, values: Symbols) -> dict[str, Any]:
        # Half of it comes from each side, as the mean is 0.
        mean_absolute = _cached_moment(law, "mean_absolute", values)
        return {"alpha": mean_absolute, "gamma": mean_absolute / 2, "beta": 1.0}

    def growth(self, law: InnovationLaw, values: Symbols) -> Growth:
        """The mean square of beta + reaction * |z|. Below 1, the variance is finite."""
        if not law.finite_variance:  # then a finite mean of the volatility is all there can be
            return super().growth(law, values)
        mean_absolute = _cached_moment(law, "mean_absolute", values)
        downside = _cached_moment(law, "downside_variance", values)
        return lambda alpha, gamma, beta: (
            beta**2 + alpha**2 + (2 * alpha + gamma) * (beta * mean_absolute + gamma * downside)
        )


class Egarch(Equation):
    r"""The exponential GARCH of Nelson (1991). Its persistence is beta.

    .. math:: \log h = \omega + \alpha (|z| - E|z|) + \gamma z + \beta \log H

    The result is held between a floor and a ceiling, both multiples of the sample's variance.
    """

    parameters = (
        ModelParameter(
            "omega", _REAL, (-5, 5), prior("Normal", mu=0, sigma=0.2), (-0.1, 0.1), power=None
        ),
        ModelParameter("alpha", _REAL, (-1, 2), prior("Normal", mu=0.15, sigma=0.15), (0.08, 0.3)),
        ModelParameter("gamma", _REAL, (-1, 1), prior("Normal", mu=0, sigma=0.15), (-0.15, 0)),
        ModelParameter("beta", (-1, 1), (-1, 1), prior("Normal", mu=0.95, sigma=0.15), (0.8, 0.99)),
    )
    omega_unit = "beta"
    exponential = True
    may_explode = False
    may_collapse = True

    def step(
        self, law: InnovationLaw, values: Symbols, lagged: Symbols, residual: Any
    ) -> dict[str, Any]:
        z = residual * pt.sqrt(1 / lagged["variance"])
        news = values["alpha"] * (pt.abs(z) - law.mean_absolute(values)) + values["gamma"] * z
        return {"variance": self._variance_after(news, values, lagged["variance"])}

    def expected_step(self, law: InnovationLaw, values: Symbols, variance: Any) -> Any:
        return self._variance_after(0.0, values, variance)

    def _variance_after(self, news: Any, values: Symbols, variance: Any) -> Any:
        log_variance = values["omega"] + news + values["beta"] * pt.log(variance)
        # A small variance makes z large, which can make it smaller still. No limit on the
        # parameters stops that, so here the floor is on the variance itself.
        floor, ceiling = (
            pt.log(x * values[SAMPLE_VARIANCE]) for x in (VARIANCE_FLOOR, _EGARCH_CEILING)
        )
        return pt.exp(pt.minimum(pt.maximum(log_variance, floor), ceiling))

    def persistence_weights(self, law: InnovationLaw, values: Symbols) -> dict[str, Any]:
        return {"beta": 1.0}

    def long_run(self, law: InnovationLaw, values: Symbols) -> Any:
        return pt.exp(values["omega"] / (1 - values["beta"]))

    def omega_for(self, variance: Any, persistence: Any, values: Symbols) -> Any:
        return (1 - persistence) * pt.log(pt.as_tensor(variance, dtype="float64"))

    def memory_bounds(
        self, name: str, law: InnovationLaw, least: Symbols, most: Symbols, limit: Any
    ) -> Bounds:
        return (-limit, limit) if name == "beta" else (None, None)

    def scaled_prior(
        self, intercept: ModelParameter, mu: float, sigma: float, factor: float
    ) -> tuple[float, float]:
        if intercept.name != "omega":
            return super().scaled_prior(intercept, mu, sigma, factor)
        # Omega is (1 - beta) log(variance), and a short memory leaves beta far from 1.
        return mu + math.log(factor) / 2, 2.5 * sigma

    def hard_bounds(self, name: str, law: InnovationLaw, least: Symbols, most: Symbols) -> Bounds:
        if name != "omega":
            return None, None
        ends = (VARIANCE_FLOOR, 1 / VARIANCE_FLOOR)
        return tuple(self.omega_for(variance, least["beta"], least) for variance in ends)

    def rescaled_omega(self, values: Any, scale: Any, log_scale: Any) -> Any:
        return values["omega"] + 2 * (1 - values["beta"]) * log_scale


# How far delta stays below the tail index, where the moment that stationarity needs is lost.
_TAIL_MARGIN = 0.1


class Aparch(Equation):
    r"""The asymmetric power ARCH of Ding, Granger and Engle (1993).

    .. math:: h^{\delta/2} = \omega + \alpha (|e| - \gamma e)^\delta + \beta H^{\delta/2}

    Its persistence is alpha E[(|z| - gamma z)^delta] + beta.
    """

    parameters = (
        replace(OMEGA, power=None),
        ALPHA,
        ModelParameter(
            "gamma", (-1, 1), (-1, 1), prior("Normal", mu=0.3, sigma=0.5), (0.1, 0.9), closed=True
        ),
        BETA,
        ModelParameter(
            "delta", POSITIVE, (0.3, 4), prior("LogNormal", mu=0.3, sigma=0.4), start=(0.8, 2)
        ),
    )
    bounded = ("alpha", "beta")
    omega_unit = "delta"

    def step(
        self, law: InnovationLaw, values: Symbols, lagged: Symbols, residual: Any
    ) -> dict[str, Any]:
        delta = values["delta"]
        # The tiny term keeps the gradient finite at a residual of exactly zero.
        size = pt.abs(residual) - values["gamma"] * residual + 1e-150
        news = values["omega"] + values["alpha"] * size**delta
        return {
            "variance": (news + values["beta"] * lagged["variance"] ** (delta / 2)) ** (2 / delta)
        }

    def power(self, values: Symbols) -> Any:
        return values["delta"]

    def persistence_weights(self, law: InnovationLaw, values: Symbols) -> dict[str, Any]:
        delta = values["delta"]
        gamma = values["gamma"]
        below, above = law.half_moments(delta, values)
        return {"alpha": (1 + gamma) ** delta * below + (1 - gamma) ** delta * above, "beta": 1.0}

    def hard_bounds(self, name: str, law: InnovationLaw, least: Symbols, most: Symbols) -> Bounds:
        if name == "delta" and law.tail_index is not None:
            return None, least[law.tail_index] - _TAIL_MARGIN
        return super().hard_bounds(name, law, least, most)


class ComponentGarch(Equation):
    r"""The component GARCH of Engle and Lee (1999): GARCH around a slow component c, with lag C.

    .. math::

        c &= \omega + \rho C + \eta (e^2 - H) \\
        h &= c + \alpha (e^2 - C) + \beta (H - C)

    Its persistence is rho, and h is held above the variance floor.
    """

    parameters = (
        replace(OMEGA, start=(0.002, 0.1)),
        ALPHA,
        replace(BETA, start=(0.4, 0.85)),
        ModelParameter("rho", (0, 1), (0, 1), prior("Normal", mu=0.99, sigma=0.05), (0.95, 0.998)),
        ModelParameter(
            "eta", POSITIVE, (0, 1), prior("Normal", mu=0.03, sigma=0.05), (0.01, 0.08), closed=True
        ),
    )
    states = ("variance", "component")
    bounded = ("rho", "alpha", "beta", "eta")
    lag_weights = ("beta", "rho")
    affine = True
    may_explode = False
    may_collapse = True

    def step(
        self, law: InnovationLaw, values: Symbols, lagged: Symbols, residual: Any
    ) -> dict[str, Any]:
        variance = lagged["variance"]
        lagged_component = lagged["component"]
        component = (
            values["omega"]
            + values["rho"] * lagged_component
            + values["eta"] * (residual**2 - variance)
        )
        transitory = values["alpha"] * (residual**2 - lagged_component) + values["beta"] * (
            variance - lagged_component
        )
        # The bounds keep one regime positive, but not an average over regimes.
        floor = VARIANCE_FLOOR * values[SAMPLE_VARIANCE]
        return {"variance": pt.maximum(component + transitory, floor), "component": component}

    def persistence_weights(self, law: InnovationLaw, values: Symbols) -> dict[str, Any]:
        return {"rho": 1.0}

    def bounds(self, name: str, law: InnovationLaw, least: Symbols, most: Symbols) -> Bounds:
        """The bounds that keep c slower (alpha + beta < rho) and positive (eta < beta)."""
        beta = pt.maximum(least["beta"], least["eta"])
        room = most["rho"] - least["alpha"]
        return {
            "rho": (least["alpha"] + beta, None),
            "alpha": (None, most["rho"] - beta),
            "beta": (least["eta"], room),
            "eta": (None, pt.minimum(most["beta"], room)),
        }[name]

    def memory_bounds(
        self, name: str, law: InnovationLaw, least: Symbols, most: Symbols, limit: Any
    ) -> Bounds:
        return None, limit if name == "rho" else None

    def hard_bounds(self, name: str, law: InnovationLaw, least: Symbols, most: Symbols) -> Bounds:
        if name != "omega":
            return None, None
        return self.omega_for(VARIANCE_FLOOR, least["rho"], least), None


VARIANCES: dict[str, Equation] = {
    "arch": Arch(),
    "garch": Garch(),
    "gjr": Gjr(),
    "egarch": Egarch(),
    "tgarch": Tgarch(),
    "aparch": Aparch(),
    "csgarch": ComponentGarch(),
}
