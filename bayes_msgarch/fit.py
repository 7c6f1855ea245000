"""A model, its data and its parameter draws, and all that follows from them."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import fields
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from . import storage
from .compat import container, groups_of, set_group
from .data.dates import next_label
from .errors import ConvergenceWarning, DataWarning, InputError, check_choice
from .inference.convergence import Convergence
from .inference.sampling import floor_warning
from .inference.summary import derived_quantities, summarise
from .model.filtering import Filter
from .model.parameters import REGIME, TIME, Arrays
from .model.regimes import KINDS, most_likely_path, regime_probabilities
from .model.specification import Specification
from .report import displays
from .risk.forecast import one_day_forecast
from .risk.in_sample import conditional_volatility, probability_transforms
from .risk.levels import check_levels, credible_bounds, tail_sign
from .risk.sensitivity import power_scaling

if TYPE_CHECKING:
    from .msgarch import MSGARCH

_SAMPLE_DIMS = ("chain", "draw")


class Fit:
    """What `MSGARCH.fit`, `MSGARCH.fix` and `load` return.

    model    the `MSGARCH`
    returns  the data, as a Series
    idata    the draws and the data, in the container of the installed ArviZ
    """

    def __init__(
        self, model: MSGARCH, groups: Mapping[str, xr.Dataset], source: Filter | None = None
    ) -> None:
        self.model = model
        self.idata = container(groups)
        self.returns = storage.observed_returns(groups["observed_data"])
        posterior, spec = groups["posterior"], model._prior.spec
        self._record, self._chains = dict(posterior.attrs), posterior.sizes["chain"]
        if source is None:
            draws = {
                name: posterior[name]
                .transpose(*_SAMPLE_DIMS, *dims)
                .to_numpy()
                .reshape(-1, *spec.shape(name))
                for name, dims in spec.dims.items()
            }
            source = Filter(spec, draws, self.returns.to_numpy(copy=True))
        self._filter = source

    def __repr__(self) -> str:
        return displays.fit(self).text()

    def _repr_html_(self) -> str:
        return displays.fit(self).html()

    @property
    def converged(self) -> bool | None:
        """Whether R-hat <= 1.01 and bulk ESS >= 400 for every parameter. None without sampling."""
        return bool(self._record["converged"]) if "converged" in self._record else None

    def _doubts(self) -> list[tuple[str, type[Warning]]]:
        """What a user has to be told before relying on the draws."""
        doubts: list[tuple[str, type[Warning]]] = []
        if self.converged is False:
            found = Convergence(**{x.name: self._record[x.name] for x in fields(Convergence)})
            message = (
                f"The chains have not converged after {self._filter.count // self._chains} draws "
                f"each: {found}. Estimates and VaR may change with the seed. Raise max_draws, or "
                'try priors="weak", fewer regimes or a longer sample.'
            )
            doubts.append((message, ConvergenceWarning))
        if self.converged is not None and (on_floor := floor_warning(self._filter)):
            doubts.append((on_floor, DataWarning))
        return doubts

    @property
    def loglik(self) -> float:
        """The log-likelihood, at the draw where it is highest."""
        return float(self._filter.summary["total_log_likelihood"].max())

    @cached_property
    def _derived(self) -> Arrays:
        return derived_quantities(self._filter)

    def summary(self, credible: float = 0.9) -> pd.DataFrame:
        """A row for each parameter, then persistence, long-run volatility, stationary probability
        and expected duration by regime. `lower` and `upper` bound the `credible` interval.

        A stable law has no long-run volatility. In its place are each regime's Lyapunov exponent
        and `strictly_stationary`, whose mean is the posterior probability of that.
        """
        chains = None if self.converged is None else self._chains
        return summarise({**self._filter.draws, **self._derived}, credible_bounds(credible), chains)

    def regime_probabilities(self, kind: str = "smoothed") -> pd.DataFrame:
        """Dates by regimes, given all returns ("smoothed"), those up to and with that date
        ("filtered"), or those before it ("predicted"). They are averaged over the draws."""
        values = regime_probabilities(self._filter, check_choice("kind", kind, KINDS))
        return pd.DataFrame(values, self.returns.index).rename_axis(columns=REGIME)

    def regime_path(self) -> pd.Series:
        """The most likely sequence of regimes, at the draw with the highest likelihood."""
        best = int(self._filter.summary["total_log_likelihood"].argmax())
        return pd.Series(most_likely_path(self._filter, best), self.returns.index, name=REGIME)

    def conditional_volatility(self, credible: float = 0.9) -> pd.DataFrame:
        """Each return's standard deviation, given the returns before it, with credible bounds.

        Under a stable law the column is `scale`, not `volatility`.
        """
        columns = conditional_volatility(self._filter, credible_bounds(credible))
        return pd.DataFrame(columns, self.returns.index)

    def pit(self) -> pd.Series:
        """The predictive CDF at each return. Under a right model these are independent uniforms."""
        return pd.Series(self._pit, self.returns.index, name="pit", copy=True)

    @cached_property
    def _pit(self) -> np.ndarray:
        return probability_transforms(self._filter)

    def compute_log_likelihood(self) -> Any:
        """Add the pointwise `log_likelihood` group to `idata` and return it, for `az.loo` and
        its like."""
        blocks = [block["log_likelihood"] for _, block in self._filter.in_sample("log_likelihood")]
        values = np.concatenate(blocks, axis=1).reshape(self._chains, -1, len(self.returns))
        coords = _sample_coords(values) | {
            TIME: storage.observed_group(self.returns)[TIME].to_numpy()
        }
        group = xr.Dataset({"returns": (tuple(coords), values)}, coords)
        set_group(
            self.idata,
            "log_likelihood",
            group.isel({TIME: slice(self._filter.spec.unscored, None)}),
        )
        return self.idata

    def forecast(
        self,
        levels: Any = (0.01, 0.05),
        horizon: int = 1,
        position: str = "long",
        *,
        credible: float = 0.9,
    ) -> xr.Dataset:
        """VaR and ES for the day after the sample, over (horizon, level).

        Both come from the predictive mixture over regimes and draws. They are returns, so they are
        negative for a long position. `_lower` and `_upper` bound their values from draw to draw.
        """
        if np.ravel(horizon).tolist() != [1]:
            raise InputError(
                f"Forecasts reach one day ahead, so horizon must be 1, not {horizon!r}."
            )
        return one_day_forecast(
            self._filter, next_label(self.returns.index), levels, position, credible
        )

    def prior_sensitivity(self, levels: Any = (0.01, 0.05), position: str = "long") -> pd.DataFrame:
        """How much each parameter, and tomorrow's VaR and ES, move when the prior or the likelihood
        is raised to a power near 1. Above 0.05 is sensitive, and `diagnosis` then says what kind.

        `shift` is how far the mean, or the forecast, moves when the prior's power doubles, in
        posterior standard deviations. VaR and ES are flagged only if it passes 0.237 too.

        Nothing is refitted. It cannot see a prior's limits: `compare_priors` can.
        """
        if self.converged is None:
            raise InputError("Fixed parameters have no prior to be sensitive to. Use fit, not fix.")
        risk = check_levels(levels), tail_sign(position)
        return power_scaling(self.model._prior, self._filter, self._chains, *risk)

    def save(self, path: storage.PathLike) -> None:
        """Write draws, data and model to one netCDF file, which `load` opens."""
        storage.write(path, "fit", groups_of(self.idata), {"model": self.model._describe()})


def _sample_coords(values: np.ndarray) -> dict[str, np.ndarray]:
    return {dim: np.arange(size) for dim, size in zip(_SAMPLE_DIMS, values.shape, strict=False)}


def draws_group(spec: Specification, draws: Arrays, chains: int) -> xr.Dataset:
    group = xr.Dataset(
        {
            name: (
                (*_SAMPLE_DIMS, *dims),
                draws[name].reshape(chains, -1, *spec.shape(name)).copy(),
            )
            for name, dims in spec.dims.items()
        }
    )
    return group.assign_coords({dim: np.arange(size) for dim, size in group.sizes.items()})


def make_fit(
    model: MSGARCH,
    returns: pd.Series,
    source: Filter,
    chains: int,
    statistics: Arrays,
    record: Mapping[str, Any],
) -> Fit:
    groups = {"posterior": draws_group(source.spec, source.draws, chains).assign_attrs(record)}
    if statistics:
        variables = {name: (_SAMPLE_DIMS, values) for name, values in statistics.items()}
        groups["sample_stats"] = xr.Dataset(variables, _sample_coords(statistics["lp"]))
    return Fit(model, groups | {"observed_data": storage.observed_group(returns)}, source)
