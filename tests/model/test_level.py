"""The level rule, beyond its likelihood."""

import numpy as np
import pandas as pd
import pytest
from oracle import level_paths
from scipy import stats

import bayes_msgarch as bm
from bayes_msgarch import InputError

MODEL = bm.MSGARCH(2, "gjr", "normal", "level", priors="persistent")
TRUTH = {
    "level": [0.5, 3.0],
    "alpha": 0.03,
    "gamma": 0.14,
    "beta": 0.7,
    "transition": [[0.995, 0.005], [0.01, 0.99]],
}


@pytest.fixture(scope="module")
def series():
    returns, _ = level_paths(TRUTH, 1.0, [1.0, 0.0], (1, 2500), np.random.default_rng(0))
    return pd.Series(returns[0], pd.bdate_range("2010-01-04", periods=2500, name="date"))


def test_one_regime_is_the_plain_model(returns):
    values = {"alpha": 0.05, "gamma": 0.1, "beta": 0.8}
    plain = bm.MSGARCH(1, "gjr", "normal").fix(returns, values | {"omega": 0.2})
    level = bm.MSGARCH(1, "gjr", "normal", "level").fix(returns, values | {"level": 2.0})
    assert level.loglik == pytest.approx(plain.loglik, abs=1e-9)
    pd.testing.assert_frame_equal(level.variance_forecast(5), plain.variance_forecast(5))


def test_forecasts_agree_with_a_plain_simulation(series):
    fit = MODEL.fix(series, TRUTH | {"transition": [[0.9, 0.1], [0.2, 0.8]]})
    state = fit.estimate.filter.summary
    values = {name: x[0] for name, x in fit.estimate.filter.draws.items()}
    q = state["next_variance"][0, 0] / TRUTH["level"][0]
    returns, variances = level_paths(
        values, q, state["next_predicted"][0], (50_000, 10), np.random.default_rng(1)
    )
    found = fit.variance_forecast(10, paths=50_000)
    error = np.hypot(found["mcse"], stats.sem(variances))
    assert (np.abs(found["variance"] - variances.mean(axis=0)) < 4.5 * error).all()
    risk = fit.forecast(0.05, 10, paths=50_000)["value_at_risk"].item()
    share = np.mean(returns.sum(axis=1) < risk)
    assert share == pytest.approx(0.05, abs=4.5 * np.sqrt(2 * 0.05 * 0.95 / 50_000))


def test_a_shock_reaches_both_regimes_through_the_shared_process(series):
    fit = MODEL.fix(series, TRUTH | {"transition": [[0.6, 0.4], [0.4, 0.6]]})
    chances = fit.estimate.filter.summary["next_predicted"][0]
    level = np.array(TRUTH["level"])
    expected = np.array([0.03, 0.17]) * (chances @ level) * (chances @ (1 / level))
    found = fit.impulse_response(2, paths=100_000)["response"].sel(horizon=1)
    np.testing.assert_allclose(found, expected, rtol=0.015)  # the regimes' draw errs by 0.25%


@pytest.mark.slow
def test_a_fit_recovers_the_truth_and_survives_a_file(series, tmp_path):
    fit = MODEL.fit(series, draws=300, tune=300, max_draws=1200, random_seed=1, progressbar=False)
    assert fit.converged
    for name, true in TRUTH.items():
        draws = fit.estimate.filter.draws[name]
        assert (np.abs(draws.mean(axis=0) - true) < 3.5 * draws.std(axis=0)).all(), name
    fit.save(tmp_path / "fit.nc")
    loaded = bm.load(tmp_path / "fit.nc")
    assert loaded.model == MODEL
    assert loaded.loglik == fit.loglik


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ({"variance": ["garch", "gjr"]}, "one variance process"),
        ({"explosive": True}, "never settles"),
        ({"shared": ["level"]}, "tells the regimes apart"),
        ({"fixed": {"omega": 0.1}}, "omega"),
        ({"priors": bm.Priors(omega={"sigma": 1})}, "does not have"),
    ],
)
def test_what_has_no_meaning_is_refused(options, reason, no_compiling):
    with pytest.raises(InputError, match=reason):
        bm.MSGARCH(switching="level", **options)
