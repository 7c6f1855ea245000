"""Studies of several series, on processes and on Dask; and what killing them costs."""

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
from user import main

import bayes_msgarch as bm
from bayes_msgarch.study import jobs

STUDY = """
levels = [0.05]
position = "both"
[series]
first = { end = 2016-06-30 }
second = { source = "first.csv", start = 2016-01-01 }
[sampling]
draws = 60
tune = 60
chains = 2
[models]
a = { regimes = 1, variance = "arch", distribution = "normal" }
b = { regimes = 1, variance = "garch", distribution = "normal" }
ewma = { kind = "ewma", decay = 0.9 }
pool = { kind = "combination" }
[windows.late]
test_size = 40
[output]
plot = []
rank_by = []
"""
pytestmark = pytest.mark.filterwarnings("ignore::bayes_msgarch.ConvergenceWarning")


@pytest.fixture
def study(returns, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("data").mkdir()
    (100 * np.exp(returns.cumsum() / 100)).rename("close").to_csv("data/first.csv")
    Path("study.toml").write_text(STUDY)
    return lambda output, **options: bm.run_study(
        "study.toml", output, data="data", progressbar=False, **options
    )


def table(folder):
    return Path(folder, "backtest_late.csv").read_text()


def wait_for(condition, seconds=180):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.02)
    return found


def start(line):
    command = [sys.executable, "-m", "bayes_msgarch", *line.split()]
    restore = {"preexec_fn": lambda: signal.signal(signal.SIGINT, signal.default_int_handler)}
    return psutil.Popen(command, stderr=subprocess.PIPE, stdout=subprocess.DEVNULL, **restore)


def alive(processes):
    def running(process):
        try:
            return process.status() != psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return False

    return [x for x in processes if running(x)]


@pytest.mark.slow
def test_a_seed_gives_the_same_study_on_dask(study):
    import distributed

    local = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_port": 0}
    with distributed.LocalCluster(n_workers=1, threads_per_worker=2, **local) as cluster:
        with distributed.Client(cluster) as client:
            study("client", client=client)
        shutil.copytree("client/first", "address/first")  # its fits need not be made again
        line = f"run study.toml --data data -q -o address --scheduler {cluster.scheduler_address}"
        assert main(line.split()) == 0
    assert table(study("here", workers=1)) == table("client") == table("address")

    returns = bm.read_returns("data/first.csv")["2016":]
    saved = bm.load("here/second/backtest_late.nc")
    options = {"draws": 60, "tune": 60, "chains": 2, "random_seed": 1, "progressbar": False}
    direct = bm.backtest(saved.models, returns, 40, 0.05, position="both", **options)
    assert saved.forecasts.equals(direct.forecasts)
    rows = pd.read_csv("here/backtest_late.csv", index_col=[0, 1, 2, 3])
    np.testing.assert_allclose(rows["z2_p"]["second"], direct.summary()["z2_p"])
    assert "[second](second/results.md)" in Path("here/results.md").read_text("utf-8")


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="there a venv's python.exe is only a launcher")
def test_killing_a_worker_and_then_the_run_loses_no_finished_fit(study):
    Path("study.toml").write_text(STUDY.replace("test_size = 40", "test_size = 40\nrefit = 4"))

    def kept():
        return {path: path.stat().st_mtime_ns for path in Path("out").glob("*/fits/*.npz")}

    run = start("run study.toml --data data -o out --workers 2 --quiet")
    wait_for(kept)
    first = run.children()
    max(first, key=lambda x: x.memory_info().rss).kill()
    workers = wait_for(lambda: [x for x in run.children() if x not in first]) + first
    run.kill()
    run.wait()
    run.communicate()
    wait_for(lambda: not alive(workers), 60)
    before = kept()
    assert 0 < len(before) < 40

    study("out", workers=1)
    assert before.items() < kept().items()
    assert table("out") == table(study("whole", workers=1))


@pytest.mark.filterwarnings("always::bayes_msgarch.DataWarning")
def test_one_failed_fit_is_reported_and_the_rest_go_on(study, monkeypatch, capsys):
    estimate = jobs.estimate_model

    def failing(model, observed, *others):
        if model.options["variance"] == "arch" and observed.returns.index[0].year == 2016:
            raise FloatingPointError("=boom")
        return estimate(model, observed, *others)

    monkeypatch.setattr(jobs, "estimate_model", failing)
    line = ["run", "study.toml", "--data", "data", "-q", "-o", "out", "--workers", "1"]
    assert main(line) == 1
    out, err = capsys.readouterr()
    assert "Left out second, late, a: FloatingPointError: =boom" in err
    assert "The jobs in failures.csv failed" in out
    assert "its member a failed" in Path("out/results.md").read_text("utf-8")
    assert pd.read_csv("out/failures.csv")["model"].tolist() == ["a", "pool"]
    found = pd.read_csv("out/backtest_late.csv").groupby("series")["model"].unique()
    assert found.map(list).to_dict() == {
        "first": ["a", "b", "ewma", "pool"],
        "second": ["b", "ewma"],
    }
    monkeypatch.setattr(jobs, "estimate_model", estimate)
    assert main(line) == 0
    assert not Path("out/failures.csv").exists()


@pytest.mark.parametrize(
    ("line", "running"),
    [
        ("fit data/first.csv --regimes 2 --draws 1000000 -o kept.nc --progress", b"Sampling"),
        ("run study.toml --data data -o out --workers 2 --progress", b"1/"),
    ],
    ids=["fit", "study"],
)
@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="Windows cannot send Ctrl-C to one process")
def test_ctrl_c_stops_the_work_and_damages_nothing(line, running, study, returns):
    endless = STUDY.replace("[models]", '[models]\nquick = { kind = "ewma" }').replace(
        "draws = 60", "draws = 9000000"
    )
    Path("study.toml").write_text(endless)
    bm.MSGARCH(1).fit_ml(returns).save("kept.nc")
    before, run, shown = Path("kept.nc").read_bytes(), start(line), b""
    while running not in shown:
        shown += (more := run.stderr.read1())
        assert more, shown
    workers = run.children(recursive=True)
    run.send_signal(signal.SIGINT)
    # The work would take many minutes. benchmarks/interrupts.py has the times.
    error = run.communicate(timeout=120)[1].decode()
    assert run.returncode in (130, -signal.SIGINT)  # a shell shows both as 130
    wait_for(lambda: not alive(workers), 5)  # loky's resource tracker ends just after its parent
    assert error.endswith("stopped: interrupted\n")
    assert "Traceback" not in error
    assert Path("kept.nc").read_bytes() == before
    assert not list(Path().rglob("*.part"))


@pytest.mark.slow
def test_workers_that_have_sampled_leave_nothing_behind(study):
    run = start("run study.toml --data data -o out --workers 2 --quiet")
    lines = run.communicate(timeout=300)[1].decode().splitlines()
    assert run.returncode == 0
    assert [x for x in lines if not x.startswith("bayes-msgarch: ")] == []


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"workers": 0}, "at least 1"),
        ({"client": 3}, "distributed.Client"),
        ({"client": "x", "workers": 2}, "leave it out"),
    ],
)
def test_bad_workers(options, message, study):
    with pytest.raises(bm.InputError, match=message):
        study("out", **options)
    assert not Path("out").exists()
