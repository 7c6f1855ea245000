"""What a backtest forecasts, and when it fits."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, get_args

import numpy as np

from ..data.series import FEWEST_TO_FIT
from ..errors import InputError, check_choice, check_count
from ..options import PlanOptions, Window
from ..risk.horizons import check_horizons, check_paths
from ..risk.levels import check_levels, check_positions
from ..system.declaring import completed

# Far fewer than one forecast needs: over the test days, the simulation's errors average out.
_FEWEST_IN_TAIL = 20


@dataclass(frozen=True)
class Plan:
    first_day: int  # the position of the first test day among the returns
    levels: np.ndarray
    positions: tuple[str, ...]
    refit: int | str | None
    window: str
    window_size: int | None
    horizons: tuple[int, ...]
    paths: int
    listed: tuple[str, ...]  # of position and horizon, those that were given as a list
    path_draws: int = 1000  # the paths of a longer horizon are shared among so many draws

    @classmethod
    def check(cls, days: int, **given: Any) -> Plan:
        """The `PlanOptions` for so many returns, checked."""
        options = completed(PlanOptions, given)
        test_size, refit, paths = options["test_size"], options["refit"], options["paths"]
        window, window_size = options["window"], options["window_size"]
        first_day = days - check_count("test_size", test_size, 2)
        if first_day < FEWEST_TO_FIT:
            raise InputError(
                f"test_size={test_size} leaves {max(first_day, 0)} of the {days} returns to fit "
                f"on, where at least {FEWEST_TO_FIT} are needed. Lower it, or use a longer sample."
            )
        if isinstance(refit, str) and refit != "auto":
            raise InputError(
                'refit is "auto", a number of days, or None ("none" in a study file), not '
                f"{refit!r}."
            )
        if refit is not None and refit != "auto":
            refit = check_count("refit", refit, 1)
        if check_choice("window", window, get_args(Window)) == "rolling":
            size = first_day if window_size is None else window_size
            window_size = check_count("window_size", size, FEWEST_TO_FIT, first_day)
        elif window_size is not None:
            raise InputError(
                'window_size needs window="rolling". An expanding window uses all earlier days.'
            )
        levels = check_levels(options["levels"])
        position, horizon = options["position"], options["horizon"]
        positions = check_positions(position)
        horizons = tuple(check_horizons(horizon).tolist())
        if max(horizons) > 1:
            check_paths(paths, levels, _FEWEST_IN_TAIL)
        if test_size < 2 * max(horizons):
            raise InputError(
                f"A horizon of {max(horizons)} days needs a test_size of at least twice that."
            )
        lists = {"position": position not in positions, "horizon": np.ndim(horizon) > 0}
        return cls(
            first_day,
            levels,
            positions,
            refit,
            window,
            window_size,
            horizons,
            check_count("paths", paths, 1),
            tuple(name for name, several in lists.items() if several),
        )

    @property
    def longer(self) -> tuple[int, ...]:
        """The horizons that have to be simulated."""
        return tuple(days for days in self.horizons if days > 1)

    def estimation_days(self, origin: int) -> slice:
        return slice(0 if self.window_size is None else origin - self.window_size, origin)
