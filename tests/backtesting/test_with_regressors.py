import numpy as np
import pytest
from oracle import QUICK
from regressor_oracle import TRUTH, market

import bayes_msgarch as bm
from bayes_msgarch import DataWarning, InputError

MODEL = bm.MSGARCH(1, "tgarch", "normal", priors="weak", variance_regressors=["fall", "rise"])
OPTIONS = QUICK | {"draws": 200}
pytestmark = pytest.mark.filterwarnings("ignore::bayes_msgarch.ConvergenceWarning")


@pytest.fixture(scope="module")
def data():
    return market(420, np.random.default_rng(0))


@pytest.mark.parametrize("refit", ["auto", pytest.param(4, marks=pytest.mark.slow)])
def test_a_row_changes_only_the_forecasts_made_after_it(data, refit):
    returns, table = data
    changed = table.copy()
    changed.iloc[410:] *= 3
    plan = {"levels": 0.05, "refit": refit, "horizon": [1, 5], "paths": 1000}
    one, other = (
        bm.backtest(MODEL, returns, 20, exogenous=x, **plan, **OPTIONS).forecasts["value_at_risk"]
        for x in (table, changed)
    )
    for days in (1, 5):
        # Row 410 is known on the evening of test day 10. A forecast is dated by its last day.
        differs = (abs(one - other) > 0).sel(horizon=days).to_numpy().ravel()
        assert differs.tolist() == [False] * (10 + days) + [True] * (10 - days)


def test_a_saved_fit_is_updated_as_the_backtest_is(data, tmp_path):
    returns, table = data
    result = bm.backtest(MODEL, returns, 10, 0.05, exogenous=table, **OPTIONS)
    result.save(tmp_path / "backtest.nc")
    assert list(bm.load(tmp_path / "backtest.nc").models.values()) == [MODEL]
    MODEL.fit(returns[:410], exogenous=table[:410], **OPTIONS).save(tmp_path / "fit.nc")
    old = bm.load(tmp_path / "fit.nc")
    with pytest.raises(InputError, match="row of exogenous data for each"):
        old.update(returns[:419])
    # The last digits of the known rows differ, as they do after a dividend.
    new = old.update(returns[:419], exogenous=table[:419] * (1 + 1e-7))
    assert new.estimate.record["reweighted_days"] == 9
    expected = result.forecasts["value_at_risk"][0, -1].item()
    assert new.forecast(0.05)["value_at_risk"].item() == pytest.approx(expected, rel=0.01)
    new.save(tmp_path / "fit.nc")
    loaded = bm.load(tmp_path / "fit.nc")
    assert loaded.forecast(0.05, 3, paths=4000).equals(new.forecast(0.05, 3, paths=4000))
    with pytest.warns(DataWarning, match="lacks 1 of"):
        old.update(returns, exogenous=table[410:].drop(table.index[415]))


def test_new_rows_in_another_unit_are_refused(data):
    returns, table = data
    fit = MODEL.fix(returns[:415], TRUTH, exogenous=table[:415])
    with pytest.raises(bm.InputError, match="in the same unit"):
        fit.update(returns[415:], exogenous=table[415:] * 1e4)
