"""The model that the flags describe."""

from __future__ import annotations

from typing import Any

from .. import printouts as fits
from ..api.base_fit import BaseFit
from ..auto import AutoFit, AutoGARCH
from ..data.ranges import SQUARED
from ..display import automatic
from ..errors import InputError
from ..model.priors.named import Priors, read_priors
from ..model.recommended import RANGE_MEASURES, WITH_RANGES
from ..model.variances import VARIANCES
from ..msgarch import MSGARCH

_ABOUT_REGIMES = {"switching", "switching_mean", "shared", "transition", "covariates"}


def model_from(options: dict[str, Any], ranges: bool) -> MSGARCH:
    """The model of these options. With `ranges`, the rest are those of the recommended model."""
    options = options | {"fixed": dict(options.get("fixed", ()))}
    if ranges:
        options = WITH_RANGES | options
        if not _speaks_of_regimes(options):
            options.setdefault("regimes", 1)
        suffix = SQUARED if _is_in_squares(options["variance"]) else ""
        options.setdefault("variance_regressors", [name + suffix for name in RANGE_MEASURES])
    if str(options.get("priors")).lower().endswith(".json"):
        options["priors"] = read_priors(options["priors"])
    limits = {x: options.pop(x) for x in ("max_persistence", "min_level_ratio") if x in options}
    for name, side, value in options.pop("limit", ()):
        limits.setdefault(name, {})[side] = value
    if limits:
        options["priors"] = Priors(options.get("priors", MSGARCH.priors), **limits)
    return MSGARCH(**options)


def automatic_from(options: dict[str, Any]) -> AutoGARCH:
    for name in options.keys() - {"regimes", "priors"}:
        raise InputError(
            f"--auto chooses the model itself, and takes only --regimes and --priors. Leave out "
            f"--{name.replace('_', '-')}, or --auto."
        )
    if str(options.get("priors")).lower().endswith(".json"):
        options = options | {"priors": read_priors(options["priors"])}
    return AutoGARCH(**options)


def facts_of(fit: BaseFit, full: bool) -> dict[str, str]:
    """What a result rests on."""
    if isinstance(fit, AutoFit):
        return automatic.facts(fit.fitted.estimates, fit.ingredients)
    return fits.fit_facts(fit.lead, full)


def _speaks_of_regimes(options: dict[str, Any]) -> bool:
    by_regime = (options["variance"], options["distribution"], *options["fixed"].values())
    return (
        bool(_ABOUT_REGIMES & options.keys())
        or options.get("priors") == "persistent"
        or any(isinstance(x, list) for x in by_regime)
    )


def _is_in_squares(variance: str | list[str]) -> bool:
    names = [variance] if isinstance(variance, str) else variance
    parameters = (x for name in names if name in VARIANCES for x in VARIANCES[name].parameters)
    return all(x.power == 2 for x in parameters if x.name == "omega")
