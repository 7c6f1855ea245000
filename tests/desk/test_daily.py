"""`update` for a folder of saved fits."""

import json
import os
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
import pytest
from oracle import TRUTH
from regressor_oracle import bars_of, market
from user import groups_of, main

import bayes_msgarch as bm

pytestmark = pytest.mark.filterwarnings(
    "always::bayes_msgarch.DataWarning", "always::bayes_msgarch.ConvergenceWarning"
)
STORED = Path(__file__).parents[1] / "stored"
GARCH = {"omega": 0.05, "alpha": 0.05, "beta": 0.9}
PLAIN = bm.MSGARCH(1, "garch", "normal")


def prices_of(returns):
    return (100 * np.exp(returns.cumsum() / 100)).rename("close")


def contents():
    return {path.name: path.read_bytes() for path in Path("fits").glob("[!.]*") if path.is_file()}


def table():
    rows = pd.read_csv("today.csv", index_col="fit", keep_default_na=False, na_values=[""])
    return rows[rows["level"] == rows["level"].iloc[0]]


@pytest.fixture(scope="module")
def sampled(returns):
    return bm.MSGARCH(1).fit(returns[1:-2], random_seed=1, progressbar=False)


@pytest.fixture
def add(returns, tmp_path, monkeypatch):
    """Adds a series, whose fit lacks the last two days."""
    monkeypatch.chdir(tmp_path)
    Path("fits").mkdir()
    Path("prices").mkdir()

    def add(name, fit=None, series=returns):
        (fit or PLAIN.fix(series[1:-2], GARCH)).save(f"fits/{name}.nc")
        prices_of(series).to_csv(f"prices/{name}.csv")

    return add


@pytest.fixture
def run(add, capsys):
    def run(more="", prices="prices", where="--workers 1"):
        code = main(f"update fits {prices} {where} -o today.csv {more}".split())
        return code, *capsys.readouterr()

    return run


def test_each_fit_gets_what_the_command_gives_it_alone(add, run, sampled, returns, capsys):
    add("a", sampled)
    add("b", bm.MSGARCH().fix(-returns[1:-2], TRUTH), -returns)
    shutil.copytree("fits", "alone")
    risk = "--levels 0.975 0.01 --position short"
    code, out, err = run(f"{risk} -o today.json")
    assert (code, err) == (0, "")
    assert out.startswith("In order: 2 of 2 fits. Files: 2 updated, 0 refitted, 0 left")
    rows = pd.read_csv("today.csv", index_col="fit")
    for name in "ab":
        assert main(f"update alone/{name}.nc prices/{name}.csv {risk} -o one.csv".split()) == 0
        alone = pd.read_csv("one.csv")
        shared = alone.columns.intersection(rows.columns).drop("converged")
        assert len(shared) == 13
        pd.testing.assert_frame_equal(rows.loc[name, shared].reset_index(drop=True), alone[shared])
        ours, theirs = (bm.load(f"{folder}/{name}.nc") for folder in ("fits", "alone"))
        assert ours.model == theirs.model
        ours, theirs = groups_of(ours.idata), groups_of(theirs.idata)
        assert set(ours) == set(theirs)
        assert all(ours[group].identical(x) for group, x in theirs.items())
        line = next(x for x in out.splitlines() if x.startswith(f"{name} ")).split()
        assert line[1:5] == ["ok", "2", alone["time"][0], f"{alone['value_at_risk'][0]:.4g}"]
    written = json.loads(Path("today.json").read_text())["results"]
    assert [x["value_at_risk"] for x in written] == pytest.approx(rows["value_at_risk"].tolist())


def test_running_it_twice_changes_nothing(add, run, sampled):
    add("a", sampled)
    run()
    first = table()
    saved = contents()
    written_at = Path("fits/a.npz").stat().st_mtime_ns
    assert run("--full --end 2017-04-21")[0] == 0
    assert (contents(), Path("fits/a.npz").stat().st_mtime_ns) == (saved, written_at)
    assert table().loc["a", ["change", "new_returns"]].tolist() == ["none", 0]
    assert table()["value_at_risk"].equals(first["value_at_risk"])


