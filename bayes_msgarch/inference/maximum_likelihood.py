"""Maximum likelihood from several starts, with classical and robust standard errors."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..errors import InputError
from ..model.filtering import FilterBank
from ..model.parameters import TRANSITION
from ..model.priors.base import JointPrior
from ..model.stationarity import forgets_its_start
from ..system.threads import single_threaded_blas
from .diagnostics import by_label
from .modes import climb, curvature, relabelled_points, scattered_starts, usual_count
from .options import Options
from .posterior import Posterior, usable
from .summary import derived_quantities

_FLAT = 0.01  # a coordinate with less curvature has run out to its parameter's limit
_EDGE = 1e-4  # a smaller probability has run out to 0
_STEP = 1e-3  # in standard errors


@dataclass(frozen=True)
class Maximum:
    filter: FilterBank
    standard_errors: dict[str, float]  # NaN where there is none
    robust_errors: dict[str, float]  # the sandwich's, which hold under a wrong law too
    converged: bool


def _drifting_odds(likelihood: Posterior, point: np.ndarray) -> np.ndarray:
    """Flags one coordinate in each row whose odds refer to a probability that has run out to 0.

    That row's odds are then all huge, and only their differences are estimated.
    """
    flags = np.zeros(len(point), dtype=bool)
    moves = likelihood.coordinates.moves
    for row in {i for i, _ in moves}:
        places = [len(point) - len(moves) + n for n, (i, _) in enumerate(moves) if i == row]
        largest = max(places, key=lambda n: point[n])
        flags[largest] = point[largest] > -np.log(_EDGE)
    return flags


def maximise(
    prior: JointPrior, returns: np.ndarray, drivers: np.ndarray | None, options: Options
) -> Maximum:
    """Maximises the likelihood from several starts. Of the prior only the limits count."""
    prior = prior.without_ceiling()  # it bounds a prior's mass, which a maximum knows nothing of
    posterior = Posterior(prior, returns, drivers)
    likelihood = Posterior(prior, returns, drivers, "likelihood")
    rng = np.random.default_rng(options.random_seed)
    with single_threaded_blas():
        starts = scattered_starts(posterior, rng, options.starts or usual_count(prior.spec))
        # The posterior's Jacobian keeps a climb off the limits, where the likelihood's slope dies.
        starts[::2] = [climb(posterior, start) for start in starts[::2]]
        peaks = relabelled_points(
            likelihood, np.array([climb(likelihood, x, tolerance=1e-13) for x in starts])
        )
    at_peaks = likelihood(peaks)
    if not usable(at_peaks).any():
        raise InputError(
            "Every peak that was found has its regimes out of order. What is given by regime has "
            "to run from calm to turbulent: try the other order, or more starts."
        )
    sound = usable(at_peaks) & forgets_its_start(
        FilterBank(prior.spec, likelihood.parameters(peaks), returns, drivers)
    )
    eligible = sound if sound.any() else usable(at_peaks)
    best = int(np.where(eligible, at_peaks["log_posterior"], -np.inf).argmax())
    fitted = FilterBank(prior.spec, likelihood.parameters(peaks[[best]]), returns, drivers)

    information = curvature(likelihood, peaks[best], 1e-4)
    inner = np.abs(np.diag(information)) > _FLAT
    inner &= ~_drifting_odds(likelihood, peaks[best])
    values, vectors = np.linalg.eigh(information[np.ix_(inner, inner)])
    axes = np.zeros((len(values), len(inner)))
    axes[:, inner] = (vectors / np.sqrt(np.abs(values))).T
    # At a maximum the curvature is positive, and a Newton step would gain next to nothing.
    is_peak = bool((values > 0).all())
    converged = is_peak and np.square(axes @ at_peaks["d_point"][best]).sum() / 2 < 0.01

    around = peaks[best] + _STEP * np.concatenate([axes, -axes, np.zeros((1, len(inner)))])
    near = FilterBank(prior.spec, likelihood.parameters(around), returns, drivers)
    at_limit = {x.label for x, free in zip(prior.spec.free_slots, inner, strict=False) if not free}

    def along_axes(values: np.ndarray) -> np.ndarray:
        return (values[: len(axes)] - values[len(axes) : -1]) / (2 * _STEP)

    # Along these axes the curvature is the identity, so the sandwich is only its filling.
    scores = along_axes(near.run("log_likelihood")["log_likelihood"])
    errors = {}
    robust_errors = {}
    for label, x in by_label({**near.draws, **derived_quantities(near)}).items():
        slopes = along_axes(x)
        on_edge = (
            label.startswith(TRANSITION)
            and prior.spec.free_transition
            and not _EDGE < x[-1] < 1 - _EDGE
        )
        has_error = is_peak and not on_edge and label not in at_limit
        errors[label] = float(np.linalg.norm(slopes)) if has_error else np.nan
        robust_errors[label] = float(np.linalg.norm(slopes @ scores)) if has_error else np.nan
    return Maximum(fitted, errors, robust_errors, bool(converged and sound[best]))
