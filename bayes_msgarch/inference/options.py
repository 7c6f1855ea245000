"""The samplers' options, checked before anything compiles."""

from __future__ import annotations

import numbers
from dataclasses import dataclass, replace
from importlib.util import find_spec
from typing import Any, get_args

from ..errors import InputError, check_choice, check_count, check_seed
from ..options import Sampler, SamplingOptions
from ..system.declaring import completed
from ..system.threads import available_cores

IN_PYMC = ("pymc", "nutpie")
IMPORTANCE = "importance"
SAMPLERS = get_args(Sampler)
RECORDED = (
    "sampler",
    "draws",
    "max_draws",
    "tune",
    "chains",
    "random_seed",
    "target_accept",
    "starts",
)

_DRAWS = 1000
_WEIGHTED_DRAWS = 250
_MAX_DRAWS = 16_000
_TUNE = 500
_BRIEF_DRAWS, _BRIEF_TUNE = 400, 250
_TARGET_ACCEPT = 0.9


@dataclass(frozen=True)
class Options:
    sampler: str
    draws: int
    max_draws: int
    tune: int
    chains: int
    cores: int
    target_accept: float
    random_seed: int
    progressbar: bool
    starts: int | None
    # If no sampler was named: the other options as they were given, for a model with its own.
    given: tuple[tuple[str, Any], ...] | None = None

    @classmethod
    def check(cls, sampler: str | None = None, **others: Any) -> Options:
        """The user's `FitOptions`, checked, with each default worked out."""
        options = completed(SamplingOptions, others)
        draws, max_draws, tune = options["draws"], options["max_draws"], options["tune"]
        target_accept, starts, cores = options["target_accept"], options["starts"], options["cores"]
        given = None if sampler else (("draws", draws), ("max_draws", max_draws))
        sampler = check_choice("sampler", sampler or "nuts", SAMPLERS)
        if sampler == "nutpie" and find_spec("nutpie") is None:
            raise InputError(
                'sampler="nutpie" needs the package nutpie, which is not installed. Run pip '
                'install "bayes-msgarch[nutpie]", or leave sampler out.'
            )
        if sampler == "nutpie" and tune == 0:
            raise InputError('sampler="nutpie" cannot do without tuning. Raise tune.')
        sampling = {
            "draws": draws,
            "max_draws": max_draws,
            "tune": tune,
            "target_accept": target_accept,
        }
        for name, value in (sampling if sampler == "ml" else {"starts": starts}).items():
            if value is not None:
                raise InputError(f"{name} has no meaning with sampler={sampler!r}. Leave it out.")
        usual = _WEIGHTED_DRAWS if sampler == IMPORTANCE else _DRAWS
        # A number of draws that the user chose is kept to, unless they give a budget too.
        if max_draws is None:
            max_draws = _MAX_DRAWS if draws is None else check_count("draws", draws, 8)
        max_draws = check_count("max_draws", max_draws, 8)
        draws = min(usual, max_draws) if draws is None else check_count("draws", draws, 8)
        if max_draws < draws:
            raise InputError(
                f"max_draws={max_draws} is below draws={draws}. Raise it, or leave it out."
            )
        if target_accept is not None and sampler == "ram":
            raise InputError(
                'target_accept is for sampler="nuts". RAM always aims at 0.234, so leave it out.'
            )
        accept = _TARGET_ACCEPT if target_accept is None else target_accept
        if not isinstance(accept, numbers.Real) or not 0 < float(accept) < 1:
            raise InputError(f"target_accept must lie between 0 and 1, not {target_accept!r}.")
        return cls(
            sampler,
            draws,
            max_draws,
            _TUNE if tune is None else check_count("tune", tune, 0),
            check_count("chains", options["chains"], 1),
            available_cores() if cores is None else check_count("cores", cores, 1),
            float(accept),
            check_seed(options["random_seed"]),
            bool(options["progressbar"]),
            None if starts is None else check_count("starts", starts, 1),
            given,
        )

    def by_default(self, sampler: str) -> Options:
        """These options with another sampler, unless the user has named one."""
        if self.given is None:
            return self
        sizes = Options.check(sampler, **dict(self.given))
        return replace(
            self, sampler=sampler, draws=sizes.draws, max_draws=sizes.max_draws, given=None
        )

    def briefer(self) -> Options:
        """The options of a fit that only serves a check. It still samples until converged."""
        if self.given is None or any(x is not None for _, x in self.given) or self.tune != _TUNE:
            return self  # the user has chosen
        return replace(self, draws=_BRIEF_DRAWS, tune=_BRIEF_TUNE)

    def for_nuts(self) -> Options:
        """The options of the sampler that takes over from importance sampling."""
        draws = max(self.draws, min(_DRAWS, self.max_draws))
        return replace(self, sampler="nuts", draws=draws)

    def record(self) -> dict[str, Any]:
        """The options that a result keeps, so that it can be made again."""
        unused = {
            "ml": ("draws", "max_draws", "tune", "chains", "target_accept"),
            "ram": ("target_accept",),
        }
        names = (name for name in RECORDED if name not in unused.get(self.sampler, ()))
        return {name: x for name in names if (x := getattr(self, name)) is not None}
