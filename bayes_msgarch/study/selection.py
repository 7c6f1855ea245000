"""A study's choice among its models, at each one's maximum likelihood."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ..backtesting.statistics.losses import VOLATILITY_LOSSES, volatility_losses
from ..document.parts import Caution, Heading, Part, dashed
from ..fit import Fit
from ..printouts import span
from .file import Study
from .folder import Folder

_CRITERIA = ["aic", "bic"]
_PER_DAY = [f"{x}_per_day" for x in _CRITERIA]
_RATIOS = (
    "lr_stat is twice the alternative's gain in log-likelihood. Rely on p. It comes from fits to "
    "series simulated from the null, if there are simulations, and is then at least 1 / "
    "(simulations + 1). Otherwise it is chi2_p, the usual chi-squared one, where that is known to "
    "hold. Even there it needs the right law, regimes that are distinct, and any AR and MA terms "
    "of the null not to cancel."
)


def criteria_table(fits: Mapping[str, Fit]) -> pd.DataFrame:
    rows = {name: _criteria(fit) for name, fit in fits.items()}
    return pd.DataFrame.from_dict(rows, "index").rename_axis("model")


def _criteria(fit: Fit) -> dict[str, Any]:
    spec = fit.estimate.definition.spec
    returns = fit.returns.to_numpy()[spec.unscored :]
    own = fit.information_criteria()
    losses = dict.fromkeys(VOLATILITY_LOSSES, np.nan)
    if spec.finite_variance:
        variance = fit.conditional_volatility()["volatility"].to_numpy()[spec.unscored :] ** 2
        losses = {x: y.mean() for x, y in volatility_losses(variance, returns**2).items()}
    return {
        "parameters": int(own["parameters"]),
        "persistence": fit.summary()["mean"].filter(regex=r"^persistence(\[|$)").max(),
        **own[["loglik", *_CRITERIA]],
        **{f"{x}_per_day": own[x] / len(returns) for x in _CRITERIA},
        **losses,
        "days": len(returns),
        "converged": bool(fit.converged),
    }


def chosen(table: pd.DataFrame) -> pd.Series:
    """By the figures per day, as a model may leave its first returns unscored."""
    return table[_PER_DAY].idxmin().set_axis(_CRITERIA)


def _ranks(table: pd.DataFrame) -> pd.DataFrame:
    scores = table[[*_PER_DAY, *VOLATILITY_LOSSES]].set_axis(
        [*_CRITERIA, *VOLATILITY_LOSSES], axis=1
    )
    scores.insert(0, "loglik", -table["loglik"] / table["days"])
    return scores.rank(method="min")


def _sample(study: Study) -> str:
    if study.selection_before is None:
        return "all the data"
    days = span(study.selection_days.index)
    return f'the data before the backtest "{study.selection_before}" ({days})'


def selection_page(study: Study, table: pd.DataFrame, folder: Folder) -> list[Part]:
    ranks = _ranks(table)
    folder.write_table("criteria.csv", table.join(ranks.add_suffix("_rank")))
    best = chosen(table)
    unsure = table.index[~table["converged"]]
    losses = list(VOLATILITY_LOSSES)
    return [
        Heading("Choice of model"),
        (
            f"By maximum likelihood on {_sample(study)}, AIC chooses {best['aic']} and BIC chooses "
            f"{best['bic']}. Lower is better. The persistence is the highest of any regime."
        ),
        *(Caution(f"The search for {x} ended at no clear maximum.") for x in unsure),
        _in_full(table.drop(columns=losses)),
        "The losses of the fitted variance, against the squared returns of the same days:",
        dashed(table[losses]),
        "The ranks, of which 1 is best:",
        dashed(ranks),
    ]


def _in_full(table: pd.DataFrame) -> pd.DataFrame:
    """The table as text, since four digits would hide the gaps between log-likelihoods."""
    return dashed(table.round(4)).astype(str)


def selection_overview(tables: Mapping[str, pd.DataFrame], folder: Folder) -> list[Part]:
    folder.write_table("criteria.csv", pd.concat(tables, names=["series"]))
    choices = pd.DataFrame({name: chosen(x) for name, x in tables.items()}).T
    return [Heading("Choice of model"), (choices.rename_axis("series"))]


def ratios_page(study: Study, rows: Mapping[str, Mapping[str, Any]], folder: Folder) -> list[Part]:
    """The likelihood-ratio tests, from the `rows` of those that did not fail."""
    by_test = {(study.ratios[x].test, study.ratios[x].model): row for x, row in rows.items()}
    table = pd.DataFrame.from_dict(by_test, "index").rename_axis(["test", "model"])
    folder.write_table("likelihood_ratios.csv", table)
    unsure = [name for name, row in rows.items() if not row["converged"]]
    shown = dashed(table.round({"lr_stat": 2, "chi2_p": 3, "p": 3}))
    for column in ("null_loglik", "alternative_loglik"):
        shown[column] = table[column].map("{:.2f}".format)
    return [
        Heading("Likelihood-ratio tests"),
        f"By maximum likelihood on {_sample(study)}. {_RATIOS}",
        *(Caution(f"A search for the test {x} ended at no clear maximum.") for x in unsure),
        shown,
    ]
