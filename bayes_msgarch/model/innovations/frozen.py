"""An innovation law at given parameters, with SciPy's method names."""

from __future__ import annotations

from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from ...data.series import as_numbers
from ...errors import InputError, check_choice, check_seed
from . import LAWS

LawName = Literal[
    "normal", "student", "ged", "stable", "skew_normal", "skew_student", "skew_ged", "skew_stable"
]


class Innovation:
    """An innovation law with SciPy's method names. Arguments broadcast with its parameters."""

    def __init__(self, name: str, **parameters: ArrayLike) -> None:
        self._name = check_choice("distribution", name, LAWS)
        self._law = LAWS[name]
        needed = [parameter.name for parameter in self._law.parameters]
        if sorted(parameters) != sorted(needed):
            raise InputError(
                f"{name} takes {' and '.join(needed) or 'no parameters'}, but was given "
                f"{' and '.join(parameters) or 'none'}."
            )
        self._shape = {key: as_numbers(key, parameters[key]) for key in needed}
        for parameter in self._law.parameters:
            parameter.check(self._shape[parameter.name])

    def __repr__(self) -> str:
        listed = "".join(f", {name}={value.tolist()}" for name, value in self._shape.items())
        return f"innovation({self._name!r}{listed})"

    def logpdf(self, x: ArrayLike) -> np.ndarray:
        """The log-density.

        Parameters
        ----------
        x : float or array_like
            The points.

        Returns
        -------
        float or ndarray
        """
        points = _points("x", x)
        finite = np.isfinite(points)
        values = self._law.evaluate("logpdf", self._shape, np.where(finite, points, 0))
        return np.where(finite, values, -np.inf)[()]

    def pdf(self, x: ArrayLike) -> np.ndarray:
        """The density.

        Parameters
        ----------
        x : float or array_like
            The points.

        Returns
        -------
        float or ndarray
        """
        return np.exp(self.logpdf(x))

    def cdf(self, x: ArrayLike) -> np.ndarray:
        """The probability of a smaller value.

        Parameters
        ----------
        x : float or array_like
            The points.

        Returns
        -------
        float or ndarray
        """
        points = _points("x", x)
        return np.where(np.isinf(points), points > 0, self._law.cdf(points, self._shape))[()]

    def ppf(self, p: ArrayLike) -> np.ndarray:
        """The quantile function.

        Parameters
        ----------
        p : float or array_like
            Probabilities.

        Returns
        -------
        float or ndarray
        """
        probabilities = _points("p", p)
        if ((probabilities < 0) | (probabilities > 1)).any():
            raise InputError("ppf takes probabilities, from 0 to 1.")
        return np.asarray(self._law.ppf(probabilities, self._shape))[()]

    def rvs(
        self,
        size: int | tuple[int, ...] | None = None,
        random_seed: int | np.random.Generator | None = None,
    ) -> np.ndarray:
        """Random draws.

        Parameters
        ----------
        size : int or tuple of int, optional
            Their shape. By default, that of the parameters.
        random_seed : int or Generator, optional
            By default a fresh one.

        Returns
        -------
        float or ndarray
        """
        parameter_shape = np.broadcast_shapes(*(value.shape for value in self._shape.values()))
        shape = parameter_shape if size is None else tuple(np.atleast_1d(size))
        rng = np.random.default_rng(check_seed(random_seed))
        return np.asarray(self._law.draw(rng, self._shape, shape))[()]


def _points(name: str, values: ArrayLike) -> np.ndarray:
    points = as_numbers(name, values)
    if np.isnan(points).any():
        raise InputError(f"{name} holds NaN. Remove it first.")
    return points


def innovation(name: LawName, **parameters: ArrayLike) -> Innovation:
    r"""The law that ``MSGARCH(distribution=name)`` uses.

    Parameters
    ----------
    name : str
        "normal", "student", "ged" or "stable", each also with `skew_` in front.
    **parameters
        Its `nu` and `xi`, or its `stability` and `skewness`.

    Returns
    -------
    Innovation
        With SciPy's method names.

    Notes
    -----
    All but the stable laws have mean 0 and variance 1. Up to a constant, the densities are

    .. math::

        \text{normal:} &\quad \exp(-z^2 / 2) \\
        \text{student:} &\quad (1 + z^2 / (\nu - 2))^{-(\nu + 1) / 2} \\
        \text{ged:} &\quad \exp(-|z / b|^\nu), \quad b^2 = \Gamma(1 / \nu) / \Gamma(3 / \nu)

    Their skewed forms follow Fernández and Steel (1998): the right half is stretched by `xi` and
    the left by 1 / `xi`, and the result is standardised. The stable laws are in the S1 form, with
    mean 0, and scaled so that a `stability` of 2 gives the standard normal.

    Examples
    --------
    >>> print(f"{bm.innovation('student', nu=6).ppf(0.01):.3f}")
    -2.566
    """
    return Innovation(name, **parameters)
