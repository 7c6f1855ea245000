"""`compare_models` weighs models by their evidence, and `compare_priors` fits one under several
priors.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Unpack

import numpy as np
import pandas as pd
from scipy import special

from .arguments import Events, Exogenous, Levels, Returns
from .backtesting.experiment import default_names
from .data.cleaning.marks import as_given
from .data.observed import Observed
from .document.html import Printable
from .document.parts import Document
from .document.words import number
from .doubts.doubt import Doubt, held_back, warn
from .errors import InputError, inside
from .fit import Fit
from .inference.diagnostics import free_by_label
from .inference.estimation import estimate_model
from .inference.evidence import diffuse_parameters
from .inference.options import Options
from .inference.summary import summarise
from .model.exogenous import used_by
from .model.priors.named import PriorName, Priors
from .msgarch import MSGARCH
from .options import LEVELS, FitOptions, Position
from .printouts import priors_name, span, structure
from .risk.forecast import labelled_risk
from .risk.levels import check_levels, credible_bounds, tail_sign
from .risk.pareto import check_tail
from .risk.predictive import by_draw, tomorrow

# Kass and Raftery's (1995) scale, by the log Bayes factor from which each word holds.
_STRENGTHS = {5: "very strong", 3: "strong", 1: "positive"}


class ModelComparison(Printable):
    """What `compare_models` returns.

    Attributes
    ----------
    fits : dict
        Each model's `Fit`, by name.
    """

    def __init__(self, fits: Mapping[str, Fit], table: pd.DataFrame, notes: list[str]) -> None:
        self.fits = dict(fits)
        self._table = table
        self._notes = notes

    def document(self) -> Document:
        table = self._table
        best, second = table["log_evidence"].nlargest(2).index
        gap = -table.loc[second, "log_bayes_factor"]
        strength = next((word for start, word in _STRENGTHS.items() if gap > start), "hardly any")
        answer = (
            f"The evidence is highest for {best}, with probability "
            f"{table.loc[best, 'probability']:.1%}. Against {second}, the log Bayes factor is "
            f"{gap:.1f}, which is {strength} evidence."
        )
        definitions = {name: fit.estimate.definition for name, fit in self.fits.items()}
        facts = {}
        for name, x in definitions.items():
            priors = priors_name(x) if self.fits[name].estimate.knows_prior else "of a PyMC model"
            facts[name] = f"{structure(x)}; priors {priors}"
        facts["Data"] = span(self.fits[best].returns.index)
        shown = table.astype(object)
        for name in ("log_evidence", "dic", "waic", "looic"):
            shown[name] = table[name].map("{:,.1f}".format)
        return Document(
            [answer, *(f"Warning: {note}" for note in self._notes), facts, shown],
            table=self.summary(),
            labels={"column": str(self.fits[best].returns.name)},
            data={"models": {name: x.to_json() for name, x in definitions.items()}},
        )

    def summary(self) -> pd.DataFrame:
        """The evidence for each model.

        Returns
        -------
        DataFrame
            By model: `log_evidence` with its `mcse`; the `log_bayes_factor` against the best; the
            posterior `probability`, if all were equally likely beforehand; `dic`, `waic` and
            `looic`, where lower is better; the verdict on the `regimes`; and `converged`.
        """
        return self._table.copy()


def compare_models(
    models: Sequence[MSGARCH | Fit] | Mapping[str, MSGARCH | Fit],
    returns: Returns | None = None,
    *,
    exogenous: Exogenous | None = None,
    events: Events | None = None,
    **fit_options: Unpack[FitOptions],
) -> ModelComparison:
    """Weigh models by their marginal likelihoods.

    It warns if the width of a diffuse prior decides the Bayes factors.

    Parameters
    ----------
    models : list or dict of MSGARCH or Fit
        At least two. A dictionary gives their names. Fits must all be on the same returns.
    returns : Series or array_like, optional
        What the models are fitted to. By default, the returns of the fits among them.
    exogenous, events
        As in `MSGARCH.fit`, for the models that use them.
    **fit_options
        Those of `MSGARCH.fit`.

    Returns
    -------
    ModelComparison
        The fits, and the table of their evidence.
    """
    named = _by_name(models)
    options = Options.check(**fit_options)
    if options.sampler == "ml":
        raise InputError("Maximum likelihood has no prior to give an evidence. Use nuts or ram.")
    observed = _same_data(named, returns, exogenous, events)
    warn(observed.doubts())
    fits = {}
    rows = {}
    for name, each in named.items():
        with inside(name):
            if not isinstance(each, Fit):
                each = Fit(each, estimate_model(each.definition, observed, options))
            fits[name] = each
            rows[name] = _row(name, each, options.random_seed)
    table = pd.DataFrame.from_dict(rows, orient="index").rename_axis("model")
    table.insert(2, "log_bayes_factor", table["log_evidence"] - table["log_evidence"].max())
    table.insert(3, "probability", special.softmax(table["log_evidence"].to_numpy()))
    doubts = _diffuse_priors(fits)
    warn(doubts)
    return ModelComparison(fits, table, [doubt.text() for doubt in doubts])


def _model_of(given: MSGARCH | Fit) -> MSGARCH:
    return given.model.member(given.estimate.definition) if isinstance(given, Fit) else given


def _by_name(models: Any) -> dict[str, MSGARCH | Fit]:
    listed = list(models.values()) if isinstance(models, Mapping) else models
    several = isinstance(listed, list | tuple) and len(listed) > 1
    if not several or not all(isinstance(x, MSGARCH | Fit) for x in listed):
        raise InputError("Give at least two models or fits, in a list or a dictionary by name.")
    names = (
        map(str, models) if isinstance(models, Mapping) else default_names(map(_model_of, listed))
    )
    named = dict(zip(names, listed, strict=True))
    definitions = {name: _model_of(x).definition for name, x in named.items()}
    for name, definition in definitions.items():
        if definition.tail is not None:
            raise InputError(
                f"{name} has a Pareto tail, a second stage that the likelihood knows nothing of. "
                "Leave tail out, or compare the models in a backtest."
            )
    if len({x.spec.unscored for x in definitions.values()}) > 1:
        raise InputError(
            'init="unconditional" does not score the first return, so these models see different '
            "data. Give them all the same init."
        )
    return named


def _same_data(
    named: Mapping[str, MSGARCH | Fit], returns: Any, exogenous: Any, events: Any
) -> Observed:
    fits = {name: x for name, x in named.items() if isinstance(x, Fit)}
    if returns is None and not fits:
        raise InputError("Give the returns that the models are to be fitted to.")
    first = next(iter(fits), "")
    unfitted = [x.definition for x in named.values() if isinstance(x, MSGARCH)]
    carried = [name for x in unfitted for name in x.spec.regressors]
    observed = Observed.check(
        as_given(fits[first].returns) if returns is None else returns,
        exogenous,
        None,
        events,
        carried=carried,
    )
    for name, fit in fits.items():
        ours = observed.returns
        if len(fit.returns) != len(ours) or not np.allclose(
            fit.returns, ours, 0, 1e-9 * ours.std()
        ):
            other = first if returns is None else "those given"
            raise InputError(
                f"{name} was fitted on different data than {other}: "
                f"{span(fit.returns.index)}, against {span(ours.index)}. An "
                "evidence can only be compared on the same returns, in the same units."
            )
    if exogenous is not None and not any(x.spec.takes_exogenous for x in unfitted):
        raise InputError("No model that is still to be fitted has a use for exogenous.")
    if events is not None and not any(x.spec.dated_kinds for x in unfitted):
        raise InputError("No model that is still to be fitted has a use for events.")
    for definition in unfitted:
        definition.check_estimable(observed)
    return observed


def _row(name: str, fit: Fit, seed: int) -> dict[str, Any]:
    with held_back() as doubts:
        evidence = fit.log_evidence(random_seed=seed)
    warn([*fit.estimate.doubts(of_data=False), *doubts], name)
    return {
        **evidence,
        **fit.information_criteria()[["dic", "waic", "looic"]],
        "regimes": fit.regime_verdict,
        "converged": fit.converged,
    }


def _diffuse_priors(fits: Mapping[str, Fit]) -> list[Doubt]:
    """Doubts about diffuse priors, but for those that all models share, whose width cancels out."""
    diffuse = {}
    for name, fit in fits.items():
        if not fit.estimate.knows_prior:
            continue
        prior = fit.estimate.prior
        labels = diffuse_parameters(prior, fit.estimate.filter)
        diffuse[name] = {
            (slot.label, slot.parameter, prior.belief(slot))
            for slot in prior.spec.free_slots
            if slot.label in labels
        }
    common = set.intersection(*diffuse.values()) if len(diffuse) == len(fits) else set()
    listed = [
        (", ".join(sorted(label for label, *_ in in_model - common)), name)
        for name, in_model in diffuse.items()
        if in_model - common
    ]
    return [Doubt("diffuse_prior", parameters=listed)] if listed else []


class PriorComparison(Printable):
    """What `compare_priors` returns.

    Attributes
    ----------
    fits : dict
        The `Fit` under each prior, by name.
    """

    def __init__(self, fits: Mapping[str, Fit], levels: np.ndarray, position: str) -> None:
        self.fits = dict(fits)
        self._levels = levels
        self._position = position

    def document(self) -> Document:
        table = self.summary()
        shifts = [f" ({x:+.2f})" if x else "" for x in table["shift"]]
        cells = table["estimate"].map(number) + shifts
        first = next(iter(self.fits.values()))
        facts = {"Model": structure(first.estimate.definition), "Data": span(first.returns.index)}
        if failed := [name for name, fit in self.fits.items() if not fit.converged]:
            facts["NOT CONVERGED"] = ", ".join(failed)
        return Document(
            [
                facts,
                pd.DataFrame({name: cells.xs(name, level="prior") for name in self.fits}),
                "In brackets: the shift from the first prior, in its posterior standard "
                "deviations.",
            ]
        )

    def summary(self, credible: float = 0.9) -> pd.DataFrame:
        """Each parameter, then tomorrow's VaR and ES, under each prior.

        Parameters
        ----------
        credible : float
            The probability between `lower` and `upper`.

        Returns
        -------
        DataFrame
            By (quantity, prior). `estimate` is a parameter's posterior median, or the forecast
            without any Pareto tail. `shift` is its distance from the first prior's, in posterior
            standard deviations under that prior.
        """
        tables = {}
        for name, fit in self.fits.items():
            fitted = fit.estimate.filter
            risk = (self._levels, tail_sign(self._position))
            quantities = free_by_label(fitted.spec, fitted.draws) | labelled_risk(
                by_draw(fitted), *risk
            )
            table = summarise(quantities, credible_bounds(credible), None).rename(
                columns={"median": "estimate"}
            )
            for label, forecast in labelled_risk(tomorrow(fitted), *risk).items():
                table.loc[label, "estimate"] = forecast[0]
            tables[name] = table[["estimate", "sd", "lower", "upper"]].assign(
                converged=fit.converged
            )
        first = next(iter(tables.values()))
        for table in tables.values():
            table.insert(4, "shift", (table["estimate"] - first["estimate"]) / first["sd"])
        order = pd.MultiIndex.from_product([first.index, list(tables)], names=["quantity", "prior"])
        return pd.concat(tables).swaplevel().reindex(order)


def compare_priors(
    model: MSGARCH,
    returns: Returns,
    priors: Sequence[PriorName | Priors] | Mapping[str, PriorName | Priors] = (
        "ardia",
        "msgarch",
        "weak",
    ),
    levels: Levels = LEVELS,
    position: Position = "long",
    *,
    exogenous: Exogenous | None = None,
    events: Events | None = None,
    calendar: str | None = None,
    **fit_options: Unpack[FitOptions],
) -> PriorComparison:
    """Fit one model under several priors.

    Parameters
    ----------
    model : MSGARCH
        Its own priors are left aside.
    returns, exogenous, events, calendar
        As in `MSGARCH.fit`.
    priors : list or dict of str or Priors
        At least two. The first is the baseline, and a dictionary gives their names.
    levels, position
        Of the VaR and ES that are compared, as in `Fit.forecast`.
    **fit_options
        Those of `MSGARCH.fit`.

    Returns
    -------
    PriorComparison
        The fits, and how far each estimate moves between them.
    """
    carried = model.definition.spec.regressors if isinstance(model, MSGARCH) else ()
    observed = Observed.check(returns, exogenous, calendar, events, carried=carried)
    options = Options.check(**fit_options)
    models = models_under(model, priors, observed, options)
    tails = check_levels(levels)
    tail_sign(position)
    warn(used_by(model.definition.spec, observed).doubts())
    fits = {}
    for name, each in models.items():
        fits[name] = Fit(each, estimate_model(each.definition, observed, options))
        warn(fits[name].estimate.doubts(of_data=False), f"Under the prior {name}")
    return PriorComparison(fits, tails, position)


def models_under(
    model: Any, priors: Any, observed: Observed, options: Options
) -> dict[str, MSGARCH]:
    if not isinstance(model, MSGARCH):
        raise InputError("The first argument must be an MSGARCH.")
    if options.sampler == "ml":
        raise InputError("Maximum likelihood uses no prior. Compare priors with nuts or ram.")
    if isinstance(priors, list | tuple):
        priors = {x if isinstance(x, str) else f"prior {n}": x for n, x in enumerate(priors, 1)}
    if not isinstance(priors, Mapping) or len(priors) < 2:
        raise InputError('A comparison needs at least two priors, as in priors=["ardia", "weak"].')
    models = {str(name): replace(model, priors=each) for name, each in priors.items()}
    for each in models.values():
        each.definition.check_estimable(observed)
        check_tail(each.definition, len(observed.returns))
    return models
