import arviz
import matplotlib.pyplot as plt
import numpy as np
import pytest
from oracle import QUICK, TRUTH
from scipy import stats
from statsmodels.tsa.stattools import acf

import bayes_msgarch as bm

OTHERS = {"value_at_risk", "traffic_light", "prior_comparison", "predictive_checks"}
OF_A_FIT = sorted(set(bm.plots.__all__) - OTHERS)


@pytest.fixture(autouse=True)
def close_figures():
    plt.close("all")
    yield
    plt.close("all")


@pytest.fixture(scope="module")
def fixed(returns):
    return bm.MSGARCH().fix(returns.reset_index(drop=True), TRUTH)


@pytest.mark.parametrize("name", OF_A_FIT)
def test_each_plot_takes_and_returns_axes(name, fit):
    figure, ax = plt.subplots()
    assert getattr(bm.plots, name)(fit, ax=ax) is ax
    assert plt.get_fignums() == [figure.number]
    assert ax.has_data()
    assert ax.get_ylabel()
    figure.canvas.draw()
    with pytest.raises(bm.InputError, match="takes a Fit, not a MSGARCH"):
        getattr(bm.plots, name)(fit.model)


def test_the_density_has_the_levels_mass_beyond_its_mark(fixed):
    curve, var, shortfall = bm.plots.predictive_density(fixed, 0.001, "short").lines
    forecast, (x, density) = fixed.forecast(0.001, position="short"), curve.get_data()
    assert var.get_xdata()[0] == forecast["value_at_risk"].item()
    assert shortfall.get_xdata()[0] == forecast["expected_shortfall"].item()
    beyond = x > fixed.forecast(0.2, position="short")["value_at_risk"].item()
    assert np.trapezoid(density[beyond], x[beyond]) == pytest.approx(0.2, abs=0.02)


def test_news_impact_is_the_variance_equation(fixed):
    for k, line in enumerate(bm.plots.news_impact(fixed).lines):
        e, volatility = line.get_data()
        expected = (TRUTH["alpha"][k] + TRUTH["gamma"][k] * (e < 0)) * e**2
        np.testing.assert_allclose(volatility**2 - volatility.min() ** 2, expected, atol=1e-12)


def test_the_true_model_passes_its_own_residual_check(fixed):
    x, residuals = bm.plots.residual_quantiles(fixed).lines[0].get_data()
    np.testing.assert_allclose(np.polyfit(x, residuals, 1), [1, 0], atol=0.1)


@pytest.mark.filterwarnings("ignore::bayes_msgarch.ConvergenceWarning")
def test_violations_are_ringed_and_names_stay_text(returns):
    result = bm.backtest(
        {"_$x^$": bm.MSGARCH(1), "<b>": bm.MSGARCH(1, "garch")}, returns, 200, refit=None, **QUICK
    )
    ax = bm.plots.value_at_risk(result, 0.95)
    ax.figure.canvas.draw()
    own = result.forecasts.sel(model="<b>", level=0.05)
    np.testing.assert_array_equal(
        ax.collections[-1].get_offsets()[:, 1], own["returns"][own["violation"]]
    )
    assert len(ax.get_legend().get_texts()) == 3
    assert "&lt;b&gt;" in result._repr_html_()
    with pytest.raises(bm.InputError, match="has the levels"):
        bm.plots.value_at_risk(result, 0.1)


@pytest.mark.parametrize("name", ["plot_trace", "plot_energy", "plot_forest"])
@pytest.mark.filterwarnings("ignore:::arviz")
def test_arvizs_own_plots_work(name, fit):
    getattr(arviz, name)(fit.idata)
    assert any(ax.has_data() for ax in plt.gcf().axes)


def test_a_model_shows_its_priors():
    model = bm.MSGARCH(priors=bm.Priors("weak", omega=[None, {"mu": 2, "upper": 9}]))
    for shown in (str(model), model._repr_html_()):
        for part in (
            "Normal(mu=0, sigma=0.5 s²)",
            "Normal(mu=2, sigma=0.5 s², upper=9)",
            "0 to 100 s²",
            "Dirichlet(1, 10)",
        ):
            assert part in shown


def test_the_traffic_light_counts_the_last_250_days(returns):
    result = bm.backtest(bm.EWMA(), returns, 400, position="both", horizon=[2, 1])
    table = result.traffic_light()["violations"].loc["ewma"]
    for line, position in zip(bm.plots.traffic_light(result).lines, ("long", "short"), strict=True):
        assert line.get_ydata()[249:].tolist() == table.loc[position].tolist()
    long, short = bm.plots.value_at_risk(result, 0.05, horizon=2).lines
    np.testing.assert_allclose(long.get_ydata(), -short.get_ydata())
    assert len(long.get_ydata()) == 399


def test_the_plotted_autocorrelations_are_statsmodels(fit):
    scores = stats.norm.ppf(fit.pit())
    ax = bm.plots.residual_autocorrelation(fit)
    heights = np.array([bar.get_height() for bar in ax.patches if hasattr(bar, "get_height")])
    for series in (scores, scores**2):
        for value in acf(series, nlags=10)[1:]:
            assert np.isclose(heights, value).any()
