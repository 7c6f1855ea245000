"""The types of the public arguments, so that an editor can complete them."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from typing import Literal, TypeAlias, TypedDict

import numpy as np
from numpy.typing import ArrayLike

from ..data.series import Returns as Returns

Exogenous: TypeAlias = Returns
Events: TypeAlias = Returns | str | os.PathLike[str]
Future: TypeAlias = Returns | Mapping[str, ArrayLike]
Parameters: TypeAlias = Mapping[str, ArrayLike | Sequence[float | None]]
Seed: TypeAlias = int | np.random.Generator | None
Levels: TypeAlias = float | Sequence[float] | np.ndarray
Horizons: TypeAlias = int | Sequence[int]
Position = Literal["long", "short"]
Refit: TypeAlias = int | Literal["auto"] | None
Sampler = Literal["nuts", "ram", "importance", "pymc", "nutpie", "ml"]
TailMethod = Literal["ml", "bayes"]
Computation = Literal["auto", "simulation"]
Regime: TypeAlias = int | Literal["calm", "turbulent"]
Knowledge = Literal["smoothed", "filtered", "predicted"]

VarianceName = Literal["arch", "garch", "gjr", "egarch", "tgarch", "aparch", "csgarch"]
SwitchingName = Literal["haas", "gray", "klaassen", "mixture", "level"]
MeanName = Literal["zero", "constant", "ar1", "arma11"]


class FitOptions(TypedDict, total=False):
    """The options of `MSGARCH.fit` that other functions pass on."""

    sampler: Sampler
    draws: int | None
    tune: int | None
    chains: int
    max_draws: int | None
    cores: int | None
    target_accept: float | None
    starts: int | None
    random_seed: Seed
    progressbar: bool


class BacktestOptions(FitOptions, total=False):
    """The options of `backtest` that other functions pass on."""

    levels: Levels
    refit: Refit
    window: Literal["expanding", "rolling"]
    window_size: int | None
    position: Position | Literal["both"] | Sequence[Position]
    horizon: Horizons
    paths: int
    exogenous: Exogenous | None
    events: Events | None