def test_each_bad_file_fails_alone_and_is_left_as_it_was(add, run, returns):
    reasons = {
        "cut": "fits/cut.nc is damaged",
        "text": "fits/text.nc is damaged",
        "backtest": "holds a backtest",
        "unpriced": "no file of prices named 'unpriced'",
        "twice": "both twice.csv and twice.txt",
        "revised": "disagree with the fit's",
        "garbled": "prices/garbled.csv",
        "future": "dated 2199-01-02, in the future",
        "folder": "is not a file",
    }
    for name in (*reasons, "good"):
        add(name)
    Path("fits/cut.nc").write_bytes(contents()["cut.nc"][:9000])
    Path("fits/text.nc").write_text("date,close\n")
    shutil.copy(STORED / "format3-pymc5-backtest.nc", "fits/backtest.nc")
    Path("prices/unpriced.csv").unlink()
    shutil.copy("prices/twice.csv", "prices/twice.txt")
    prices_of(returns.mask(returns.index == returns.index[300], 3)).to_csv("prices/revised.csv")
    Path("prices/garbled.csv").write_text("<html>Service unavailable</html>")
    with open("prices/future.csv", "a") as file:
        file.write(f"2199-01-02,{prices_of(returns).iloc[-1] * 1.01}\n")
    Path("fits/folder.nc").unlink()
    Path("fits/folder.nc").mkdir()
    Path("fits/._good.nc").write_text("a Mac's note")
    before = contents()

    code, out, err = run()
    rows = table()
    assert code == 1
    assert out.startswith("In order: 1 of 10 fits; 9 FAILED.")
    assert rows.loc["good", ["status", "new_returns"]].tolist() == ["ok", 2]
    assert {name for name, _ in contents().items() ^ before.items()} == {"good.nc", "good.npz"}
    for name, reason in reasons.items():
        assert rows.loc[name, "status"] == "failed"
        assert reason in rows.loc[name, "reason"].replace(os.sep, "/")
        assert np.isnan(rows.loc[name, "value_at_risk"])
        assert rows.loc[name, "reason"] in next(x for x in out.splitlines() if x.startswith(name))
        assert f"warning: {name}: {rows.loc[name, 'reason']}" in err


def test_a_run_in_which_all_fail_still_has_its_table(add, run):
    add("a")
    Path("prices/a.csv").unlink()
    assert run("--full -o today.json")[0] == 1
    assert table()["status"].tolist() == ["failed"]


@pytest.mark.parametrize("fault", ["disk", "another writer", "bug"])
def test_a_fault_on_the_way_leaves_the_file_whole(fault, add, run, monkeypatch):
    add("a")
    add("b")
    expected = contents()["a.nc"] + (b"new" if fault == "another writer" else b"")
    update, write_bytes = bm.Fit.update, Path.write_bytes

    def faulty(fit, returns, **options):
        is_faulty = returns.name == "a"
        if is_faulty and fault == "bug":
            raise ZeroDivisionError("by zero")
        if is_faulty and fault == "another writer":
            write_bytes(Path("fits/a.nc"), expected)
        monkeypatch.setattr(
            Path, "write_bytes", half if is_faulty and fault == "disk" else write_bytes
        )
        return update(fit, returns, **options)

    def half(path, content):
        write_bytes(path, content[:100])
        raise OSError(28, "full")

    monkeypatch.setattr(bm.Fit, "update", faulty)
    assert run()[0] == 1
    assert table()["status"].tolist() == ["failed", "ok"]
    said = {"disk": "No space", "another writer": "was changed", "bug": "ZeroDivisionError"}
    assert said[fault] in table().loc["a", "reason"]
    assert (contents()["a.nc"], len(contents())) == (expected, 2)


def test_stale_prices_are_flagged_but_a_holiday_or_a_longer_step_is_not(add, run, returns):
    easter = returns[:"2016-03-25"]  # ends on Good Friday, when New York is shut
    add("fresh", series=easter)
    add("late", series=easter[:-1])
    add("shut", PLAIN.fix(easter[1:-3], GARCH).update(easter[-3:-2], calendar="XNYS"), easter[:-1])
    add("weekly", series=easter[easter.index.day_of_week == 2])
    add("frozen", series=easter.mask(easter.index >= easter.index[-3], 0))
    add("undated", series=easter.reset_index(drop=True))
    prices_of(easter).to_csv("prices/undated.csv", index=False)
    assert run("-o today.json")[0] == 1
    rows = table()
    assert rows["status"].to_dict() == dict.fromkeys(rows.index, "ok") | {
        "late": "stale",
        "frozen": "stale",
    }
    assert "end on 2016-03-24, and the run is for 2016-03-25" in rows.loc["late", "reason"]
    assert rows.loc["late", "change"] == "updated"
    assert rows["value_at_risk"].notna().all()


