from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from regressor_oracle import bars_of, market
from user import main

import bayes_msgarch as bm
from bayes_msgarch import InputError

ML = "--distribution normal --mean zero --sampler ml --seed 0 --quiet"
STUDY = """
[data]
source = "bars.csv"
ranges = true
[sampling]
sampler = "ml"
[models.ranges]
regimes = 1
variance = "tgarch"
distribution = "normal"
variance_regressors = ["fall", "rise"]
[models.ewma]
kind = "ewma"
[windows.late]
test_size = 20
refit = "none"
"""


@pytest.fixture
def data(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    returns, table = market(400, np.random.default_rng(0))
    bars_of(returns, table).to_csv("bars.csv")
    return returns[1:], table[1:]


def run(line):
    return main(line.split())


def test_the_vendors_file_is_all_that_is_needed(data):
    returns, _ = data
    bars = bm.read_bars("bars.csv")
    table = bm.range_measures(bars)
    assert run(f"fit bars.csv --ranges --end {returns.index[-4].date()} -o fit.nc {ML}") == 0
    assert run("update fit.nc bars.csv --ranges -o risk.csv --quiet") == 0
    fit = bm.load("fit.nc")
    assert fit.model.variance_regressors == ("fall", "parkinson")
    expected = fit.model.fit_ml(returns, exogenous=table).forecast()["value_at_risk"][0]
    np.testing.assert_allclose(pd.read_csv("risk.csv")["value_at_risk"], expected, rtol=1e-3)

    assert run(f"backtest bars.csv --ranges --test-size 20 --refit none -o test.nc {ML}") == 0
    result = bm.backtest(fit.model, returns, 20, refit=None, exogenous=table, sampler="ml")
    risks = (x.forecasts["value_at_risk"] for x in (bm.load("test.nc"), result))
    np.testing.assert_allclose(*risks, rtol=1e-3)


def test_ranges_go_with_other_regressors_and_their_future(data):
    returns, _ = data
    dates = pd.bdate_range(returns.index[0], periods=410)
    pd.DataFrame({"event": 1 * (np.arange(410) % 7 == 0)}, dates).to_csv("events.csv")
    model = "--variance-regressors fall,event --mean-regressors rise --in-mean volatility"
    assert run(f"fit bars.csv --ranges {model} --exogenous events.csv -o fit.nc {ML}") == 0
    assert run("forecast fit.nc --horizon 9 --paths 20000 --future events.csv -o risk.csv") == 0
    fit = bm.load("fit.nc")
    assert {"variance_event[0]", "mean_rise", "kappa"} <= set(fit.summary().index)
    future = {"event": 1 * (np.arange(399, 407) % 7 == 0)}
    expected = fit.forecast(horizon=9, paths=20_000, future=future)["value_at_risk"][0]
    np.testing.assert_allclose(pd.read_csv("risk.csv")["value_at_risk"], expected, rtol=1e-5)


@pytest.mark.filterwarnings("ignore::bayes_msgarch.DataWarning")
@pytest.mark.filterwarnings("ignore::bayes_msgarch.ConvergenceWarning")
def test_flags_take_the_place_of_the_recommended_options(data):
    def model(flags):
        assert run(f"fit bars.csv --ranges {flags} --starts 1 -o fit.nc {ML}") == 0
        return bm.load("fit.nc").model

    assert model("").regimes == 1
    assert model("--switching level").regimes == 2
    assert model("--variance gjr").variance_regressors == ("fall_squared", "parkinson_squared")


def test_ranges_that_cannot_be_used_are_refused(data, capsys):
    pd.read_csv("bars.csv")[["Date", "Close"]].to_csv("closes.csv", index=False)
    assert run("fit closes.csv --ranges") != 0
    assert "high" in capsys.readouterr().err
    assert run("fit bars.csv --ranges --variance-regressors vix") != 0
    assert "uses no range measure" in capsys.readouterr().err


def test_a_study_reads_the_ranges(data):
    Path("study.toml").write_text(STUDY)
    returns, table = data
    folder = bm.run_study("study.toml", workers=1, progressbar=False)
    saved = bm.load(folder / "backtest_late.nc")
    options = {"refit": None, "exogenous": table, "sampler": "ml", "random_seed": 1}
    direct = bm.backtest(saved.models, returns, 20, **options)
    risks = (x.forecasts["value_at_risk"] for x in (saved, direct))
    np.testing.assert_allclose(*risks, rtol=1e-3)
    Path("study.toml").write_text(STUDY.replace("ranges = true", ""))
    with pytest.raises(InputError, match="Set ranges = true"):
        bm.run_study("study.toml")


@pytest.mark.slow
def test_a_report_and_a_study_run_on_the_vendors_file(data):
    assert run(f"report bars.csv --ranges --test-size 30 --refit none -o page.html {ML}") == 0
    assert "range in the variance" in Path("page.html").read_text(encoding="utf-8")
    model = bm.MSGARCH(1, "tgarch", "normal", variance_regressors=["rise"])
    page = bm.write_report("bars.csv", "own.html", model, refit=None, sampler="ml")
    assert "high in the variance" in page.read_text(encoding="utf-8")
    Path("study.toml").write_text(STUDY)
    assert run("run study.toml -o out --workers 1 --quiet") == 0
    assert set(pd.read_csv("out/backtest_late.csv")["model"]) == {"ranges", "ewma"}
