"""What Windows and macOS do differently, brought about on whichever system runs the tests."""

import _thread
import errno
import os
import signal
import stat
import subprocess
import sys
import threading
from pathlib import Path

import pandas as pd
import pytest
from oracle import TRUTH
from tqdm import tqdm

import bayes_msgarch as bm
from bayes_msgarch.parallel.mapping import map_surviving
from bayes_msgarch.study.folder import Folder
from bayes_msgarch.system import files
from bayes_msgarch.system.workers import Processes, Workers


@pytest.fixture
def on_windows(monkeypatch):
    monkeypatch.setattr(files, "_ON_WINDOWS", True)
    monkeypatch.setattr(files, "_PAUSES", (0, 0, 0))


def refuse(monkeypatch, method, times):
    """As Windows does with a file that another program has open."""
    real = getattr(Path, method)
    refusals = iter(range(times))

    def refusing(*arguments):
        if next(refusals, None) is not None:
            raise PermissionError(13, "Access is denied")
        return real(*arguments)

    monkeypatch.setattr(Path, method, refusing)


def test_a_file_that_is_briefly_open_is_still_replaced(on_windows, tmp_path, monkeypatch):
    refuse(monkeypatch, "replace", 3)
    files.write_text(tmp_path / "a.csv", "new")
    assert (tmp_path / "a.csv").read_bytes() == b"new"


def test_a_file_that_stays_open_is_named_and_no_draft_is_left(on_windows, tmp_path, monkeypatch):
    path = tmp_path / "a.csv"
    path.write_bytes(b"old")
    path.chmod(stat.S_IREAD)  # which the draft takes over
    unlink = Path.unlink

    def unless_read_only(path):
        if not path.stat().st_mode & stat.S_IWRITE:
            raise PermissionError(13, "Access is denied")
        unlink(path)

    monkeypatch.setattr(Path, "unlink", unless_read_only)
    refuse(monkeypatch, "replace", 4)
    with pytest.raises(bm.InputError, match=r"a\.csv: Access is denied. Close it if another"):
        files.write_text(path, "new")
    assert (list(tmp_path.iterdir()), path.read_bytes()) == ([path], b"old")


def test_a_study_names_an_earlier_result_that_is_open(tmp_path, monkeypatch):
    files.write_text(Folder(tmp_path).claim("estimates.csv"), "old")
    refuse(monkeypatch, "unlink", 1)
    with pytest.raises(bm.InputError, match=r"estimates\.csv: Access is denied. Close it"):
        Folder(tmp_path)


@pytest.mark.parametrize(
    "name", ["CON.nc", "nul", "aux .csv", "Com1.a.json", "at 9:30.nc", "a?.nc"]
)
def test_a_name_that_windows_bars_is_refused(name, on_windows, tmp_path):
    with pytest.raises(bm.InputError, match="Windows allows no file"):
        files.check_destination(tmp_path / name)


@pytest.mark.parametrize("name", ["conti.nc", "my.con", "com10.nc", "^GSPC.nc", "EURUSD=X.nc"])
def test_a_name_that_only_looks_barred_is_written(name, on_windows, tmp_path):
    files.write_text(tmp_path / name, "text")
    assert [x.name for x in tmp_path.iterdir()] == [name]


def test_the_data_are_not_overwritten_under_another_case(tmp_path):
    data = tmp_path / "prices.csv"
    other = tmp_path / "Prices.csv"
    data.touch()
    if not other.exists():  # a disk that tells cases apart gets a second name for the file
        other.hardlink_to(data)
    with pytest.raises(bm.InputError, match="would overwrite the data"):
        files.check_destination(other, [data])


def test_a_task_cannot_reach_the_pipe_that_its_worker_reads():
    """On Windows, a library that so much as looks at it on import would hang."""
    with Processes(1) as workers:
        assert not stat.S_ISFIFO(workers.call(os.fstat, 0).st_mode)
        assert workers.call(os.read, 0, 1) == b""


@pytest.mark.skipif(sys.platform == "win32", reason="there a child always gets a standard error")
def test_workers_serve_a_job_that_has_no_standard_error():
    code = """
import os
from bayes_msgarch.parallel.workers import Processes
os.close(2)
with Processes(1) as workers:
    print(workers.call(os.write, 1, b"stray"))"""
    assert subprocess.check_output([sys.executable, "-c", code]) == b"5\n"


