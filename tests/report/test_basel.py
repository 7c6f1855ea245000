"""Basel's rules and the verdict apply only where they mean something."""

import json
import re
import zipfile
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest

import bayes_msgarch as bm

pytestmark = pytest.mark.filterwarnings("ignore::bayes_msgarch.DataWarning")
PLAIN = bm.MSGARCH(1, "garch", "normal")
QUICK = {"sampler": "ml", "refit": None, "progressbar": False, "random_seed": 1}


@pytest.fixture
def report(tmp_path):
    def report(returns, model=PLAIN, **options):
        files = [tmp_path / "r.json", tmp_path / "r.xlsx"]
        page = bm.write_report(returns, tmp_path / "r.html", model, export=files, **QUICK | options)
        text = re.sub(r"(?s)<style.*</style>|<[^>]*>", " ", page.read_text(encoding="utf-8"))
        return json.loads(files[0].read_text(encoding="utf-8")), text

    return report


def test_the_charge_follows_the_forecast_in_hand(report, returns):
    responsive = bm.MSGARCH(1, "garch", "normal", fixed={"alpha": 0.1})
    crashed = bm.as_given(returns.mask(returns.index == returns.index[-1], -90.0))
    found, _ = report(crashed, responsive, test_size=250)
    today = found["tables"]["risk"][0]
    assert (today["measure"], today["level"], today["horizon"]) == ("value_at_risk", 0.01, 1)
    assert found["traffic_light"]["capital_charge"] == pytest.approx(10**0.5 * today["loss"])


@pytest.mark.parametrize(("freq", "word"), [("W-FRI", "week"), ("h", "bar")])
def test_other_steps_are_not_called_days(freq, word, report, returns):
    series = returns.set_axis(pd.date_range("2005-01-07", periods=len(returns), freq=freq))
    found, text = report(series, test_size=250)
    assert found["traffic_light"]["zone"] == "none"
    assert "capital_charge" not in found["traffic_light"]
    assert f"ten {word}s" in text
    assert re.findall(r".{20}\bdays?\b", text) == []
    result = bm.backtest([PLAIN, bm.EWMA()], series, 250, **QUICK)
    assert result.summary()["capital_charge"].isna().all()
    with pytest.raises(bm.InputError, match="daily returns"):
        result.compare("capital_charge")
    with pytest.warns(bm.DataWarning, match="daily returns"):
        assert bm.traffic_light(series, -2.0)["multiplier"].isna().all()


def test_a_short_backtest_can_fail_but_not_pass(report, returns, tmp_path):
    found, text = report(returns, test_size=10, title="\ufffeFund")
    assert (found["verdict"]["headline"], found["verdict"]["passed"]) == (
        "Too short to judge",
        False,
    )
    assert found["traffic_light"]["zone"] == "none"
    assert "Passed" not in text
    with zipfile.ZipFile(tmp_path / "r.xlsx") as archive:
        assert all(ElementTree.fromstring(archive.read(x)).tag for x in archive.namelist())
    found, _ = report(
        pd.concat([returns[:-10], -(3.0 ** np.arange(1, 4)) * returns[-10:-7] ** 0]), test_size=10
    )
    assert (found["verdict"]["headline"], found["traffic_light"]["zone"]) == ("Failed", "red")
