"""Maximum likelihood from several starts, with classical and robust standard errors."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..errors import InputError
from ..model.filtering import FilterBank
from ..model.parameters import TRANSITION
from ..model.priors.base import JointPrior
from ..model.stationarity import forgets_its_start
from ..system.threads import single_threaded_blas
from .diagnostics import by_label
from .modes import climb_all, curvature, relabelled_points, scattered_starts, usual_count
from .options import Options
from .posterior import Posterior, usable
from .summary import derived_quantities

_FLAT = 0.01  # a coordinate with less curvature has run out to its parameter's limit
_EDGE = 1e-4  # a smaller probability has run out to 0
_TOLERANCE = 1e-10
_PUSHES = (0, -3, 3)
_STALLED = 100.0  # a climb that ends so far below the best has found no peak
_STEP = 1e-3  # in standard errors


@dataclass(frozen=True)
class Maximum:
    filter: FilterBank
    # By parameter: `se`, and the sandwich's `robust_se`, which holds under a wrong law too.
    errors: pd.DataFrame  # NaN where there is none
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
        starts[::2] = climb_all(posterior, starts[::2], options.cores)
        peak = _highest_peak(likelihood, starts, returns, options.cores)
        if not peak.is_curved:
            # A climb can stall on a ridge that is nearly level, so push it both ways along that.
            ridge = peak.axes[0] / np.abs(peak.axes[0]).max()
            starts = peak.point + np.outer(_PUSHES, ridge)
            peak = _highest_peak(
                likelihood, starts[usable(likelihood(starts))], returns, options.cores
            )
    fitted = FilterBank(prior.spec, likelihood.parameters(peak.point[None]), returns, drivers)
    return Maximum(fitted, _errors(likelihood, peak, returns), peak.converged)


@dataclass(frozen=True)
class _Peak:
    point: np.ndarray
    inner: np.ndarray  # flags the coordinates that have not run out to a limit
    axes: np.ndarray  # along which the curvature is the identity, the least curved first
    is_curved: bool  # downwards in every direction
    converged: bool


def _highest_peak(
    likelihood: Posterior, starts: np.ndarray, returns: np.ndarray, cores: int
) -> _Peak:
    peaks = relabelled_points(likelihood, climb_all(likelihood, starts, cores, _TOLERANCE))
    at_peaks = likelihood(peaks)
    if not usable(at_peaks).any():
        raise InputError(
            "Every peak that was found has its regimes out of order. What is given by regime has "
            "to run from calm to turbulent: try the other order, or more starts."
        )
    filters = FilterBank(
        likelihood.prior.spec, likelihood.parameters(peaks), returns, likelihood.drivers
    )
    heights = np.where(usable(at_peaks), at_peaks["log_posterior"], -np.inf)
    sound = forgets_its_start(filters) & (heights > heights.max() - _STALLED)
    if sound.any():
        best = int(np.where(sound, heights, -np.inf).argmax())
    else:  # a chaotic filter's height is an accident of rounding, so the returns themselves decide
        exact = np.nan_to_num(filters.summary["total_log_likelihood"], nan=-np.inf)
        best = int(np.where(usable(at_peaks), exact, -np.inf).argmax())

    information = curvature(likelihood, peaks[best], 1e-4)
    inner = (np.abs(np.diag(information)) > _FLAT) & ~_drifting_odds(likelihood, peaks[best])
    values, vectors = np.linalg.eigh(information[np.ix_(inner, inner)])
    axes = np.zeros((len(values), len(inner)))
    axes[:, inner] = (vectors / np.sqrt(np.abs(values))).T
    # At a maximum the curvature is positive, and a Newton step would gain next to nothing.
    is_curved = bool((values > 0).all())
    converged = is_curved and np.square(axes @ at_peaks["d_point"][best]).sum() / 2 < 0.01
    return _Peak(peaks[best], inner, axes, is_curved, bool(converged and sound[best]))


def _errors(likelihood: Posterior, peak: _Peak, returns: np.ndarray) -> pd.DataFrame:
    prior, drivers, axes, inner = likelihood.prior, likelihood.drivers, peak.axes, peak.inner
    around = peak.point + _STEP * np.concatenate([axes, -axes, np.zeros((1, len(inner)))])
    near = FilterBank(prior.spec, likelihood.parameters(around), returns, drivers)
    at_limit = {x.label for x, free in zip(prior.spec.free_slots, inner, strict=False) if not free}

    def along_axes(values: np.ndarray) -> np.ndarray:
        return (values[: len(axes)] - values[len(axes) : -1]) / (2 * _STEP)

    # Along these axes the curvature is the identity, so the sandwich is only its filling.
    scores = along_axes(near.run("log_likelihood")["log_likelihood"])
    errors = {}
    for label, x in by_label({**near.draws, **derived_quantities(near)}).items():
        slopes = along_axes(x)
        on_edge = (
            label.startswith(TRANSITION)
            and prior.spec.free_transition
            and not _EDGE < x[-1] < 1 - _EDGE
        )
        has_error = peak.is_curved and not on_edge and label not in at_limit
        norms = [np.linalg.norm(slopes), np.linalg.norm(slopes @ scores)]
        errors[label] = norms if has_error else [np.nan, np.nan]
    return pd.DataFrame(np.array(list(errors.values())), list(errors), ["se", "robust_se"])
