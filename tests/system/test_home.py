"""A home folder that cannot be written. It lies under a plain file, as root ignores modes."""

import json
import os
import subprocess
import sys

import pytest

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="the folders are those of Linux")
SETTINGS = ("PYTENSOR_FLAGS", "XDG_CACHE_HOME", "MPLCONFIGDIR")
SHOW = "import bayes_msgarch, json, os; print(json.dumps(dict(os.environ)))"


@pytest.fixture
def run(tmp_path):
    (tmp_path / "file").touch()
    (tmp_path / "a, b").mkdir()  # a comma parts PyTensor's flags

    def run(code, **changes):
        unset = (*SETTINGS, "XDG_CONFIG_HOME", "PYTENSORRC", "NUMBA_CACHE_DIR")
        env = {name: value for name, value in os.environ.items() if name not in unset}
        env |= {"HOME": str(tmp_path / "file/home"), "TMPDIR": str(tmp_path / "a, b")} | changes
        done = subprocess.run([sys.executable, "-c", code], env=env, capture_output=True, text=True)
        assert (done.returncode, done.stderr) == (0, "")
        assert not list((tmp_path / "a, b").iterdir())
        return done.stdout

    return run


@pytest.mark.slow
def test_a_fit_and_its_plot_are_made_in_silence(run, tmp_path):
    run(f"""import bayes_msgarch as bm
returns = bm.datasets.load("nasdaq")[-1000:]
fit = bm.MSGARCH(1, "garch", "normal").fit(returns, random_seed=1, progressbar=False)
bm.plots.volatility(fit).figure.savefig({str(tmp_path / "plot.png")!r})""")
    assert (tmp_path / "plot.png").exists()


def test_the_caches_move_and_other_flags_stay(run, tmp_path):
    found = json.loads(run(SHOW, PYTENSOR_FLAGS="cxx="))
    assert all(str(tmp_path / "a, b") in found[name] for name in SETTINGS)
    assert found["PYTENSOR_FLAGS"].endswith(",cxx=")


def test_a_writable_home_is_left_alone(run, tmp_path):
    (tmp_path / "home").mkdir()
    assert not set(SETTINGS) & set(json.loads(run(SHOW, HOME=str(tmp_path / "home"))))
    assert not list((tmp_path / "home").iterdir())


def test_the_users_own_folders_are_kept(run, tmp_path):
    own = dict.fromkeys(SETTINGS, str(tmp_path)) | {"PYTENSOR_FLAGS": f"base_compiledir={tmp_path}"}
    assert own.items() <= json.loads(run(SHOW, **own)).items()
    (tmp_path / "rc").write_text(f"[global]\nbase_compiledir = {tmp_path}\n")
    assert "PYTENSOR_FLAGS" not in json.loads(run(SHOW, PYTENSORRC=str(tmp_path / "rc")))
