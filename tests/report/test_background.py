import gc
import sys
import threading
import time
import warnings

import numpy as np
import pytest
from oracle import QUICK
from statsmodels.tsa.stattools import acf

import bayes_msgarch as bm
from bayes_msgarch.doubts.doubt import Doubt, warn
from bayes_msgarch.errors import InputError
from bayes_msgarch.report.background import in_background, sparing_old_objects
from bayes_msgarch.report.plots.checks import _autocorrelations


def settings():
    threads = threading.active_count()
    return sys.getswitchinterval(), list(warnings.filters), gc.get_freeze_count(), threads


def test_no_doubt_is_lost_while_the_other_thread_ignores_warnings():
    ignoring = threading.Event()
    said = threading.Event()

    def make():
        with warnings.catch_warnings(action="ignore"):
            ignoring.set()
            said.wait(10)
            warn([Doubt("filter_lost")])
        return {"answer": 42}

    with warnings.catch_warnings(record=True, action="always") as caught:
        before = settings()
        with sparing_old_objects(), in_background(make) as made:
            ignoring.wait(10)
            warn([Doubt("other_returns")])
            said.set()
            assert dict(made) == {"answer": 42}
        assert settings() == before
    assert [x.message.code for x in caught] == ["other_returns", "filter_lost"]


def test_an_error_in_the_background_reaches_the_caller():
    def make():
        raise InputError("no luck")

    with pytest.raises(InputError, match="no luck"), in_background(make) as made:
        len(made)


def test_an_interrupt_ends_the_work_in_the_background():
    started = threading.Event()
    ended = []

    def make():
        started.set()
        for _ in range(3000):
            time.sleep(0.01)
        ended.append(True)
        return {}

    def interrupted():
        with in_background(make):
            started.wait(10)
            raise KeyboardInterrupt

    before = settings()
    with pytest.raises(KeyboardInterrupt):
        interrupted()
    assert not ended
    assert settings() == before


def test_the_plotted_autocorrelations_are_statsmodels(returns):
    values = np.asarray(returns) ** 2
    np.testing.assert_allclose(
        _autocorrelations(values, np.arange(1, 21)), acf(values, nlags=20)[1:]
    )


@pytest.mark.slow
def test_the_page_is_the_same_on_one_core_and_on_two(returns, tmp_path):
    pages = []
    for cores in (2, 1):
        options = QUICK | {"cores": cores, "test_size": 20, "units": "percent"}
        with warnings.catch_warnings(action="ignore"):
            pages.append(bm.write_report(returns[:300], tmp_path / f"{cores}.html", **options))
    assert "Lasting regimes" in pages[0].read_text(encoding="utf-8")
    assert pages[0].read_bytes() == pages[1].read_bytes()
