"""`Panel`: its layouts, and its fits, updates and backtests."""

import contextlib
import os
import threading
import time
import warnings

import arviz
import numpy as np
import pandas as pd
import pytest
from regressor_oracle import desk

import bayes_msgarch as bm

QUIET = {"random_seed": 1, "progressbar": False}
QUICK = bm.AutoGARCH(1)


@pytest.fixture(scope="module")
def stocks():
    bars, events = desk(4, 300, np.random.default_rng(0))
    bars["S1"] = bars["S1"][40:]
    bars["S2"] = bars["S2"].drop(bars["S2"].index[[101, 150]])
    return bars, events


@pytest.fixture(scope="module")
def fits(stocks):
    return bm.Panel(*stocks).fit(QUICK, **QUIET)


def long_table(bars):
    return pd.concat(bars, names=["Ticker"]).reset_index()


def two_levels(bars):
    return pd.concat(bars, axis=1, names=["Ticker", "Price"], sort=True).swaplevel(axis=1)


def in_folder(bars, path):
    for name, each in bars.items():
        each.to_csv(path / f"{name}.csv")
    return path


def in_file(table, path, **options):
    writers = {".csv": table.to_csv, ".parquet": table.to_parquet, ".xlsx": table.to_excel}
    writers[path.suffix](path, **options)
    return path


