"""`AutoGARCH`, and its fit."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any, Literal, Unpack

import pandas as pd

from ..compat import ArviZData
from ..data.dates import DAY
from ..data.observed import Observed
from ..data.series import check_returns, has_labels
from ..display import automatic as displays
from ..doubts.doubt import Doubt, warn
from ..errors import InputError, check_choice, check_count
from ..inference.estimate import Estimate
from ..inference.estimation import estimate_model
from ..inference.options import IMPORTANCE, Options
from ..model.automatic import COLUMNS, Ingredients, with_whole_market
from ..model.definition import Definition
from ..model.exogenous import used_by
from ..model.priors.learned import LEARNED
from ..model.priors.named import Priors
from .arguments import Events, Exogenous, FitOptions, Returns
from .base_fit import BaseFit
from .fit import Fit
from .fitted import SingleModel
from .msgarch import MSGARCH
from .pool import Pool

AUTO = "auto"


@dataclass(frozen=True)
class AutoGARCH:
    """The forecaster to use: a pool of two models that takes in whatever the data hold.

    One model has a single regime, and one has two that last. Both use highs and lows, the market
    and scheduled events if they are given, and the weekdays if the series trades at weekends.

    Parameters
    ----------
    regimes : {1, 2}
        With 1 there is only the first model, which is about ten times as quick to fit.
    priors : {"stocks", "markets", "weak"} or Priors, optional
        By default "stocks" for a series with earnings, and otherwise "markets". Returns that are
        not daily get "weak" in the place of those two. `learn_priors` makes your own.

    Examples
    --------
    >>> fit = bm.AutoGARCH(1).fit(bm.datasets.load("nasdaq"), random_seed=1)
    >>> list(fit.members), round(fit.forecast(0.01)["value_at_risk"].item())
    (['one_regime'], -6)
    """

    regimes: int = 2
    priors: Literal["stocks", "markets", "weak"] | Priors | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "regimes", check_count("regimes", self.regimes, 1, 2))
        priors: Any = self.priors
        if isinstance(priors, Priors) and priors.to_dict()["base"] != LEARNED:
            if len(priors.to_dict()) > 1:
                raise InputError("AutoGARCH takes a prior by name, or one from learn_priors.")
            object.__setattr__(self, "priors", priors := priors.to_dict()["base"])
        if not isinstance(priors, Priors | None):
            check_choice("prior of AutoGARCH", priors, ("stocks", "markets", "weak"))

    def fit(
        self,
        returns: Returns,
        *,
        exogenous: Exogenous | None = None,
        events: Events | None = None,
        calendar: str | None = None,
        **fit_options: Unpack[FitOptions],
    ) -> AutoFit:
        """Choose the members for these data, and sample the posterior of each.

        Parameters
        ----------
        returns : Series or array_like
            At least 50, oldest first, in any unit.
        exogenous : DataFrame, optional
            The columns of `range_measures`, and `market_surprise` as "market", or some of those.
        events, calendar
            As in `MSGARCH.fit`. Every kind of event that the series has is used.
        **fit_options
            Those of `MSGARCH.fit`. The sampler is "importance" by default.

        Returns
        -------
        AutoFit
            Printed, it says what it used and what else would help.
        """
        options = auto_options(fit_options)
        return fit_pool(self, observe(returns, exogenous, events, calendar), options)


def fit_pool(model: AutoGARCH, observed: Observed, options: Options) -> AutoFit:
    ingredients = Ingredients.of(observed)
    models = members_of(model, ingredients)
    used = used_by(next(iter(models.values())).definition.spec, observed)
    options = options.by_default(IMPORTANCE)
    estimates = {name: estimate_model(x.definition, used, options) for name, x in models.items()}
    fit = AutoFit(model, estimates, ingredients)
    warn([*choice_doubts(model, ingredients, observed), *fit.fitted.doubts()])
    return fit


def auto_options(given: Mapping[str, Any]) -> Options:
    options = Options.check(**given).by_default(IMPORTANCE)
    if options.sampler == "ml":
        raise InputError(
            "AutoGARCH rests on its priors, which maximum likelihood ignores. Leave sampler out."
        )
    return options


def observe(returns: Any, exogenous: Any, events: Any, calendar: str | None) -> Observed:
    if exogenous is not None and not has_labels(exogenous):
        raise InputError(
            "AutoGARCH knows exogenous data by the names of their columns. Give a table."
        )
    exogenous = with_whole_market(exogenous, check_returns(returns).index)
    return Observed.check(returns, exogenous, calendar, events, carried=COLUMNS)


def members_of(model: AutoGARCH, ingredients: Ingredients) -> dict[str, MSGARCH]:
    return {
        name: _member(tuple(x.items()))
        for name, x in ingredients.members(model.regimes, model.priors).items()
    }


@lru_cache(maxsize=64)
def _member(options: tuple[tuple[str, Any], ...]) -> MSGARCH:
    return MSGARCH(**dict(options))


def choice_doubts(model: AutoGARCH, ingredients: Ingredients, observed: Observed) -> list[Doubt]:
    """What the user has given, or asked for, and does not get."""
    doubts = [Doubt("column_left_out", names=list(ingredients.left_out))] * bool(
        ingredients.left_out
    )
    doubts += [Doubt("column_unused", names=list(ingredients.unused))] * bool(ingredients.unused)
    if observed.events is not None and not observed.events.groups:
        doubts.append(Doubt("no_events", kind="events", name=observed.events.name or "this series"))
    if (
        ingredients.period != DAY
        and not isinstance(model.priors, Priors)
        and model.priors != "weak"
    ):
        doubts.append(Doubt("no_learned_prior", period=ingredients.period))
    return doubts


def chosen(model: AutoGARCH, observed: Observed) -> list[Definition]:
    ingredients = Ingredients.of(observed)
    warn(choice_doubts(model, ingredients, observed))
    return [x.definition for x in members_of(model, ingredients).values()]


def to_json(model: AutoGARCH) -> dict[str, Any]:
    priors = model.priors.to_dict() if isinstance(model.priors, Priors) else model.priors
    return {"kind": AUTO, "regimes": model.regimes, "priors": priors}


class AutoFit(BaseFit):
    """What `AutoGARCH.fit` returns. It forecasts, updates and saves as a `Fit` does.

    Attributes
    ----------
    model : AutoGARCH
    returns : Series
        The data.
    members : dict
        The `Fit` of "one_regime" and of "lasting", each with its own `idata`.
    """

    def __init__(
        self, model: AutoGARCH, estimates: Mapping[str, Estimate], ingredients: Ingredients
    ) -> None:
        super().__init__(
            Pool(
                {name: SingleModel(x) for name, x in estimates.items()}, ingredients, to_json(model)
            )
        )
        self.model = model
        self.ingredients = ingredients

    def _around(self, fitted: Any) -> AutoFit:
        return AutoFit(self.model, fitted.estimates, self.ingredients)

    def __repr__(self) -> str:
        return displays.fit(self.fitted.estimates, self.ingredients).text()

    def _repr_html_(self) -> str:
        return displays.fit(self.fitted.estimates, self.ingredients).html()

    @cached_property
    def members(self) -> dict[str, Fit[MSGARCH]]:
        """Each member's own fit, by name."""
        return {
            name: Fit(MSGARCH(**x.definition.options), x)
            for name, x in self.fitted.estimates.items()
        }

    @property
    def idata(self) -> dict[str, ArviZData]:
        """Each member's draws and data, by name, in the container of the installed ArviZ."""
        return {name: x.idata for name, x in self.members.items()}

    def summary(self, credible: float = 0.9) -> pd.DataFrame:
        """The members' tables of estimates.

        Parameters
        ----------
        credible : float
            The probability between `lower` and `upper`.

        Returns
        -------
        DataFrame
            By member and parameter, as from `Fit.summary`.
        """
        return pd.concat(
            {name: x.summary(credible) for name, x in self.members.items()}, names=["member"]
        )
