"""`Priors`, the stored form of a prior, and the kind of prior that each name stands for.

`learned` defines "stocks" and "markets", and `independent` the others.
"""

from __future__ import annotations

import json
import numbers
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Literal, TypeAlias

import numpy as np
from pytensor.tensor import TensorVariable

from ...document.parts import Document
from ...document.text import to_text
from ...errors import InputError, check_choice, inside
from ...system.files import PathLike, write_text
from ..specification import Specification
from .base import JointPrior
from .independent import MAX_PERSISTENCE, NAMED, IndependentPrior, PersistentPrior
from .learned import FORMAT_VERSION, LEARNED, SHIPPED, LearnedPrior, described, populations_in
from .marginal import describe_variable

PRIORS: dict[str, type[JointPrior]] = {
    **dict.fromkeys(NAMED, IndependentPrior),
    **dict.fromkeys(MAX_PERSISTENCE, PersistentPrior),
    **dict.fromkeys((LEARNED, *SHIPPED), LearnedPrior),
}
NAMED_PRIORS = tuple(NAMED)  # those that suit every model
PriorName = Literal["ardia", "msgarch", "weak", "persistent", "spells", "stocks", "markets"]
PriorChange: TypeAlias = Mapping[str, Any] | TensorVariable | Sequence[Any] | None


class Priors:
    r"""A named prior with changes to single parameters, or one from `learn_priors`.

    Parameters
    ----------
    base : {"ardia", "msgarch", "weak", "persistent", "spells"}
        The named prior to start from.
    variance_ceiling : bool
        With several regimes and a diffuse prior on `omega` or `level`, no regime's long-run
        variance may pass half the largest squared return. False lifts that ceiling.
    max_persistence : float, optional
        For "persistent" and "spells": the most of a shock to a regime's variance that may be left
        after one trading day.
    min_level_ratio : float, optional
        For the same two: the least ratio of a regime's long-run variance to the next calmer one's.
    **changes
        By parameter, in the units of the returns. Each is one of:

        - hyperparameters, ``beta={"mu": 0.8, "sigma": 0.1}``, with ``lower`` and ``upper`` for
          the limits;
        - another PyMC distribution, ``nu=pm.Gamma.dist(alpha=2, beta=0.1)``, or the same as
          ``nu={"distribution": "Gamma", "alpha": 2, "beta": 0.1}``. To shift it, add a number
          to the first form, or a ``shift`` to the second;
        - a list of those, one for each regime from the calmest up, with None for no change.
          A hyperparameter may be such a list too.

        ``transition`` takes the Dirichlet weights: ``stay`` and ``move``, or a whole
        ``concentration``. A regressor's coefficient has its prior for returns with standard
        deviation 1, and a regressor whose mean absolute value is 1.

    Notes
    -----
    Except in a learned prior, each parameter has its own density, and each row of the transition
    matrix a Dirichlet one:

    .. math::

        f(\theta, P) \propto \prod_i f_i(\theta_i) \;
        \prod_j \Big( p_{jj}^{\text{stay} - 1} \prod_{k \ne j} p_{jk}^{\text{move} - 1} \Big)

    This is cut off at the parameters' limits, at the variance floor and any ceiling, and, unless
    the model is explosive, where a regime is not stationary.

    - "ardia" is the diffuse prior of Ardia (2008), in the form that Sema, Konte and Diongue (2021a)
      give it, but with 2 to stay and 1 to move, where they print 2 for both. Each parameter is
      normal with mean 0 and standard deviation 100, for returns with standard deviation 1.
    - "msgarch" is flat, with 1 to stay and 1 to move. It serves to reproduce Ardia et al. (2019).
    - "weak" keeps each parameter to plausible values, with 10 to stay and 1 to move.
    - "persistent" is "weak" for regimes that last, lie well apart and each have a short memory.
    - "spells" is "persistent" with a still shorter memory. It describes when the market was
      turbulent, and forecasts less well.

    An event's factor always starts from its weak prior, and a mixture's weights are uniform.

    Examples
    --------
    Let good news raise the variance more than bad news, as it may for a currency:

    >>> bm.Priors("ardia", gamma={"lower": -1})
    Priors('ardia', gamma={'lower': -1.0})
    """

    def __init__(
        self,
        base: PriorName = "ardia",
        *,
        variance_ceiling: bool = True,
        max_persistence: float | None = None,
        min_level_ratio: float | None = None,
        **changes: PriorChange,
    ) -> None:
        self._base = check_choice("named prior", base, PRIORS)
        if not isinstance(variance_ceiling, bool):
            raise InputError(f"variance_ceiling must be True or False, not {variance_ceiling!r}.")
        stated: dict[str, Any] = {
            "max_persistence": max_persistence,
            "min_level_ratio": min_level_ratio,
            **changes,
        }
        kind = PRIORS[base]
        for name, value in stated.items():
            owner = next((x for x, other in PRIORS.items() if name in other.settings), None)
            if owner and value is not None and name not in kind.settings:
                raise InputError(f'{name} belongs to the prior "{owner}", not {base!r}.')
        stated = {name: x for name, x in stated.items() if x is not None}
        kind.check_settings({name: stated[name] for name in kind.settings if name in stated})
        plain = plain_data(stated)
        if not variance_ceiling:
            plain["variance_ceiling"] = False
        self._changes = json.dumps(plain, sort_keys=True)

    def to_dict(self) -> dict[str, Any]:
        """The prior as plain data.

        Returns
        -------
        dict
            From which ``Priors(**data)`` makes an equal object.
        """
        return {"base": self._base, **json.loads(self._changes)}

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Priors) and self.to_dict() == other.to_dict()

    def __hash__(self) -> int:
        return hash((self._base, self._changes))

    def save(self, path: PathLike) -> None:
        """Write the prior to a JSON file, which `load` opens.

        Parameters
        ----------
        path : str or Path
            The file, which is replaced if it exists.
        """
        write_text(path, json.dumps({"format_version": FORMAT_VERSION, "priors": self.to_dict()}))

    def __str__(self) -> str:
        if self._base != LEARNED:
            return repr(self)
        populations = populations_in(self.to_dict())
        return to_text(Document([part for x in populations for part in described(x)]))

    def _repr_pretty_(self, printer: Any, _cycle: bool) -> None:
        printer.text(str(self))

    def __repr__(self) -> str:
        if self._base == LEARNED:
            return f"<{populations_in(self.to_dict())[0].origin()}>"
        changes = "".join(f", {name}={x!r}" for name, x in json.loads(self._changes).items())
        return f"Priors({self._base!r}{changes})"


