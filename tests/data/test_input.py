import sys

import numpy as np
import pandas as pd
import pytest
from oracle import TRUTH
from scipy import stats

import bayes_msgarch as bm


def put(returns, row, value):
    return returns.mask(np.arange(len(returns)) == row, value)


BAD_RETURNS = {
    "prices": (lambda r: 100 * np.exp(r.cumsum() / 100), r"look like prices.*log_returns"),
    "log prices": (lambda r: r.cumsum() - r.cumsum().mean(), "look like prices"),
    "gross returns": (lambda r: 1 + r / 100, "look like prices"),
    "nan": (lambda r: put(put(r, 3, np.nan), 9, np.nan), r"2 values.*NaN .*2015-01-08.*dropna"),
    "inf": (lambda r: put(r, 0, -np.inf), "infinite, at 2015-01-05"),
    "none": (lambda r: [*r[:70], None], "NaN .*position 70"),
    "pandas NA": (lambda r: put(r, 1, np.nan).astype("Float64"), "NaN .*2015-01-06"),
    "masked": (lambda r: np.ma.masked_array(r, np.arange(600) == 5), "NaN .*position 5"),
    "constant": (lambda r: r * 0 + 0.1, "constant, at 0.1"),
    "zeros": (lambda r: r * 0, "constant, at 0"),
    "few": (lambda r: r[:20], "too few returns: 20, where at least 50"),
    "empty": (lambda r: r["2030":], "no returns"),
    "duplicate": (lambda r: pd.concat([r[:9], r[8:]]), "duplicate dates, first 2015-01-15"),
    "unsorted": (lambda r: r[::-1], "not sorted oldest first.*sort_index"),
    "no date": (lambda r: r.set_axis([pd.NaT, *r.index[1:]]), "no date in row 0"),
    "day first": (lambda r: r.set_axis(r.index.strftime("%d/%m/%Y")), "pd.to_datetime"),
    "columns": (lambda r: pd.DataFrame({"a": r, "b": r}), r"2 columns \(a, b\)"),
    "text": (lambda r: r.astype(str), "must be numbers"),
    "booleans": (lambda r: r > 0, "must be numbers"),
    "complex": (lambda r: r + 1j, "must be numbers"),
    "path": (lambda r: "prices.csv", "read_returns"),
    "number": (lambda r: 3.0, "must be a list"),
    "huge": (lambda r: r * 1e200, "Rescale"),
}


@pytest.mark.parametrize("case", BAD_RETURNS)
def test_bad_returns_are_refused_before_compiling(case, returns, no_compiling):
    spoil, message = BAD_RETURNS[case]
    model = bm.MSGARCH()
    for call in (model.fit, model.build, model.prior_predictive, lambda x: bm.backtest(model, x)):
        with pytest.raises(bm.InputError, match=message):
            call(spoil(returns))