def test_end_names_the_day_that_every_series_must_have_reached(add, run, returns):
    add("a")
    days = [str(day.date()) for day in returns.index[-2:]]
    assert run(f"--end {days[0]}")[0] == 0
    assert table().loc["a", ["new_returns", "time"]].tolist() == [1, days[1]]
    assert run(f"--end {(returns.index[-1] + pd.offsets.BDay()).date()}")[0] == 1
    assert table().loc["a", "status"] == "stale"
    assert run(f"--end {days[0]}")[0] == 1
    assert table().loc["a", "status"] == "misdated"


def test_a_fit_from_the_future_makes_no_other_look_old(add, run, returns):
    add("a")
    add("b", series=returns.set_axis(pd.bdate_range("2190-01-04", periods=len(returns))))
    run()
    assert table()["status"].tolist() == ["ok", "misdated"]


def test_a_refit_that_does_not_converge_is_flagged_until_it_does(add, run, sampled):
    add("a", sampled)
    for more, change in (("--refit --draws 30 --tune 60 --seed 1", "refitted"), ("", "none")):
        code, out, err = run(f"{more} --end 2017-04-21")
        row = table().loc["a"]
        assert (code, row["status"], row["change"]) == (1, "not converged", change)
        assert "after 30 draws each" in row["reason"]
        assert "1 NOT CONVERGED" in out
        assert err.count("a: The chains have not converged") == 1
    assert run("--refit --draws 1000 --tune 600 --end 2017-04-21")[0] == 0


def test_warnings_stay_with_their_series(add, run, returns):
    for name in "abc":
        add(name, PLAIN.fix(returns[1:-40], GARCH))
    for name in "ac":
        prices_of(returns)[-20:].to_csv(f"prices/{name}.csv")
    code, out, err = run("--confirm")
    warned = table()["warnings"].fillna("").str.contains("missing from the update")
    assert (code, warned.tolist()) == (0, [True, False, True])
    assert out.count("See its warning.") == 2
    assert [err.count(f"warning: {name}: The fit ends") for name in "abc"] == [1, 0, 1]


def test_a_wide_table_gives_what_a_folder_does(add, run, returns):
    add("GSPC")
    add("brk-b", series=-returns[50:])
    add("absent")
    shutil.copytree("fits", "again")
    shutil.copytree("fits", "python")
    run()
    expected = table()["value_at_risk"].drop("absent")
    shutil.copytree("again", "fits", dirs_exist_ok=True)
    columns = {"^GSPC": returns, "BRK/B": -returns[50:], "other": 2 * returns}
    wide = pd.DataFrame({name: prices_of(x) for name, x in columns.items()})
    wide.to_csv("wide.csv", sep=";", decimal=",")
    assert run(prices="wide.csv")[0] == 1
    assert "No column of wide.csv is named 'absent'" in table().loc["absent", "reason"]
    pd.testing.assert_series_equal(table()["value_at_risk"].drop("absent"), expected)
    with pytest.warns(bm.DataWarning, match="absent: No column of the table"):
        found = bm.update_fits("python", wide, levels=0.01, workers=1, progressbar=False)
    np.testing.assert_allclose(found["value_at_risk"].dropna(), expected)


def test_files_are_matched_as_for_a_book_and_read_with_the_options(add, run, returns):
    add("BRK.B")
    add("r")
    Path("prices/BRK.B.csv").unlink()
    two = pd.DataFrame({"x": 1 + prices_of(returns), "y": prices_of(returns)})
    two.to_csv("prices/brk-b.csv.gz")
    two.to_csv("prices/r.csv")
    assert run()[0] == 1
    assert run("--column y")[0] == 0
    assert table()["new_returns"].tolist() == [2, 2]


