"""The predictive mixture on each day of the sample."""

from __future__ import annotations

import numpy as np

from ..model.filtering import Filter
from ..model.memo import remembered
from .predictive import pooled, probability_transform


@remembered
def conditional_volatility(fitted: Filter, bounds: tuple[float, float]) -> dict[str, np.ndarray]:
    parts = []
    for _, block in fitted.in_sample(*fitted.moments):
        chances = block["predicted"]
        means = block.get("location", fitted.properties["location"][:, None])
        offsets = means - (chances * means).sum(axis=2, keepdims=True)
        by_draw = np.sqrt((chances * (block["variance"] + offsets**2)).sum(axis=2))
        parts.append([pooled(fitted, block).deviation(), *np.quantile(by_draw, bounds, axis=0)])
    return dict(zip((fitted.spec.spread, "lower", "upper"), np.hstack(parts), strict=True))


@remembered
def probability_transforms(fitted: Filter) -> np.ndarray:
    blocks = fitted.in_sample(*fitted.moments)
    return np.concatenate(
        [
            probability_transform(pooled(fitted, block), fitted.returns[days])
            for days, block in blocks
        ]
    )
