"""The model that we recommend where the data have highs and lows."""

from __future__ import annotations

from typing import Any

RANGE_MEASURES = ("fall", "parkinson")
WITH_RANGES: dict[str, Any] = {
    "variance": "tgarch",
    "distribution": "skew_student",
    "mean": "ar1",
    "priors": "weak",
}