@pytest.mark.parametrize("exogenous", ["shared.csv", "own"])
def test_each_fit_takes_the_ranges_and_regressors_that_it_uses(exogenous, add, run):
    returns, measures = market(300, np.random.default_rng(0))
    bars_of(returns, measures).to_csv("bars.csv")
    bars = bm.read_bars("bars.csv")
    returns = bm.log_returns(bars["close"])
    known = bm.range_measures(bars).assign(vix=np.linspace(1, 2, len(returns)))
    Path("own").mkdir()
    for path in ("shared.csv", "own/vix.csv", "own/both.csv"):
        known[["vix"]].to_csv(path)
    expected = {}
    for name, columns in {
        "plain": [],
        "fall": ["fall"],
        "vix": ["vix"],
        "both": ["fall", "vix"],
    }.items():
        model = bm.MSGARCH(1, "garch", "normal", variance_regressors=columns)
        given = GARCH | {f"variance_{x}": 0.02 for x in columns}
        used = known if columns else None
        model.fix(returns[:-2], given, exogenous=used[:-2] if columns else None).save(
            f"fits/{name}.nc"
        )
        shutil.copy("bars.csv", f"prices/{name}.csv")
        expected[name] = (
            model.fix(returns, given, exogenous=used).forecast(0.01)["value_at_risk"].item()
        )
    assert run(f"--exogenous {exogenous}")[0] == 0
    assert table()["value_at_risk"].to_dict() == pytest.approx(expected)

    pd.DataFrame(dict.fromkeys(expected, bars["close"])).to_csv("wide.csv")
    run(f"--exogenous {exogenous} --end {bars.index[-1].date()}", "wide.csv")
    assert table()["status"].tolist() == ["failed", "failed", "ok", "ok"]
    assert "a table of closes has none" in table().loc["fall", "reason"]


def test_a_stable_law_has_a_scale_in_place_of_a_volatility(add, run, returns):
    add("a")
    add("b", bm.MSGARCH(1, "garch", "stable").fix(returns[1:-2], GARCH | {"stability": 1.9}))
    assert run()[0] == 0
    assert table()[["volatility", "scale"]].notna().values.tolist() == [[1, 0], [0, 1]]


def test_names_stay_text(add, run):
    names = ["=1+1", "007", "Zürich 日本", *["caf\udce9"] * (sys.platform == "linux")]
    for name in names:
        add("new")
        Path("fits/new.nc").rename(f"fits/{name}.nc")
        Path("prices/new.csv").rename(f"prices/{name}.csv")
    assert run("-o today.json")[0] == 0
    assert {"'=1+1", "007", "Zürich 日本"} <= set(table().index)
    written = json.loads(Path("today.json").read_text(encoding="utf-8"))["results"]
    assert "=1+1" in {x["fit"] for x in written}


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("fits prices -o new.nc", "copy the folder first"),
        ("fits prices -o new.txt", "must end in"),
        ("fits prices -o prices/a.csv", "would overwrite"),
        ("fits wide.csv -o wide.csv", "would overwrite"),
        ("fits prices --exogenous wide.csv -o wide.csv", "would overwrite"),
        ("fits prices --ranges", "Leave --ranges out"),
        ("fits wide.csv --column a", "leave column out"),
        ("fits nowhere", "no file or folder nowhere"),
        ("fits prices --exogenous nowhere", "nowhere: Cannot read it"),
        ("prices prices", "holds no saved fits"),
        ("fits prices --end 31/01/2020", "not a date"),
        ("fits prices --levels 5", "A level is"),
        ("fits prices --position both", "Unknown position"),
        ("fits prices --calendar XXXX", "Unknown calendar"),
        ("fits prices --draws 1", "at least 8"),
        ("fits prices --cores 0", "at least 1"),
        ("fits prices --date-order x", "Unknown date_order"),
        ("fits prices --workers 0", "at least 1"),
        ("fits prices --workers 2 --scheduler x", "leave it out"),
        ("fits/a.nc prices/a.csv --workers 2", "is for a folder of fits"),
    ],
)
def test_what_is_wrong_for_all_is_refused_before_any(line, message, add, returns, capsys):
    add("a")
    prices_of(returns).rename("a").to_csv("wide.csv")
    before = contents()
    assert main(["update", *line.split()]) == 2
    assert message in capsys.readouterr().err
    assert contents() == before


def test_a_fit_that_was_put_there_is_taken_over_and_found_under_its_name(add, run, returns):
    add("a")
    Path("fits/a.nc").chmod(0o640)
    assert run()[0] == 0
    assert list(contents()) == ["a.npz"]
    assert len(bm.load("fits/a.nc").returns) == len(returns) - 1
    if sys.platform != "win32":
        assert Path("fits/a.npz").stat().st_mode & 0o777 == 0o640

    other = PLAIN.fix(returns[1:-1], GARCH | {"omega": 0.5})
    other.save("fits/a.nc")
    assert run()[0] == 0
    assert list(contents()) == ["a.npz"]
    expected = other.update(returns).forecast(0.01)["value_at_risk"].item()
    assert table().loc["a", "value_at_risk"] == pytest.approx(expected)