def plain_data(value: Any) -> Any:
    if isinstance(value, TensorVariable):
        return plain_data(describe_variable(value))
    if isinstance(value, Mapping):
        return {str(key): plain_data(item) for key, item in value.items()}
    if isinstance(value, np.ndarray):
        return plain_data(value.tolist())
    if isinstance(value, list | tuple):
        return [plain_data(item) for item in value]
    if isinstance(value, numbers.Real):
        return float(value)
    if value is None or isinstance(value, str):
        return value
    raise InputError(
        f"{value!r} cannot be part of a prior. Give a dictionary of hyperparameters, or a PyMC "
        "distribution such as pm.Gamma.dist(alpha=2, beta=0.1)."
    )


def read_priors(path: PathLike) -> Priors:
    try:
        stored = json.loads(Path(path).expanduser().read_text(encoding="utf-8"))
        newer = stored["format_version"] > FORMAT_VERSION
        plain = {} if newer else dict(stored["priors"])
    except (OSError, KeyError, TypeError, ValueError) as error:
        raise InputError(f"{path} holds no saved prior ({error!r}). Check the path.") from None
    if newer:
        raise InputError(f"{path} is from a newer release. Upgrade bayes-msgarch to open it.")
    with inside(str(path)):
        return Priors(**plain)


def resolve(spec: Specification, priors: PriorName | Priors) -> JointPrior:
    stored = (priors if isinstance(priors, Priors) else Priors(priors)).to_dict()
    return PRIORS[stored["base"]].from_stored(spec, stored)
