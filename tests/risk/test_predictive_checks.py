import numpy as np
import pytest
from scipy import stats
from statsmodels.tsa.stattools import acf, ccf

import bayes_msgarch as bm

NORMAL = bm.MSGARCH(1, "garch", "normal")


def test_the_observed_statistics_are_those_of_scipy_and_statsmodels(fit):
    centred = (fit.returns - fit.returns.mean()).to_numpy()
    expected = {
        "kurtosis": stats.kurtosis(centred, fisher=False),
        "autocorrelation_of_squares": acf(centred**2, nlags=10)[1:].mean(),
        "leverage": ccf(centred**2, centred, adjusted=False)[1:11].mean(),
        "worst_day": fit.returns.min(),
    }
    table = fit.predictive_checks()
    assert table["observed"].to_dict() == pytest.approx(expected)
    assert table["p_value"].between(0.01, 0.99).all()  # the model holds the true one


def test_independent_normal_replicates_have_their_known_laws(returns):
    variance = np.var(returns)
    fixed = NORMAL.fix(returns, {"omega": variance, "alpha": 0, "beta": 0})
    table = fixed.predictive_checks(2000, credible=0.8)
    worst = stats.norm.ppf(1 - np.array([0.9, 0.5, 0.1]) ** (1 / 600), scale=np.sqrt(variance))
    np.testing.assert_allclose(table.loc["worst_day", ["lower", "median", "upper"]], worst, 0.02)
    assert table.loc["kurtosis", "median"] == pytest.approx(3, abs=0.06)
    assert table.loc["leverage", "upper"] == pytest.approx(1.2816 / np.sqrt(6000), rel=0.12)


def test_a_symmetric_normal_model_fails_on_a_stock_index(sp_sample):
    fixed = NORMAL.fix(sp_sample, {"omega": 0.04, "alpha": 0.1, "beta": 0.85})
    p_values = fixed.predictive_checks(300)["p_value"]
    assert p_values["kurtosis"] < 0.02
    assert p_values["leverage"] > 0.98
    assert p_values["worst_day"] > 0.98


def test_the_group_has_a_series_for_each_draw_and_is_saved(returns, tmp_path):
    fixed = NORMAL.fix(returns, {"omega": 0.1, "alpha": 0.1, "beta": 0.8})
    series = fixed.sample_posterior_predictive(random_seed=1)["posterior_predictive"]["returns"]
    assert series.dims == ("chain", "draw", "time")
    np.testing.assert_array_equal(series["time"], fixed.idata["observed_data"]["time"])
    fixed.save(tmp_path / "fit.nc")
    loaded = bm.load(tmp_path / "fit.nc").idata["posterior_predictive"]["returns"]
    np.testing.assert_array_equal(loaded, series)


def test_the_plot_marks_the_observed_values(fit):
    axes = bm.plots.predictive_checks(fit, 100)
    marked = [ax.lines[0].get_xdata()[0] for ax in axes]
    assert marked == pytest.approx(list(fit.predictive_checks(100)["observed"]))
