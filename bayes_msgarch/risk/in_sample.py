"""The predictive mixture on each day of the sample."""

from __future__ import annotations

import numpy as np

from ..model.filtering import Filter
from .predictive import pooled, probability_transform


def conditional_volatility(source: Filter, bounds: tuple[float, float]) -> dict[str, np.ndarray]:
    parts = []
    for _, block in source.in_sample(*source.moments):
        chances = block["predicted"]
        means = block.get("location", source.properties["location"][:, None])
        offsets = means - (chances * means).sum(axis=2, keepdims=True)
        by_draw = np.sqrt((chances * (block["variance"] + offsets**2)).sum(axis=2))
        parts.append([pooled(source, block).deviation(), *np.quantile(by_draw, bounds, axis=0)])
    return dict(zip((source.spec.spread, "lower", "upper"), np.hstack(parts), strict=True))


def probability_transforms(source: Filter) -> np.ndarray:
    blocks = source.in_sample(*source.moments)
    return np.concatenate(
        [
            probability_transform(pooled(source, block), source.returns[days])
            for days, block in blocks
        ]
    )
