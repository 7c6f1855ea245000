"""A study's choice among its models by AIC and BIC, at each one's maximum likelihood."""

from __future__ import annotations

from collections.abc import Mapping

import pandas as pd

from ..document.parts import Caution, Heading, Part
from ..fit import Fit
from .folder import Folder

_CRITERIA = ["aic", "bic"]


def criteria_table(fits: Mapping[str, Fit]) -> pd.DataFrame:
    rows = {}
    for name, fit in fits.items():
        days = len(fit.returns) - fit.estimate.definition.spec.unscored
        own = {"aic": fit.aic, "bic": fit.bic}
        rows[name] = {
            "loglik": fit.loglik,
            **own,
            **{f"{x}_per_day": y / days for x, y in own.items()},
        }
        rows[name] |= {"days": days, "converged": bool(fit.converged)}
    return pd.DataFrame.from_dict(rows, "index").rename_axis("model")


def chosen(table: pd.DataFrame) -> pd.Series:
    """By the figures per day, as a model may leave its first returns unscored."""
    return table[[f"{x}_per_day" for x in _CRITERIA]].idxmin().set_axis(_CRITERIA)


def selection_page(table: pd.DataFrame, folder: Folder) -> list[Part]:
    folder.write_table("criteria.csv", table)
    best = chosen(table)
    unsure = table.index[~table["converged"]]
    return [
        Heading("Choice of model"),
        (
            f"By maximum likelihood on all the data, AIC chooses {best['aic']} and BIC chooses "
            f"{best['bic']}. Lower is better."
        ),
        *(Caution(f"The search for {x} ended at no clear maximum.") for x in unsure),
        (table.round(4).astype(str)),
    ]


def selection_overview(tables: Mapping[str, pd.DataFrame], folder: Folder) -> list[Part]:
    folder.write_table("criteria.csv", pd.concat(tables, names=["series"]))
    choices = pd.DataFrame({name: chosen(x) for name, x in tables.items()}).T
    return [Heading("Choice of model"), (choices.rename_axis("series"))]
