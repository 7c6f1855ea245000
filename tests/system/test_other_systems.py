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
from bayes_msgarch.system import files
from bayes_msgarch.system.workers import Workers


@pytest.fixture
def on_windows(monkeypatch):
    monkeypatch.setattr(files, "_ON_WINDOWS", True)


def refuse(*_):
    """As Windows does with a file that another program has open."""
    raise PermissionError(13, "Access is denied")


def test_a_file_that_is_open_is_named_and_no_draft_is_left(returns, tmp_path, monkeypatch):
    path = tmp_path / "a.nc"
    path.write_bytes(b"old")
    path.chmod(stat.S_IREAD)  # which the draft takes over
    unlink = Path.unlink

    def unless_read_only(path):
        return unlink(path) if path.stat().st_mode & stat.S_IWRITE else refuse()

    fit = bm.MSGARCH().fix(returns, TRUTH)
    monkeypatch.setattr(Path, "unlink", unless_read_only)
    monkeypatch.setattr(os, "replace", refuse)
    with pytest.raises(bm.InputError, match=r"a\.nc: Access is denied. Close it if another"):
        fit.save(path)
    assert (list(tmp_path.iterdir()), path.read_bytes()) == ([path], b"old")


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


@pytest.mark.skipif(sys.platform == "win32", reason="there a child always gets a standard error")
def test_workers_serve_a_job_that_has_no_standard_error():
    code = """
import sys
from bayes_msgarch.system.workers import Processes
assert sys.stderr is None

with Processes(1) as workers:
    print(workers.call(divmod, 7, 2))"""
    said = subprocess.check_output([sys.executable, "-c", code], preexec_fn=lambda: os.close(2))
    assert said == b"(3, 1)\n"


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
        workers.map(job, range(3), tqdm(disable=True))
    assert ended == [(0, True)]


@pytest.mark.parametrize(
    ("system", "number", "quiet"),
    [("linux", errno.EPIPE, True), ("win32", errno.EINVAL, True), ("linux", errno.EINVAL, False)],
)
def test_only_a_closed_pipe_ends_the_command_quietly(system, number, quiet):
    code = f"""
import sys
from bayes_msgarch.command import actions, main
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


def test_fits_in_two_threads_leave_the_blas_with_its_threads():
    code = """
import threading, time
import threadpoolctl, scipy.linalg
import bayes_msgarch as bm

def threads():
    return [x["num_threads"] for x in threadpoolctl.threadpool_info() if x["user_api"] == "blas"]

returns, model = bm.datasets.load("nasdaq"), bm.MSGARCH(1, "garch", "normal")
model.fit_ml(returns, starts=1)
threadpoolctl.threadpool_limits(2)
first = threading.Thread(target=model.fit_ml, args=[returns], kwargs={"starts": 50})
first.start()
while set(threads()) == {2} and first.is_alive():
    time.sleep(0.001)
model.fit_ml(returns, starts=200)  # which begins second and ends last
first.join()
print(set(threads()))"""
    assert subprocess.check_output([sys.executable, "-c", code]).strip() == b"{2}"
