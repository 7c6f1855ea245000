"""The types of the public arguments that hold data, so that an editor can show them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .data.series import Returns as Returns
from .system.files import PathLike

Exogenous: TypeAlias = Returns
Events: TypeAlias = Returns | PathLike
Future: TypeAlias = Returns | Mapping[str, ArrayLike]
Prices: TypeAlias = pd.DataFrame | Mapping[str, pd.Series | pd.DataFrame] | PathLike
Parameters: TypeAlias = Mapping[str, ArrayLike | Sequence[float | None]]
Seed: TypeAlias = int | np.random.Generator | None
Levels: TypeAlias = float | Sequence[float] | np.ndarray
Horizons: TypeAlias = int | Sequence[int]
