"""The model with highs and lows, which stands beside the default if the data have them."""

from __future__ import annotations

import pandas as pd

from ..data.sources import lacks_ranges
from ..model.recommended import RANGE_MEASURES, WITH_RANGES
from ..msgarch import MSGARCH

WITH_HIGHS_AND_LOWS = "Highs and lows"


def range_model() -> MSGARCH:
    return MSGARCH(1, variance_regressors=list(RANGE_MEASURES), **WITH_RANGES)


def has_ranges(exogenous: object) -> bool:
    return isinstance(exogenous, pd.DataFrame) and not lacks_ranges(RANGE_MEASURES, exogenous)