def test_ctrl_c_ends_the_wait_for_a_job_although_it_wakes_no_thread(request):
    """`interrupt_main` only leaves a note for the main thread, as Ctrl-C does on Windows."""
    # A shell's background job ignores the signal.
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, before))
    stopped = threading.Event()
    ended = []

    def job(number):
        stopped.wait(0.2)
        _thread.interrupt_main()
        ended.append((number, stopped.wait(20)))

    workers = Workers()
    workers.elsewhere, workers.stop = True, stopped.set
    with pytest.raises(KeyboardInterrupt):
        list(map_surviving(job, range(3), workers, tqdm(disable=True)))
    assert ended == [(0, True)]


@pytest.mark.parametrize(
    ("system", "number", "quiet"),
    [("linux", errno.EPIPE, True), ("win32", errno.EINVAL, True), ("linux", errno.EINVAL, False)],
)
def test_only_a_closed_pipe_ends_the_command_quietly(system, number, quiet):
    code = f"""
import sys
from bayes_msgarch.command import actions, book, main
def write(arguments):
    raise OSError({number}, "cannot write")
actions.demo, sys.platform = write, {system!r}
sys.exit(main.main(["demo"]))"""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True)
    assert (done.returncode, b"cannot write" in done.stderr) == (141 if quiet else 1, not quiet)


@pytest.mark.parametrize("shown", ["Europe/London", r"C:\tzdata\zoneinfo\Europe\London"])
def test_a_zone_under_its_windows_name_keeps_its_summer_time(shown, returns, tmp_path, monkeypatch):
    index = pd.bdate_range("2020-01-01", periods=100, tz="dateutil/Europe/London")
    monkeypatch.setattr(type(index.tz), "__repr__", lambda _: f"tzfile({shown!r})")
    bm.MSGARCH().fix(returns[:100].set_axis(index), TRUTH).save(tmp_path / "fit.nc")
    assert list(map(str, bm.load(tmp_path / "fit.nc").returns.index)) == list(map(str, index))


@pytest.mark.slow
def test_the_commands_need_no_fork_and_no_default_encoding(returns, tmp_path):
    """With a western Windows's pipes, and without a C compiler."""
    name = "\u65e5\u7d4c \u00b5"
    prices = (100 + returns[:200].cumsum()).rename(name)
    prices[:-1].to_csv(tmp_path / "old.csv")
    prices.to_csv(tmp_path / f"{name}.csv")
    study = f'title = "{name}"\n[data]\nsource = "old.csv"\n[sampling]\nsampler = "ml"\n'
    (tmp_path / "study.toml").write_text(study + "[models.a]\nregimes = 1", encoding="utf-8")
    code = f"""
import os, warnings
warnings.filterwarnings("error", category=EncodingWarning, module="bayes_msgarch")
for missing in ("sched_getaffinity", "geteuid", "fork", "setsid", "killpg"):
    vars(os).pop(missing, None)
if hasattr(os, "process_cpu_count"):  # Python 3.13 defines it so where there is no affinity
    os.process_cpu_count = os.cpu_count
from bayes_msgarch.command.main import main
quick = "--regimes 1 --draws 60 --tune 60 --chains 2 --seed 3".split()
assert main(["fit", "old.csv", "-o", "fit.nc", "-o", "fit.json", *quick]) == 0
assert main(["update", "fit.nc", {name!a} + ".csv", "-o", "risk.csv"]) == 0
assert main(["report", {name!a} + ".csv", "--test-size", "20", *quick]) == 0
assert main(["run", "study.toml", "--workers", "1"]) == 0"""
    env = os.environ | {"PYTHONIOENCODING": "cp1252", "PYTENSOR_FLAGS": "cxx="}
    command = [sys.executable, "-X", "warn_default_encoding", "-c", code]
    done = subprocess.run(command, cwd=tmp_path, env=env, capture_output=True, encoding="cp1252")
    assert done.returncode == 0, done.stderr
    assert "\\u65e5\\u7d4c \u00b5" in done.stdout
    # The package's own words need no such codes.
    assert "\\u" not in done.stdout.replace("\\u65e5\\u7d4c", "")
    assert name in (tmp_path / f"{name}-report.html").read_text(encoding="utf-8")
    assert name in (tmp_path / "results/study/results.md").read_text(encoding="utf-8")