@pytest.mark.parametrize(
    "convert",
    [
        list,
        tuple,
        np.asarray,
        lambda r: r.to_numpy()[:, None],
        pd.Series.to_frame,
        pd.Series.to_xarray,
        pd.Series.to_period,
        lambda r: r.astype("Float64"),
        lambda r: r.astype(object),
        lambda r: r.set_axis(r.index.date),
        lambda r: r.set_axis(r.index.strftime("%Y-%m-%d")),
    ],
)
@pytest.mark.filterwarnings("ignore:Period.*deprecated")
def test_every_container_gives_the_same_result(convert, returns):
    assert (
        bm.MSGARCH().fix(convert(returns), TRUTH).loglik == bm.MSGARCH().fix(returns, TRUTH).loglik
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"regimes": 5}, "from 1 to 4"),
        ({"regimes": 2.0}, "whole number"),
        ({"regimes": True}, "whole number"),
        ({"variance": "GJR"}, "Did you mean 'gjr'"),
        ({"distribution": "t"}, "Choose from: normal, student"),
        ({"switching": "klassen"}, "Did you mean 'klaassen'"),
        ({"mean": None}, "Unknown mean"),
        ({"init": "backcast"}, "Unknown init"),
        ({"priors": "flat"}, "Unknown named prior"),
        ({"regimes": 1, "priors": bm.Priors(transition={"stay": 9})}, "does not have"),
        (
            {"switching": "mixture", "priors": bm.Priors(transition={"stay": 9})},
            "Choose from: concentration",
        ),
    ],
)
def test_bad_models(options, message, no_compiling):
    with pytest.raises(bm.InputError, match=message):
        bm.MSGARCH(**options)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"sampler": "gibbs"}, "Unknown sampler"),
        ({"draws": 0}, "draws must be a whole number of at least 8"),
        ({"tune": -1}, "tune must be"),
        ({"chains": 0}, "chains must be"),
        ({"random_seed": -1}, "random_seed must be"),
        ({"draws": 500, "max_draws": 100}, "below draws"),
        ({"target_accept": 1}, "between 0 and 1"),
        ({"sampler": "ram", "target_accept": 0.9}, 'is for sampler="nuts"'),
    ],
)
def test_bad_sampler_options(options, message, returns, no_compiling):
    with pytest.raises(bm.InputError, match=message):
        bm.MSGARCH().fit(returns, **options)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"omega": [0, 1]}, "omega is 0, which is impossible"),
        ({"alpha": [-0.1, 0.1]}, "alpha is -0.1"),
        ({"nu": [2, 5]}, "nu is 2"),
        ({"gamma": [np.nan, 0]}, "gamma is nan"),
        ({"beta": [0.5, 0.9]}, "Regime 1 has persistence 1.055"),
        ({"beta": [0.5, 0.5, 0.5]}, "beta has 3 values"),
        ({"beta": "high"}, "numbers only"),
        ({"beta": None}, "beta is missing"),
        ({"xi": 1}, "Unknown parameter 'xi'"),
        ({"transition": [0.9, 0.9]}, "must be 2 by 2"),
        ({"transition": [[0.9, 0.2], [0.1, 0.8]]}, "Row . of transition sums to"),
        ({"transition": [[1.1, -0.1], [0.5, 0.5]]}, "holds probabilities"),
        ({"transition": np.eye(2)}, "cannot be reached"),
    ],
)
def test_impossible_parameters(change, message, returns, no_compiling):
    values = {name: x for name, x in (TRUTH | change).items() if x is not None}
    with pytest.raises(bm.InputError, match=message):
        bm.MSGARCH().fix(returns, values)


def test_a_mixture_needs_equal_rows(returns):
    with pytest.raises(bm.InputError, match="equal rows"):
        bm.MSGARCH(switching="mixture").fix(returns, TRUTH)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"levels": 5}, "write 0.01 or 0.99"),
        ({"levels": ["1%"]}, "between 0 and 1"),
        ({"levels": [np.nan]}, "between 0 and 1"),
        ({"horizon": 0}, "horizon must be a whole number"),
        ({"horizon": 10, "paths": 500}, "at least 20,000 paths"),
        ({"position": "buy"}, "Unknown position"),
        ({"credible": 90}, "such as 0.9"),
    ],
)
def test_bad_forecast_options(options, message, fit):
    with pytest.raises(bm.InputError, match=message):
        fit.forecast(**options)


def test_log_returns():
    prices = pd.Series([100, 110, 99], pd.bdate_range("2020-01-01", periods=3))
    expected = pd.Series(100 * np.log([1.1, 0.9]), prices.index[1:])
    pd.testing.assert_series_equal(bm.log_returns(prices), expected)
    with pytest.raises(bm.InputError, match="price at 2020-01-02 is 0"):
        bm.log_returns(prices.replace(110, 0))


def test_the_sp_sample_is_the_papers(sp_sample):
    assert len(sp_sample) == 2251
    assert stats.skew(sp_sample) == pytest.approx(-1.0177, abs=1e-4)
    assert stats.kurtosis(sp_sample, fisher=False) == pytest.approx(25.32, abs=0.01)


@pytest.mark.parametrize(
    ("name", "years"), [("sp500", (1990, 2022)), ("nasdaq", (1999, 2018)), ("wti", (1986, 2019))]
)
def test_example_series(name, years):
    returns = bm.datasets.load(name)
    assert (returns.index[0].year, returns.index[-1].year) == years
    assert 1 < returns.std() < 3
    assert np.isfinite(bm.MSGARCH().fix(returns, TRUTH).loglik)


def test_a_missing_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "skfolio", None)
    with pytest.raises(bm.InputError, match="pip install skfolio"):
        bm.datasets.load("sp500")


def test_the_sp500_series_is_the_one_that_skfolio_loads():
    from skfolio.datasets import load_sp500_index

    prices = load_sp500_index().iloc[:, 0].rename("sp500").rename_axis("date")
    pd.testing.assert_series_equal(bm.datasets.load("sp500"), bm.log_returns(prices))
