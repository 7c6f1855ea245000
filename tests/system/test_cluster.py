"""What can be wrong with a Dask cluster. Each is started here, on this machine alone."""

import contextlib
import shutil
import subprocess
import sys
import time
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import distributed
import pytest

import bayes_msgarch as bm
from bayes_msgarch.system import release

LOCAL = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_port": 0}
PACKAGE = Path(bm.__file__).parent
HIDE = """
class Missing:
    def find_spec(name, *_):
        if name == "bayes_msgarch":
            raise ModuleNotFoundError(name=name)
sys.meta_path.insert(0, Missing)
"""
# What a process runs before it starts, to stand for another installation.
INSTALLATIONS = {
    "same": "",
    "other": "open('bayes_msgarch/fit.py', 'a').write('# changed')",
    "none": HIDE,
    "upgraded": "import bayes_msgarch; open('bayes_msgarch/fit.py', 'a').write('# changed')",
}
FAULTS = {
    "other": r"has bayes-msgarch \S+ \(code \w+\), and this process has",
    "none": "cannot import bayes-msgarch",
    "upgraded": "has .* with files that have since changed",
}
STUDY = """
[data]
source = "nasdaq"
start = 2017-01-01
[sampling]
sampler = "ml"
[models.a]
regimes = 1
[output]
estimates = ["a"]
"""
ignore_waiting = pytest.mark.filterwarnings("ignore:The cluster at")


@pytest.fixture
def start(tmp_path):
    """Starts a Dask command in a process of its own, with a copy of the package."""
    processes = []

    def start(installation, *arguments):
        folder = tmp_path / f"process{len(processes)}"
        shutil.copytree(PACKAGE, folder / PACKAGE.name, ignore=shutil.ignore_patterns("__pyc*"))
        run = "from dask.__main__ import main; main()"
        code = "\n".join(["import os, sys", INSTALLATIONS[installation], run])
        options = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        processes.append(
            subprocess.Popen([sys.executable, "-c", code, *arguments, *options], cwd=folder)
        )
        return processes[-1]

    yield start
    for process in processes:
        process.kill()
        process.wait()


@contextlib.contextmanager
def local_client(**options):
    with (
        distributed.LocalCluster(**LOCAL, **options) as cluster,
        distributed.Client(cluster) as client,
    ):
        yield client


@pytest.fixture
def client():
    with local_client(n_workers=0) as client:
        yield client


@pytest.fixture
def join(client, start):
    return lambda installation: start(
        installation, "worker", client.scheduler.address, "--no-nanny", "--nthreads", "1"
    )


def test_the_release_follows_the_code_and_not_its_place_or_line_ends(tmp_path, monkeypatch):
    copy = shutil.copytree(PACKAGE, tmp_path / "copy", ignore=shutil.ignore_patterns("__pyc*"))
    here = release.on_disk()
    monkeypatch.setattr(release, "__file__", str(copy / "system" / "release.py"))
    source = copy / "risk" / "levels.py"
    source.write_bytes(source.read_bytes().replace(b"\n", b"\r\n"))
    (copy / "fit-copy.py").write_text("an editor's")
    assert release.on_disk() == here
    source.write_bytes(source.read_bytes() + b"x = 1")
    assert release.on_disk() != here


@pytest.fixture
def study(tmp_path):
    (tmp_path / "study.toml").write_text(STUDY)
    paths = (tmp_path / "study.toml", tmp_path / "out")
    return lambda client: bm.run_study(*paths, client=client, progressbar=False)


def wait_until(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


@pytest.mark.parametrize("installation", FAULTS)
def test_a_wrong_worker_stops_the_study_and_no_fit_is_kept(
    installation, client, join, study, tmp_path
):
    join(installation)
    client.wait_for_workers(1)
    with pytest.raises(
        bm.InputError, match=f"The worker tcp://127.0.0.1:[0-9]+ {FAULTS[installation]}"
    ):
        study(client)
    assert {x.name for x in tmp_path.rglob("*.npz")} <= {"exchanges.npz"}  # the package's own


@ignore_waiting
def test_a_wrong_worker_that_joins_late_does_so_too(client, join, study, tmp_path):
    with ThreadPoolExecutor() as threads:
        running = threads.submit(study, client)
        wait_until(lambda: client.cluster.scheduler.tasks or running.done())
        join("other")
        with pytest.raises(bm.InputError, match=FAULTS["other"]):
            running.result()
    assert {x.name for x in tmp_path.rglob("*.npz")} <= {"exchanges.npz"}  # the package's own


@pytest.mark.parametrize("installation", ["other", "none"])
def test_a_wrong_scheduler_is_named(installation, start, study, tmp_path):
    file = str(tmp_path / "scheduler.json")
    start(installation, "scheduler", "--port", "0", "--scheduler-file", file)
    with (
        distributed.Client(scheduler_file=file) as client,
        pytest.raises(bm.InputError, match=f"The scheduler .* {FAULTS[installation]}"),
    ):
        study(client)


@pytest.mark.slow
def test_a_cluster_without_workers_says_so_and_goes_on_when_one_joins(
    client, join, study, monkeypatch
):
    monkeypatch.setattr("bayes_msgarch.system.cluster._SECONDS_BETWEEN_COUNTS", 0.02)

    def said(words):
        return any(words in str(x.message) for x in told)

    with (
        warnings.catch_warnings(record=True, action="always") as told,
        ThreadPoolExecutor() as threads,
    ):
        running = threads.submit(study, client)
        wait_until(lambda: said("has no workers"))
        first = join("same")
        client.wait_for_workers(1)
        time.sleep(0.5)  # so that it has been counted
        first.kill()
        wait_until(lambda: said("has lost all its workers"))
        join("same")
        assert (running.result() / "estimates.csv").exists()
