"""`backtest`: takes each model through the test days."""

from __future__ import annotations

import itertools
import operator
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from tqdm import tqdm

from .backtest_groups import make_groups
from .backtest_result import Backtest
from .backtesting.baselines import Baseline
from .backtesting.combination import Combination, pooled_outlooks
from .backtesting.outlook import Outlook, Record, joined, record
from .backtesting.plan import PATHS, Plan
from .backtesting.rolling import Fitted, fitted_outlooks
from .data.dates import show
from .data.observed import Observed
from .data.screening import suspect_data
from .errors import ConvergenceWarning, Doubt, InputError, warn
from .fit import Fit
from .forecasters import Forecaster, by_name
from .inference.options import Options
from .model.drivers import drivers_of
from .msgarch import MSGARCH
from .risk.forecast import forecast_doubts
from .risk.horizons import warn_of_missing_means
from .risk.levels import tail_sign


def backtest(
    model: Forecaster | Sequence[Forecaster] | Mapping[str, Forecaster],
    returns: Any,
    test_size: int = 252,
    levels: Any = (0.01, 0.05),
    refit: int | str | None = "auto",
    window: str = "expanding",
    *,
    window_size: int | None = None,
    position: str | Sequence[str] = "long",
    horizon: int | Sequence[int] = 1,
    paths: int = PATHS,
    exogenous: Any = None,
    **fit_options: Any,
) -> Backtest:
    """Forecast VaR and ES for each of the last `test_size` returns, from earlier ones only.

    model     an `MSGARCH`, `HistoricalSimulation`, `EWMA` or `Combination`; or a list of them, or
              a dictionary by name
    refit     None holds the first posterior fixed. A number refits every so many days. "auto"
              reweights the draws by each new return, and refits, from a warm start, when the
              weights grow too uneven.
    window    Each fit uses all earlier returns ("expanding"), or the last `window_size`
              ("rolling"). That defaults to as many as come before the first test day.
    position  "long", "short" or "both"
    horizon   the days that a return is summed over, or a list. Beyond one, each morning's
              forecast is from simulated `paths`.

    Other options are those of `MSGARCH.fit`. With `sampler="ml"` each fit is by maximum likelihood.
    """
    models = by_name(model)
    observed = Observed.check(returns, exogenous)
    plan = Plan.check(
        len(observed.returns),
        test_size,
        levels,
        position,
        refit,
        window,
        window_size,
        horizon,
        paths,
    )
    if exogenous is not None and not any(
        isinstance(x, MSGARCH) and x._prior.spec.driver_count for x in models.values()
    ):
        raise InputError(
            'No model has a use for exogenous. Give one covariates, or transition="given".'
        )
    if "calendar" in fit_options:
        raise InputError("A backtest forecasts the returns' own dates, so leave calendar out.")
    trial = Trial(models, dict.fromkeys(models, observed), plan, Options.check(**fit_options))
    warn(suspect_data(observed.returns))
    return trial.run()


@dataclass
class Run:
    """One model's part of a backtest."""

    record: Record
    fits: dict[int, Fit] = field(default_factory=dict)  # by first day, if a combination needs them
    doubts: dict[int, str] = field(default_factory=dict)  # the first of each fit that has any


