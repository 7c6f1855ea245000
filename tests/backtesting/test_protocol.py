"""A user's own forecaster is backtested like ours, and ours keep to the same protocol."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
from oracle import TRUTH
from scipy import stats

import bayes_msgarch as bm

MEASURES = ["value_at_risk", "expected_shortfall", "volatility", "pit"]
RUN = {"levels": 0.05, "position": "both", "random_seed": 1, "progressbar": False}


@dataclass
class OnlyTheProtocol:
    fit: object


class Student:
    """Its scale is the last return's size, so any look ahead would show."""

    def __init__(self):
        self.windows = []

    def fit(self, returns):
        self.windows.append((returns.index[0], returns.index[-1]))
        return self.update(returns)

    def update(self, new_returns):
        self.scale = 1 + abs(new_returns.iloc[-1])
        return self

    def predictive(self, horizon):
        return stats.t(3, 0.1, self.scale * horizon**0.5)


@pytest.mark.parametrize("ours", [bm.EWMA(0.9), bm.HistoricalSimulation(60)], ids=str)
def test_a_baseline_gives_the_same_through_the_protocol(ours, returns):
    assert isinstance(ours, bm.Forecaster)
    models = {"ours": ours, "theirs": OnlyTheProtocol(ours.fit)}
    result = bm.backtest(models, returns, 12, horizon=[1, 3], paths=50_000, **RUN).forecasts
    for name in MEASURES:
        one, three = (result[name].sel(horizon=days) for days in (1, 3))
        np.testing.assert_allclose(one[1], one[0], rtol=1e-9)
        np.testing.assert_allclose(three[1], three[0], rtol=0.03, atol=0.01)


def test_a_model_gives_the_same_through_the_protocol(returns):
    model = bm.MSGARCH()
    assert isinstance(model, bm.Forecaster)
    assert isinstance(model.fix(returns, TRUTH), bm.FittedForecaster)
    theirs = OnlyTheProtocol(lambda window: model.fix(window, TRUTH))
    result = bm.backtest(theirs, returns, 2, 0.05, refit=None, progressbar=False).forecasts
    for day in (0, 1):
        expected = model.fix(returns[: 598 + day], TRUTH).forecast(0.05)
        for name in MEASURES[:3]:
            assert result[name][0, day].item() == pytest.approx(expected[name].item(), rel=1e-7)
    law = model.fix(returns, TRUTH).predictive()
    assert stats.kstest(law.rvs(300, random_state=0), law.cdf).pvalue > 0.01


def test_a_users_law_is_scored_pooled_ranked_and_saved(returns, tmp_path):
    own = Student()
    models = [own, bm.EWMA(), bm.Combination(["Student", "ewma"])]
    result = bm.backtest(models, returns, 30, refit=20, window="rolling", window_size=100, **RUN)
    days = returns.index
    assert own.windows[-2:] == [(days[470], days[569]), (days[490], days[589])]
    law = stats.t(3, 0.1, 1 + returns.abs().shift()[-30:])
    mine = result.forecasts.sel(model="Student", level=0.05)
    np.testing.assert_allclose(mine["value_at_risk"], [law.ppf(0.05), law.ppf(0.95)])
    np.testing.assert_allclose(mine["log_score"], law.logpdf(returns[-30:]))
    tail = stats.t(3).expect(lb=stats.t(3).ppf(0.95), conditional=True) * law.args[2].to_numpy()
    np.testing.assert_allclose(mine["expected_shortfall"], [0.1 - tail, 0.1 + tail], rtol=1e-7)
    assert result.summary()["fits"]["Student"].tolist() == [2, 2]
    assert result.compare("log_score")["log_score"].notna().all()

    result.save(tmp_path / "mine.nc")
    loaded = bm.load(tmp_path / "mine.nc")
    pd.testing.assert_frame_equal(loaded.summary(), result.summary())
    with pytest.raises(bm.InputError, match="holds no code of Student"):
        bm.backtest(loaded.models, returns, 30)


@pytest.mark.parametrize(
    ("method", "wrong", "message"),
    [
        ("update", lambda *_: None, "fit has to return an object"),
        ("predictive", lambda *_: -2.0, "Student, for 2017-04-10: predictive has to return"),
        ("predictive", lambda *_: stats.norm(0, np.nan), "no quantiles"),
        ("predictive", lambda *_: np.full(50, np.nan), "NaN or infinite"),
    ],
)
def test_a_broken_forecaster_is_named(method, wrong, message, returns, monkeypatch):
    monkeypatch.setattr(Student, method, wrong)
    with pytest.raises(bm.InputError, match=message):
        bm.backtest(Student(), returns, 10, **RUN)


def test_a_subclass_with_a_fit_of_its_own_is_backtested_by_that(returns):
    class Doubled(bm.EWMA):
        def fit(self, returns):
            return Student().fit(returns)

    class Renamed(bm.EWMA):
        pass

    models = {"ewma": bm.EWMA(), "renamed": Renamed(), "own": Doubled(), "student": Student()}
    risk = bm.backtest(models, returns, 10, **RUN).forecasts["value_at_risk"].to_numpy()
    assert np.array_equal(risk[1], risk[0])
    assert np.array_equal(risk[2], risk[3])


def test_draws_have_no_score_to_be_pooled_by(returns):
    models = {"draws": OnlyTheProtocol(bm.HistoricalSimulation().fit), "ewma": bm.EWMA()}
    with pytest.raises(bm.InputError, match="draws cannot be a member"):
        bm.backtest(models | {"pool": bm.Combination(list(models))}, returns, 10)
