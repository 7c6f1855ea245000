"""What can be wrong with a Dask cluster. Each is started here, on this machine alone."""

import contextlib
import os
import shutil
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import dask
import distributed
import pytest

import bayes_msgarch as bm
from bayes_msgarch.system import release
from bayes_msgarch.system.cluster import Cluster
from bayes_msgarch.system.workers import WorkerError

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
    "earlier": "os.remove('bayes_msgarch/system/release.py');"
    "open('bayes_msgarch/__init__.py', 'w')",
    "none": HIDE,
    "upgraded": "import bayes_msgarch; open('bayes_msgarch/fit.py', 'a').write('# changed')",
}
FAULTS = {
    "other": r"has bayes-msgarch \S+ \(code \w+\), and this process has",
    "earlier": "has an earlier release",
    "none": "does not have bayes-msgarch",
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


@ignore_waiting
@pytest.mark.parametrize("installation", FAULTS)
def test_a_wrong_worker_is_named_whenever_it_joins(installation, client, join, tmp_path):
    message = f"The worker tcp://127.0.0.1:[0-9]+ {FAULTS[installation]}"
    with Cluster(client) as cluster:
        join(installation)
        with pytest.raises(bm.InputError, match=message):
            cluster.call(os.mkdir, tmp_path / "ran")
    assert not (tmp_path / "ran").exists()
    with pytest.raises(bm.InputError, match=message), Cluster(client):
        pass


@ignore_waiting
def test_a_late_wrong_worker_stops_the_study_and_no_fit_is_kept(client, join, tmp_path):
    (tmp_path / "study.toml").write_text(STUDY)
    with ThreadPoolExecutor() as threads:
        paths = (tmp_path / "study.toml", tmp_path / "out")
        study = threads.submit(bm.run_study, *paths, client=client, progressbar=False)
        while not (client.cluster.scheduler.tasks or study.done()):
            time.sleep(0.02)
        join("other")
        with pytest.raises(bm.InputError, match=FAULTS["other"]):
            study.result()
    assert not list(tmp_path.rglob("*.nc"))


@pytest.mark.parametrize("installation", ["other", "none"])
def test_a_wrong_scheduler_is_named(installation, start, tmp_path):
    file = str(tmp_path / "scheduler.json")
    start(installation, "scheduler", "--port", "0", "--scheduler-file", file)
    with (
        distributed.Client(scheduler_file=file) as client,
        pytest.raises(bm.InputError, match=f"The scheduler .* {FAULTS[installation]}"),
        Cluster(client),
    ):
        pass


def test_a_cluster_without_workers_says_so_and_goes_on_when_one_joins(client, join, monkeypatch):
    monkeypatch.setattr("bayes_msgarch.parallel.cluster._SECONDS_BETWEEN_COUNTS", 0.02)
    with pytest.warns(RuntimeWarning, match="work waits") as told, Cluster(client) as cluster:  # noqa: PT031
        assert any("has no workers" in str(x.message) for x in told)
        worker = join("same")
        assert cluster.call(divmod, 7, 2) == (3, 1)
        with pytest.raises(ModuleNotFoundError, match="no_such_module"):
            cluster.call(__import__, "no_such_module")
        cluster.call(time.sleep, 0.3)  # so that the worker has been counted
        worker.kill()
        deadline = time.monotonic() + 60
        while not any("lost all its workers" in str(x.message) for x in told):
            assert time.monotonic() < deadline
            time.sleep(0.02)


@ignore_waiting
@pytest.mark.slow
@pytest.mark.parametrize("threads_per_worker", [1, 2])
def test_a_job_that_kills_its_worker_takes_no_other_with_it(threads_per_worker):
    with (
        dask.config.set({"distributed.scheduler.allowed-failures": 0}),
        local_client(n_workers=1, threads_per_worker=threads_per_worker) as client,
        ThreadPoolExecutor(4) as threads,
        Cluster(client) as cluster,
    ):
        killer = threads.submit(cluster.call, exec, "import os, time; time.sleep(1); os._exit(1)")
        time.sleep(0.3)
        slow = "__import__('time').sleep(1) or {}"
        healthy = [threads.submit(cluster.call, eval, slow.format(n)) for n in range(3)]
        assert [job.result() for job in healthy] == [0, 1, 2]
        with pytest.raises(WorkerError, match="even when it ran alone"):
            killer.result()