LAYOUTS = {
    "folder": in_folder,
    "long": lambda x, _: long_table(x),
    "long by date": lambda x, _: long_table(x).sort_values("Date").set_index(["Date", "Ticker"]),
    "yfinance": lambda x, _: two_levels(x),
    "yfinance by ticker": lambda x, _: two_levels(x).swaplevel(axis=1),
    "yfinance csv": lambda x, path: in_file(two_levels(x), path / "a.csv"),
    "long csv": lambda x, path: in_file(long_table(x), path / "a.csv", index=False),
    "long german": lambda x, path: in_file(
        long_table(x), path / "a.csv", index=False, sep=";", decimal=",", date_format="%d.%m.%Y"
    ),
    "long parquet": lambda x, path: in_file(long_table(x), path / "a.parquet"),
    "long workbook": lambda x, path: in_file(long_table(x), path / "a.xlsx", index=False),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout_gives_the_same_returns_ranges_and_market(layout, stocks, tmp_path):
    bars, _ = stocks
    panel = bm.Panel(LAYOUTS[layout](bars, tmp_path))
    assert sorted(panel.names) == list(bars)
    for name, own in bars.items():
        found = panel.inputs(name)
        assert list(found["returns"].index) == list(own.index[1:])
        assert np.allclose(found["returns"], 100 * np.diff(np.log(own["Close"])))
        assert np.allclose(found["exogenous"]["fall"], bm.range_measures(own, quiet=True)["fall"])
        assert np.allclose(found["exogenous"]["market"], bm.market_surprise(bars, name))


def test_a_wide_table_gives_closes_and_a_long_file_gives_one_name(stocks, tmp_path):
    bars, _ = stocks
    wide = two_levels(bars)["Close"]
    for source in (wide, in_file(wide, tmp_path / "wide.csv")):
        found = bm.Panel(source).inputs("S2")
        assert np.allclose(found["returns"], bm.log_returns(bars["S2"]["Close"]))
        assert list(found["exogenous"]) == ["market"]
    path = LAYOUTS["long csv"](bars, tmp_path)
    assert np.allclose(bm.read_prices(path, name="S1", quiet=True), bars["S1"]["Close"])
    with pytest.raises(bm.InputError, match="name"):
        bm.read_prices(path)


def test_each_series_has_the_figures_of_fitting_it_alone(stocks, fits):
    together = fits.forecast(horizon=[1, 5], paths=20_000, progressbar=False)
    panel = bm.Panel(*stocks)
    for name in panel.names:
        alone = QUICK.fit(**panel.inputs(name), **QUIET).forecast(horizon=[1, 5], paths=20_000)
        for figure in ("value_at_risk", "expected_shortfall_lower"):
            assert np.array_equal(together[figure].sel(series=name), alone[figure])
    assert list(fits.summary().index.unique("series")) == panel.names


@pytest.mark.slow
def test_processes_give_the_same_figures(stocks, fits):
    other = bm.Panel(*stocks).fit(QUICK, workers=2, **QUIET)
    assert other.forecast(progressbar=False).identical(fits.forecast(progressbar=False))


@pytest.mark.slow
def test_a_cluster_gives_the_same_figures_though_a_worker_is_killed(stocks, fits, tmp_path):
    import distributed

    def kill_midway():
        while not list(tmp_path.glob("*.npz")):
            time.sleep(0.01)
        os.kill(victim, 9)

    local = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_port": 0}
    with distributed.Client(n_workers=2, threads_per_worker=1, **local) as client:
        victim = min(client.run(os.getpid).values())
        threading.Thread(target=kill_midway, daemon=True).start()
        other = bm.Panel(*stocks).fit(QUICK, folder=tmp_path, client=client, **QUIET)
        assert victim not in client.run(os.getpid, on_error="ignore").values()
    assert other.forecast(progressbar=False).identical(fits.forecast(progressbar=False))


def test_one_bad_series_fails_alone_and_a_stopped_run_goes_on(stocks, tmp_path, monkeypatch):
    bars, events = stocks
    panel = bm.Panel(bars | {"NEW": bars["S0"][-9:]}, events, market=False)
    with pytest.warns(UserWarning, match="NEW"):
        first = panel.fit(QUICK, folder=tmp_path, **QUIET)
    assert (list(first), list(first.failures)) == (list(bars), ["NEW"])
    (tmp_path / "S3.npz").unlink()
    fitted, fit = [], bm.AutoGARCH.fit

    def counted(self, returns, **options):
        fitted.append(returns.name)
        return fit(self, returns, **options)

    monkeypatch.setattr(bm.AutoGARCH, "fit", counted)
    with pytest.warns(UserWarning, match="NEW"):
        panel.fit(QUICK, folder=tmp_path, **QUIET)
    assert fitted == ["S3", "NEW"]
    assert list(bm.load(tmp_path)) == list(bars)


def test_an_update_fits_a_new_name_and_reports_one_that_has_gone(stocks):
    bars, events = stocks
    old = bm.Panel({x: bars[x] for x in ("S0", "S1", "S2")}, events, end="2019-12-20")
    newer = bm.Panel({x: bars[x] for x in ("S0", "S1", "S3")}, events)
    with pytest.warns(UserWarning, match="S2"):
        fits = old.fit(QUICK, **QUIET).update(newer, **QUIET)
    last = {name: str(x.returns.index[-1].date()) for name, x in fits.items()}
    assert last == dict.fromkeys(bars, "2019-12-31") | {"S2": "2019-12-20"}
    assert list(fits.failures) == ["S2"]


def test_a_backtest_of_each_series_is_that_of_it_alone(stocks):
    panel = bm.Panel(*stocks)
    results = panel.backtest([QUICK, bm.EWMA()], 20, refit=None, **QUIET)
    alone = bm.backtest([QUICK, bm.EWMA()], **panel.inputs("S1"), test_size=20, refit=None, **QUIET)
    risks = results.forecasts["value_at_risk"]
    assert np.array_equal(risks.sel(series="S1"), alone.forecasts["value_at_risk"])
    assert results.summary().loc["S1"].equals(alone.summary())


def test_a_prior_is_learned_over_the_panel(stocks):
    panel = bm.Panel(*stocks)
    priors = panel.learn_priors(QUICK, progressbar=False)
    assert bm.AutoGARCH(1, priors).fit(**panel.inputs("S0"), **QUIET).converged


class Deadly:
    """A forecaster that takes its process down on one series."""

    def fit(self, returns):
        if returns.name == "S1":
            os._exit(1)
        return bm.EWMA().fit(returns)


@pytest.mark.slow
@pytest.mark.parametrize("where", ["processes", "cluster"])
def test_a_series_that_kills_its_worker_fails_alone(where, stocks):
    import dask
    import distributed

    panel = bm.Panel(stocks[0], market=False)
    local = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_port": 0}
    with contextlib.ExitStack() as stack:
        options = {"workers": 2}
        if where == "cluster":
            stack.enter_context(dask.config.set({"distributed.scheduler.allowed-failures": 0}))
            client = distributed.Client(n_workers=1, threads_per_worker=2, **local)
            options = {"client": stack.enter_context(client)}
        stack.enter_context(warnings.catch_warnings(action="ignore"))
        results = panel.backtest(Deadly(), 10, **options, **QUIET)
    assert list(results) == ["S0", "S2", "S3"]
    assert "died, even when it ran alone" in results.failures["S1"]


def test_fits_are_saved_for_arviz_and_keep_any_name(stocks, tmp_path):
    bars = dict(zip(["EUR/USD", "EUR%2FUSD", "100%"], stocks[0].values(), strict=False))
    fits = bm.Panel(bars).fit(QUICK, folder=tmp_path / "desk", **QUIET)
    fits.save(tmp_path / "saved")
    assert set(bm.load(tmp_path / "desk")) == set(bm.load(tmp_path / "saved")) == set(bars)
    opened = arviz.from_netcdf(tmp_path / "saved" / "100%.nc")
    assert opened["posterior"]["beta"].equals(fits["100%"].idata["posterior"]["beta"])
