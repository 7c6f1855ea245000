"""A model's structure, without its priors: all that the likelihood depends on."""

from __future__ import annotations

from dataclasses import dataclass

from ..errors import check_choice, check_count
from .innovations import LAWS, Law
from .means import MEANS, ZeroMean
from .parameters import NEXT_REGIME, REGIME, TRANSITION, Parameter
from .switching import SWITCHING
from .variances import VARIANCES, Variance

MAX_REGIMES = 4
INITS = ("sample", "unconditional")


@dataclass(frozen=True)
class Specification:
    regimes: int
    variance: str
    distribution: str
    switching: str
    mean: str
    init: str

    def __post_init__(self) -> None:
        check_count("regimes", self.regimes, 1, MAX_REGIMES)
        check_choice("variance", self.variance, VARIANCES)
        check_choice("distribution", self.distribution, LAWS)
        check_choice("switching", self.switching, SWITCHING)
        check_choice("mean", self.mean, MEANS)
        check_choice("init", self.init, INITS)

    @property
    def law(self) -> Law:
        return LAWS[self.distribution]

    @property
    def variance_equation(self) -> Variance:
        return VARIANCES[self.variance]

    @property
    def mean_equation(self) -> ZeroMean:
        return MEANS[self.mean]

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        """All but the transition matrix."""
        parts = (self.mean_equation, self.variance_equation, self.law)
        return tuple(parameter for part in parts for parameter in part.parameters)

    @property
    def dims(self) -> dict[str, tuple[str, ...]]:
        """Every parameter's dimensions. Each has length `regimes`."""
        dims: dict[str, tuple[str, ...]] = {
            x.name: () if x.shared else (REGIME,) for x in self.parameters
        }
        return dims | {TRANSITION: (REGIME, NEXT_REGIME)} if self.regimes > 1 else dims

    def shape(self, name: str) -> tuple[int, ...]:
        return (self.regimes,) * len(self.dims[name])

    @property
    def equal_rows(self) -> bool:
        return self.switching == "mixture"

    @property
    def unscored(self) -> int:
        """How many returns at the start are conditioned on, and not scored."""
        return int(self.init == "unconditional")
