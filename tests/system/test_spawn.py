"""Processes that start afresh, as on Windows and macOS, and not as a fork of this one."""

import multiprocessing
import operator
import subprocess
import sys
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import psutil
import pymc as pm
import pytest
from oracle import TRUTH

import bayes_msgarch as bm
from bayes_msgarch.engine.program import lower
from bayes_msgarch.model.likelihood import filter_graph

METHODS = [x for x in multiprocessing.get_all_start_methods() if x != "fork"]
SHORT = {"draws": 20, "tune": 20, "chains": 2, "random_seed": 1, "progressbar": False}
MODEL = bm.MSGARCH(1, "garch", "normal")


@pytest.fixture
def without_a_guard(tmp_path):
    """Runs a script that has no main guard, and gives the lines that it printed."""

    def run(method, code):
        start = f"import multiprocessing; multiprocessing.set_start_method({method!r}, force=True)"
        script = tmp_path / "script.py"
        script.write_text(f"{start}\nprint('began', flush=True)\n{code}", encoding="utf-8")
        process = psutil.Popen([sys.executable, script], stdout=subprocess.PIPE, encoding="utf-8")
        try:
            first, *lines = process.communicate(timeout=300)[0].splitlines()
        except subprocess.TimeoutExpired:
            for each in (*process.children(recursive=True), process):
                each.kill()
            raise
        assert (process.returncode, first) == (0, "began")
        return lines

    return run


@pytest.mark.parametrize("method", METHODS)
def test_our_processes_do_not_run_the_script_again(method, without_a_guard):
    code = """
import __main__, sys
from bayes_msgarch.inference.processes import process_context
process = process_context().Process(target=print, args=("child",))
process.start()
process.join()
print(sys.modules["__main__"] is __main__)"""
    assert without_a_guard(method, code) == ["child", "True"]


def test_a_studys_workers_need_no_guard(without_a_guard):
    code = """
from bayes_msgarch.system.workers import Processes
with Processes(1) as workers:
    print(workers.call(divmod, 7, 2))"""
    assert without_a_guard("spawn", code) == ["(3, 1)"]


@pytest.mark.slow
def test_pymcs_sampler_needs_no_guard_and_gives_the_same_draws(without_a_guard):
    code = f"""
import bayes_msgarch as bm
returns = bm.datasets.load("nasdaq")[-200:]
for cores in (2, 1):
    fit = bm.MSGARCH(1, "garch", "normal").fit(returns, "pymc", cores=cores, **{SHORT})
    print(fit.summary()["mean"].round(6).tolist())"""
    spawned, here = without_a_guard("spawn", code)
    assert spawned == here


def hand_written(returns):
    with pm.Model() as model:
        omega = pm.HalfNormal("omega", 0.3)
        bm.MarkovSwitchingGARCH("r", MODEL, omega=omega, alpha=0.1, beta=0.8, observed=returns)
    return model


@pytest.mark.slow
@pytest.mark.parametrize(
    ("build", "method"),
    [(MODEL.build, "forkserver" if "forkserver" in METHODS else "spawn"), (hand_written, "spawn")],
    ids=["built", "distribution"],
)
def test_pm_sample_draws_the_same_in_new_processes(build, method, returns):
    options = SHORT | {"nuts_sampler": "pymc", "compute_convergence_checks": False}
    with build(returns[:200]):
        here = pm.sample(cores=1, **options)["posterior"]["omega"]
        there = pm.sample(cores=2, mp_ctx=method, **options)["posterior"]["omega"]
    assert np.unique(here).size > 10
    np.testing.assert_allclose(there, here, rtol=1e-6)


def total(program, values):
    return program.kernel("total_log_likelihood")(values)["total_log_likelihood"]


@pytest.mark.slow
def test_a_model_a_fit_and_a_program_travel_as_pickles(fit, returns):
    model = bm.MSGARCH()
    program = lower(filter_graph, model.definition.spec)
    values = TRUTH | {"returns": returns, "sample_variance": 1.0}
    forecast = fit.forecast()  # which leaves compiled code among what the fit remembers
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        fixed = pool.submit(model.fix, returns, TRUTH).result()
        assert pool.submit(operator.methodcaller("forecast"), fit).result().equals(forecast)
        assert pool.submit(total, program, values).result() == total(program, values)
    assert fixed.loglik == model.fix(returns, TRUTH).loglik
