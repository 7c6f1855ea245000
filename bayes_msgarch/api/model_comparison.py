"""`compare_models`, and its result."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, Unpack

import numpy as np
import pandas as pd
from scipy import special

from ..data.observed import Observed
from ..display import fits as displays
from ..display.layout import Display
from ..doubts.doubt import Doubt, warn
from ..errors import InputError, inside
from ..inference.estimation import estimate_model
from ..inference.evidence import diffuse_parameters, log_evidence
from ..inference.options import IMPORTANCE, Options
from .arguments import Events, Exogenous, FitOptions, Returns
from .fit import Fit
from .forecasters import default_names
from .msgarch import MSGARCH


class ModelComparison:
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

    def __repr__(self) -> str:
        return self._display().text()

    def _repr_html_(self) -> str:
        return self._display().html()

    def _display(self) -> Display:
        estimates = {name: fit.estimate for name, fit in self.fits.items()}
        return displays.model_comparison(estimates, self._table, self._notes)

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
    return given.model if isinstance(given, Fit) else given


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
        fits[first].returns if returns is None else returns,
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
                f"{displays.span(fit.returns.index)}, against {displays.span(ours.index)}. An "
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
    estimate = fit.estimate
    weighted = estimate.record["sampler"] == IMPORTANCE
    evidence = log_evidence(estimate.prior, estimate.filter, estimate.chains, seed, weighted)
    warn([*estimate.doubts(of_data=False), *evidence.doubts], name)
    return {
        "log_evidence": evidence.log_evidence,
        "mcse": evidence.mcse,
        **fit.information_criteria()[["dic", "waic", "looic"]],
        "regimes": fit.regime_verdict,
        "converged": fit.converged,
    }


def _diffuse_priors(fits: Mapping[str, Fit]) -> list[Doubt]:
    """Doubts about diffuse priors, but for those that all models share, whose width cancels out."""
    diffuse = {}
    for name, fit in fits.items():
        prior = fit.estimate.prior
        labels = diffuse_parameters(prior, fit.estimate.filter)
        diffuse[name] = {
            (slot.label, slot.parameter, prior.belief(slot))
            for slot in prior.spec.free_slots
            if slot.label in labels
        }
    common = set.intersection(*diffuse.values())
    listed = [
        (", ".join(sorted(label for label, *_ in in_model - common)), name)
        for name, in_model in diffuse.items()
        if in_model - common
    ]
    return [Doubt("diffuse_prior", parameters=listed)] if listed else []