@dataclass(frozen=True)
class Trial:
    """A backtest that is checked, and ready to run. The `data` all hold the same returns."""

    models: Mapping[str, Forecaster]
    data: Mapping[str, Observed]
    plan: Plan
    options: Options

    def __post_init__(self) -> None:
        plan = self.plan
        for name, model in self.models.items():
            if isinstance(model, Baseline):
                model._check(self.returns.to_numpy(), plan)
            elif isinstance(model, MSGARCH):
                if self.options.sampler == "ml" and plan.refit == "auto":
                    raise InputError(
                        'refit="auto" reweights posterior draws, and maximum likelihood has none. '
                        "Set refit to a number of days, or to none."
                    )
                drivers_of(model._prior.spec, self.data[name])
                first = self.data[name].window(plan.estimation_days(plan.first_day))
                model._check(first, plan.levels, max(plan.horizons))
                warn_of_missing_means(model._prior.spec, max(plan.horizons), "ES and volatility")

    @property
    def returns(self) -> Any:
        return next(iter(self.data.values())).returns

    @property
    def combinations(self) -> dict[str, Combination]:
        return {name: x for name, x in self.models.items() if isinstance(x, Combination)}

    @property
    def singles(self) -> list[str]:
        return [name for name in self.models if name not in self.combinations]

    def run(self) -> Backtest:
        runs = {name: self.run_single(name, MSGARCH._estimate) for name in self.singles}
        return self.result(runs | {name: self.combine(name, runs) for name in self.combinations})

    def run_single(self, name: str, fitter: Callable[..., Fit], call: Any = operator.call) -> Run:
        """`fitter` stands for `MSGARCH._estimate`. `call(function, ...)` may work elsewhere."""
        model = self.models[name]
        plan = self.plan
        series = self.returns
        options = self.options
        day = plan.first_day
        pieces = []
        earlier = None
        run = Run({})
        if not isinstance(model, MSGARCH):
            return Run(call(self._record, name, None, day)[0])
        needed = any(name in pool.members for pool in self.combinations.values())
        with tqdm(
            desc=name, total=len(series) - day, unit="day", disable=not options.progressbar
        ) as bar:
            while day < len(series):
                bar.set_postfix_str(f"fitting up to {show(series.index[day - 1])}")
                # The first fit is the one that `model.fit` gives with the same seed.
                own = replace(
                    options,
                    random_seed=options.random_seed + day - plan.first_day,
                    progressbar=False,
                )
                fit = fitter(model, self.data[name].window(plan.estimation_days(day)), own, earlier)
                bar.set_postfix_str("")
                piece, doubts = call(self._record, name, fit, day)
                run.fits |= {day: fit} if needed else {}
                run.doubts |= {day: doubts[0].message} if doubts else {}
                earlier = fit._filter.draws if plan.refit == "auto" else None
                pieces.append(piece)
                day += len(piece["pit"])
                bar.update(len(piece["pit"]))
        return replace(run, record=joined(pieces))

    def _outlooks(self, name: str, fits: Mapping[int, Fit]) -> Iterator[Outlook]:
        model = self.models[name]
        returns = self.returns.to_numpy()
        if isinstance(model, Baseline):
            return model._outlooks(returns, self.plan)
        assert isinstance(model, MSGARCH)
        drivers = drivers_of(model._prior.spec, self.data[name])
        return itertools.chain.from_iterable(
            fitted_outlooks(
                Fitted(x._filter, x._extremes, x._record), returns, drivers, day, self.plan
            )
            for day, x in fits.items()
        )

    def _record(self, name: str, fit: Fit | None, day: int) -> tuple[Record, list[Doubt]]:
        outlooks = self._outlooks(name, {} if fit is None else {day: fit})
        found = record(outlooks, self.returns.to_numpy(), day, self.plan, self.options.random_seed)
        if fit is None:
            return found, []
        plan = self.plan
        doubts = list(fit._limit_doubts)
        for sign in map(tail_sign, plan.positions):
            doubts += forecast_doubts(fit._filter, fit._extremes, plan.horizons, plan.levels, sign)
        return found, doubts

    def combine(self, name: str, runs: Mapping[str, Run]) -> Run:
        """Goes over the members' forecasts again, from the fits that they kept."""
        pool = self.combinations[name]
        plan = self.plan
        weights = pool._weights(np.transpose([runs[x].record["log_score"] for x in pool.members]))
        members = [self._outlooks(x, runs[x].fits) for x in pool.members]
        outlooks = pooled_outlooks(members, weights, plan)
        found = record(
            outlooks, self.returns.to_numpy(), plan.first_day, plan, self.options.random_seed
        )
        return Run(found | {"weights": weights})

    def result(self, runs: Mapping[str, Run]) -> Backtest:
        """Of the models that have `runs`. It warns of their doubtful fits."""
        models = {name: model for name, model in self.models.items() if name in runs}
        for name in models:
            self._warn(name, runs[name])
        records = {name: runs[name].record for name in models}
        return Backtest(models, make_groups(models, records, self.returns, self.plan, self.options))

    def _warn(self, name: str, run: Run) -> None:
        if "refitted" not in run.record:
            return
        refitted = run.record["refitted"]
        converged = run.record["converged"]
        dates = self.returns.index[self.plan.first_day :]
        doubts = []
        if (failed := refitted & ~converged).any():
            doubts.append(
                f"{failed.sum()} of the {refitted.sum()} fits of {name} have not converged, first "
                f"the one for {show(dates[failed.argmax()])}. Its forecasts may change with the "
                'seed; forecasts["converged"] marks the days. Raise max_draws (starts, for maximum '
                "likelihood), or try a smaller model."
            )
        if (lost := ~converged & converged[refitted][refitted.cumsum() - 1]).any():
            doubts.append(
                f"The filter of {name} lost track of the returns on {lost.sum()} days, first "
                f'{show(dates[lost.argmax()])}; forecasts["converged"] marks them. Use a longer '
                'window, priors="weak", or variance="gjr".'
            )
        warn(Doubt(message, ConvergenceWarning) for message in doubts)
        if run.doubts:
            day, message = next(iter(run.doubts.items()))
            count = f"{len(run.doubts)} of its {refitted.sum()} fits"
            warn(
                [Doubt(f"{name}, in {count}, first for {show(self.returns.index[day])}: {message}")]
            )