def start(*more):
    command = [sys.executable, "-m", "bayes_msgarch", "update", "fits", "prices", *more]
    restore = {"preexec_fn": lambda: signal.signal(signal.SIGINT, signal.default_int_handler)}
    return psutil.Popen(command, stderr=subprocess.PIPE, stdout=subprocess.DEVNULL, **restore)


def wait_for_the_first(started):
    while started.poll() is None and not Path("fits/s00.npz").exists():
        time.sleep(0.01)


@pytest.fixture
def sixteen(add, sampled):
    """Adds so many fits, and gives a check that each has had the morning exactly once."""
    for number in range(16):
        add(f"s{number:02}", sampled)

    def check():
        fits = bm.load("fits")
        assert {len(x.returns) for x in fits.values()} == {len(sampled.returns) + 2}

        assert sorted(contents()) == [f"s{number:02}.npz" for number in range(16)]
        issued = fits.record().xs(0.01, level="level")["value_at_risk"]
        assert (len(issued), issued.nunique()) == (16, 1)

    return check


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="sends a POSIX signal")
def test_two_runs_at_once_both_end_well_and_issue_each_forecast_once(sixteen):
    runs = [start("--workers=1", "--end=2017-04-21", "-o", f"{name}.csv") for name in "ab"]
    assert [(x.communicate(timeout=240)[1], x.returncode) for x in runs] == [(b"", 0)] * 2
    sixteen()
    changes = sorted(set(pd.read_csv(f"{name}.csv")["change"]).pop() for name in "ab")
    assert changes == ["none", "updated"]


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="sends a POSIX signal")
def test_a_killed_worker_costs_nothing(sixteen):
    started = start("--workers=2")
    wait_for_the_first(started)
    max(started.children(), key=lambda x: x.memory_info().rss).kill()
    started.communicate(timeout=240)
    assert started.returncode == 0
    sixteen()


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="sends a POSIX signal")
def test_a_killed_run_leaves_no_workers_and_the_next_one_finishes_it(sixteen, run):
    started = start("--workers=2")
    wait_for_the_first(started)
    started.kill()
    started.wait()
    started.communicate(timeout=60)  # which ends only when the workers have
    assert run()[0] == 0
    sixteen()


@pytest.mark.slow
def test_a_cluster_needs_no_shared_disk_and_gives_the_same_table(add, run, sampled, tmp_path):
    import distributed

    add("a", sampled)
    add("b")
    add("c")
    Path("prices/c.csv").write_text("nothing")
    shutil.copytree("fits", "kept")
    run()
    expected = table()
    shutil.rmtree("fits")
    shutil.copytree("kept", "fits")
    local = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_port": 0}
    with distributed.LocalCluster(n_workers=1, threads_per_worker=2, **local) as cluster:
        with distributed.Client(cluster) as client:
            client.run(os.chdir, tmp_path / "kept")  # where our paths lead nowhere
        assert run(where=f"--scheduler {cluster.scheduler_address}")[0] == 1
    pd.testing.assert_frame_equal(table(), expected)
    assert len(bm.load("fits/a.nc").returns) == len(sampled.returns) + 2


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="sends a POSIX signal")
def test_ctrl_c_leaves_whole_files_and_no_workers_and_a_second_run_goes_on(sixteen, run):
    started = start("--workers=2")
    wait_for_the_first(started)
    workers = started.children(recursive=True)
    started.send_signal(signal.SIGINT)
    error = started.communicate(timeout=120)[1].decode()
    assert (started.returncode, error) == (130, "bayes-msgarch: stopped: interrupted\n")
    assert workers
    _, alive = psutil.wait_procs(workers, 5)
    assert all(x.status() == psutil.STATUS_ZOMBIE for x in alive)
    assert len(bm.load("fits")) == 16
    assert run()[0] == 0
    assert set(table()["change"]) == {"none", "updated"}
    sixteen()


@pytest.mark.parametrize("fits", ["fits", "fits/a.nc"])
@pytest.mark.parametrize(
    "line",
    [
        "forecast --positions held.csv",
        "report --positions held.csv",
        "forecast --currency USD",
        "forecast --position-size 100",
    ],
)
def test_saved_fits_refuse_the_flags_of_a_book(fits, line, add, capsys):
    add("a")
    Path("held.csv").write_text("name,value\na,-100\n")
    assert main([*line.split(), "--", fits]) == 2
    assert "these are saved fits. Give the prices." in capsys.readouterr().err
