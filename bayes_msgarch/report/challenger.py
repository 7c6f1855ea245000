"""The model with highs and lows, which stands beside the default if the data have them."""

from __future__ import annotations

import pandas as pd

from ..api.msgarch import MSGARCH
from ..data.reading.options import ReadOptions
from ..data.sources import lacks_ranges, read_source
from ..errors import InputError
from ..model.recommended import RANGE_MEASURES, WITH_RANGES

WITH_HIGHS_AND_LOWS = "Highs and lows"


def range_model() -> MSGARCH:
    return MSGARCH(1, variance_regressors=list(RANGE_MEASURES), **WITH_RANGES)


def ranges_if_any(name: str, options: ReadOptions) -> pd.DataFrame | None:
    try:
        return read_source(name, options, ranges=True).ranges
    except InputError:  # the closes alone have been read, so it is the highs and lows that lack
        return None


def has_ranges(exogenous: object) -> bool:
    return isinstance(exogenous, pd.DataFrame) and not lacks_ranges(RANGE_MEASURES, exogenous)
