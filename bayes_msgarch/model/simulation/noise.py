"""The random numbers of many paths. Drawing them costs more than running the recursion."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..parameters import draw_count
from ..specification import Specification


class _QuickGenerator(np.random.Generator):
    """A generator with quicker Student draws, for arrays whose first axis runs over the regimes."""

    def standard_t(self, df: Any, size: Any = None) -> Any:
        """Student draws by Bailey's (1994) transform, which rejects none and so runs on vectors.

        The regimes share its two uniforms, since a day uses the innovation of one alone.
        """
        # Single precision doubles the pace. The radius needs the digits of a double only while it
        # is uniform, so that the far tail is reached.
        radii = np.log((1 - self.random(size[1:])).astype(np.float32))
        angles = np.float32(np.pi) * self.random(size[1:], dtype=np.float32)
        degrees = np.asarray(df, np.float32)
        variates = radii * (-2 / degrees)
        np.expm1(variates, out=variates)
        variates *= degrees
        np.sqrt(variates, out=variates)
        variates *= np.cos(angles, out=angles)
        return variates


def independent_streams(rng: np.random.Generator, count: int) -> list[np.random.SeedSequence]:
    """Seeds for pieces of work, so that the result does not depend on which thread does which."""
    return np.random.SeedSequence(rng.integers(2**63, size=2).tolist()).spawn(count)


def draw_noise(
    spec: Specification, draws: Mapping[str, Any], days: int, seed: np.random.SeedSequence
) -> dict[str, np.ndarray]:
    """Each day's uniform and innovations. A day uses one regime's, so those may be dependent."""
    rng = _QuickGenerator(np.random.SFC64(seed))
    count = draw_count(draws)
    shapes = spec.shapes_of_laws(draws)
    innovations = np.empty((count, days, spec.regimes))
    laws = [law for _, law in spec.parts]
    for law in dict.fromkeys(laws):
        regimes = [k for k, other in enumerate(laws) if other == law]
        shape = {x.name: shapes[x.name].T[regimes, :, None] for x in law.parameters}
        if all((x == x[0]).all() for x in shape.values()):
            shape = {name: x[:1] for name, x in shape.items()}
        distinct = max(map(len, shape.values()), default=1)
        drawn = law.draw(rng, shape, (distinct, count, days))
        for position, regime in enumerate(regimes):
            innovations[..., regime] = drawn[position % distinct]
    uniforms = rng.random((count, days)) if spec.regimes > 1 else np.zeros((count, days))
    return {"uniforms": uniforms, "innovations": innovations}
