"""A study's impulse responses, for fitted models and for simulated cases."""

from __future__ import annotations

import pandas as pd
from matplotlib.figure import Figure

from ..document.parts import Heading, Part
from ..fit import Fit
from ..report.plots import series as series_plots
from ..report.plots import tails as tail_plots
from ..report.plots.style import plain
from .file import Study
from .folder import Folder


def _tables(fits: dict[str, Fit], horizon: int, path: str, folder: Folder) -> pd.DataFrame:
    each = {name: fit.impulse_response(horizon).to_dataframe() for name, fit in fits.items()}
    folder.write_table(path, pd.concat(each, names=["model"]))
    rows = {}
    for name, found in each.items():
        response = found["response"]
        summary = fits[name].summary()["mean"]
        rows[name] = {
            f"{news} news, day {day}": response[news, day]
            for news in ("good", "bad")
            for day in sorted({1, horizon})
        }
        rows[name]["P(strictly stationary)"] = summary.get("strictly_stationary", "")
        rows[name]["converged"] = "" if fits[name].converged is None else fits[name].converged
    return pd.DataFrame(list(rows.values()), pd.Index(list(rows), name="model"))


def fitted_responses(study: Study, fits: dict[str, Fit], folder: Folder) -> list[Part]:
    columns = 2 if len(fits) == 4 else min(3, len(fits))
    rows = -(-len(fits) // columns)
    figure = Figure((4 * columns, 3.6 * rows), layout="constrained")
    for number, (name, fit) in enumerate(fits.items(), 1):
        ax = tail_plots.impulse_response(
            fit, study.horizon, ax=figure.add_subplot(rows, columns, number)
        )
        ax.set_title(plain(name), fontsize="medium", pad=24)
    picture = folder.write_figure("impulse_response.png", figure, "Impulse responses")
    tables = _tables(fits, study.horizon, "impulse_response.csv", folder)
    return [Heading("Impulse responses"), tables, picture]


def simulated_cases(study: Study, folder: Folder) -> list[Part]:
    fits = {}
    images: list[Part] = []
    for name, case in study.simulations.items():
        path = case.model.simulate(
            case.parameters,
            case.days,
            exogenous=case.exogenous,
            random_seed=study.options.random_seed,
        ).isel(path=0)
        returns = path["returns"].to_series()
        fit = case.model.fix(returns, case.parameters, exogenous=case.exogenous)
        figure = Figure((12, 6), layout="constrained")
        axes = figure.subplots(2, 2).ravel()
        series_plots.line(returns, "return", axes[0])
        spread = fit.estimate.filter.spec.spread
        series_plots.line(path[spread].to_series(), spread, axes[1])
        series_plots.regime_probabilities(fit, "predicted", axes[2])
        if fit.estimate.filter.spec.finite_variance and not case.model.variance_regressors:
            fits[name] = fit
            tail_plots.impulse_response(fit, study.horizon, ax=axes[3])
        picture = folder.write_figure(f"simulation_{name}.png", figure, "Simulation")
        images += [Heading(name, level=3), picture]
    tables = [_tables(fits, study.horizon, "simulated_responses.csv", folder)] if fits else []
    return [Heading("Simulated cases"), *tables, *images]
