"""`AutoGARCH`: the automatic forecaster. `model/automatic.py` chooses its members."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any, Literal, Unpack

from .arguments import Events, Exogenous, Returns
from .backtesting import rolling
from .backtesting.protocol import BatchForecaster, Needs, Spell, Task
from .data.dates import DAY
from .data.events.reading import as_events
from .data.market import MARKET
from .data.observed import Observed
from .data.series import check_returns, has_labels
from .doubts.doubt import Doubt, held_back, warn
from .errors import InputError, check_choice, check_count
from .fit import Fit
from .inference.estimation import estimate_model
from .inference.options import IMPORTANCE, Options
from .model.automatic import COLUMNS, Ingredients, with_known_market, with_whole_market
from .model.definition import Definition
from .model.exogenous import used_by
from .model.priors.learned import LEARNED
from .model.priors.named import Priors
from .msgarch import MSGARCH
from .options import FitOptions

_PATH_DRAWS = 100  # of each member, in a backtest. Over its days, the error of so few averages out.


@dataclass(frozen=True)
class AutoGARCH(BatchForecaster):
    r"""The forecaster to use: a pool of two models that takes in whatever the data hold.

    One model has a single regime, and one has two that last. Both use highs and lows, the market
    and scheduled events if they are given, and the weekdays if the series trades at weekends.
    Each is a threshold GARCH (Zakoian, 1994) with skewed Student innovations, whose volatility is

    .. math:: \sigma_t = \omega + (\alpha + \gamma 1_{\epsilon_{t-1} < 0}) \, |\epsilon_{t-1}|
              + (\beta + b \, m_{t-1}) \, \sigma_{t-1} + c^\top x_{t-1},

    where :math:`\epsilon` is the return less its mean, :math:`m` is the market's surprise and
    :math:`x` holds the ranges. In the second model, the regime scales that volatility. The forecast
    is the even mixture of the two predictive laws.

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

    kind = "auto"
    estimates = True
    needs = Needs(columns=None, regressors=COLUMNS, events=True)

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
    ) -> Fit:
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
        Fit
            Printed, it says what it used and what else would help.
        """
        options = auto_options(Options.check(**fit_options))
        return fit_pool(self, observe(returns, exogenous, events, calendar), options)

    # What a `Fit` asks of its model. `MSGARCH` has the same.

    def member(self, definition: Definition) -> MSGARCH:
        """:meta private:"""
        return MSGARCH(**definition.options)

    def extend(
        self,
        lead: Definition,
        known: Observed,
        returns: Any,
        exogenous: Any,
        events: Any,
        revise: bool,
    ) -> Observed:
        """The `known` data with the new ones, which may hold more than the members took.

        :meta private:
        """
        spec = lead.spec
        given = known.uncleaned()
        exogenous = (
            with_whole_market(exogenous, given.returns.index) if spec.takes_exogenous else None
        )
        if not revise and MARKET in spec.columns:
            exogenous = with_known_market(exogenous, given)
        if events is not None and not spec.dated_kinds:
            if len(as_events(events)):
                warn([Doubt("events_unused")])
            events = None
        return lead.extend(known, returns, exogenous, events, revise)

    # What a backtest asks of it. The first window decides the members.

    @property
    def default_name(self) -> str:
        return "auto" if self.regimes > 1 else "auto-k1"

    def to_json(self) -> dict[str, Any]:
        priors = self.priors.to_dict() if isinstance(self.priors, Priors) else self.priors
        return {"kind": self.kind, "regimes": self.regimes, "priors": priors}

    def check(self, task: Task) -> None:
        task = replace(task, options=auto_options(task.options))
        ingredients = Ingredients.of(task.first_window)
        with held_back() as doubts:  # so that what both members say is said once
            warn(_choice_doubts(self, ingredients, task.observed))
            for member in members_of(self, ingredients).values():
                member.check(task)
        warn(doubts)

    def forecast_days(self, task: Task, day: int, before: Any) -> Spell:
        if before is None:
            members = members_of(self, Ingredients.of(task.first_window))
            definitions = [x.definition for x in members.values()]
        else:
            definitions = [x.estimate.definition for x in before.fits]
        paths = math.ceil(task.plan.paths / len(definitions))
        plan = replace(task.plan, paths=paths, path_draws=_PATH_DRAWS)
        task = replace(task, plan=plan, options=auto_options(task.options))
        return rolling.next_spell(definitions, task, day, before, pooled=True)


def auto_options(options: Options) -> Options:
    if options.sampler == "ml":
        raise InputError(
            "AutoGARCH rests on its priors, which maximum likelihood ignores. Leave sampler out, "
            "or name a model: MSGARCH(), or --regimes 2."
        )
    return options.by_default(IMPORTANCE)


def observe(returns: Any, exogenous: Any, events: Any, calendar: str | None) -> Observed:
    if exogenous is not None and not has_labels(exogenous):
        raise InputError(
            "AutoGARCH knows exogenous data by the names of their columns. Give a table."
        )
    exogenous = with_whole_market(exogenous, check_returns(returns).index)
    return Observed.check(returns, exogenous, calendar, events, carried=COLUMNS)


def fit_pool(model: AutoGARCH, observed: Observed, options: Options) -> Fit:
    ingredients = Ingredients.of(observed)
    definitions = {name: x.definition for name, x in members_of(model, ingredients).items()}
    used = used_by(next(iter(definitions.values())).spec, observed)
    estimates = {name: estimate_model(x, used, options) for name, x in definitions.items()}
    fit = Fit(model, estimates, ingredients)
    warn([*_choice_doubts(model, ingredients, observed), *fit.doubts()])
    return fit


def members_of(model: AutoGARCH, ingredients: Ingredients) -> dict[str, MSGARCH]:
    return {
        name: _member(tuple(x.items()))
        for name, x in ingredients.members(model.regimes, model.priors).items()
    }


@lru_cache(maxsize=64)
def _member(options: tuple[tuple[str, Any], ...]) -> MSGARCH:
    return MSGARCH(**dict(options))


def _choice_doubts(model: AutoGARCH, ingredients: Ingredients, observed: Observed) -> list[Doubt]:
    """What the user has given, or asked for, and does not get."""
    doubts = []
    if ingredients.left_out:
        doubts.append(Doubt("column_left_out", names=list(ingredients.left_out)))
    if ingredients.unused:
        doubts.append(Doubt("column_unused", names=list(ingredients.unused)))
    if observed.events is not None and not observed.events.groups:
        doubts.append(Doubt("no_events", kind="events", name=observed.events.name or "this series"))
    wants_shipped_prior = not isinstance(model.priors, Priors) and model.priors != "weak"
    if wants_shipped_prior and ingredients.period != DAY:
        doubts.append(Doubt("no_learned_prior", period=ingredients.period))
    return doubts
