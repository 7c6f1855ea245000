"""Kernels on disk."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from oracle import TRUTH

import bayes_msgarch as bm
from bayes_msgarch.engine import jit, kernel, store
from bayes_msgarch.engine.program import Program
from bayes_msgarch.model.likelihood import filter_graph

TOTAL = "total_log_likelihood"
LOADED = []  # machine code is never freed


@pytest.fixture
def run(tmp_path, monkeypatch, returns):
    """Gives the likelihood as a new process would, and whether it had to be compiled."""
    monkeypatch.setenv(store.SETTING, str(tmp_path))
    compiled = []
    monkeypatch.setattr(
        kernel, "compile_function", lambda x: compiled.append(x) or jit.compile_function(x)
    )

    def run(**options):
        LOADED.append({})
        monkeypatch.setattr(jit, "COMPILED", LOADED[-1])
        monkeypatch.setattr(jit.llvm, "add_symbol", only_functions)
        compiled.clear()
        made = Program(filter_graph, bm.MSGARCH(**options).definition.spec).kernel(TOTAL)
        value = made(TRUTH | {"returns": returns.to_numpy(), "sample_variance": 1.0})[TOTAL]
        return float(value), bool(compiled)

    def only_functions(name, address, add=jit.llvm.add_symbol):
        if len(name) < 40:  # Numba must not be left with the address of a kernel from here
            add(name, address)

    return run


def test_a_stored_kernel_is_used_only_for_its_own_model(run):
    value, compiled = run()
    assert (compiled, run()) == (True, (value, False))
    other, compiled = run(switching="gray")
    assert compiled
    assert other != value


@pytest.mark.parametrize("damage", [lambda x: x[:-9], lambda x: b"", lambda x: x[:-1] + b"?"])
def test_a_damaged_one_is_compiled_again(run, tmp_path, damage):
    value, _ = run()
    (path,) = tmp_path.glob("*/*")
    path.write_bytes(damage(path.read_bytes()))
    assert [run(), run()] == [(value, True), (value, False)]


@pytest.mark.parametrize("change", ["processor", "release", "open to others"])
def test_it_is_not_used_across(run, change, monkeypatch, tmp_path):
    run()
    store._folder.cache_clear()
    if change == "processor":
        monkeypatch.setenv("NUMBA_CPU_NAME", "generic")
    elif change == "release":
        monkeypatch.setattr(store.release, "IMPORTED", "9.9")
    elif hasattr(store.os, "getuid"):
        next(tmp_path.iterdir()).chmod(0o777)
    else:
        pytest.skip("The folder's owner is not checked on Windows.")
    assert run()[1]


def test_two_writers_leave_one_whole_entry(tmp_path, monkeypatch):
    monkeypatch.setenv(store.SETTING, str(tmp_path))

    def write(n):
        store.save("key", n, bytes([n]) * 100_000)
        return store.load("key")

    with ThreadPoolExecutor(4) as pool:
        assert all(code == bytes([n]) * 100_000 for n, code in pool.map(write, range(20)))
    assert len(list(tmp_path.glob("*/*"))) == 1


def test_a_recipe_with_a_users_own_code_is_never_stored():
    assert store.key_of((filter_graph, np.log, lambda: 0)) is None
    priors = [bm.MSGARCH(priors=bm.Priors(nu={"upper": x})).definition.prior for x in (50, 50, 60)]
    first, same, other = map(store.key_of, priors)
    assert first == same != other
