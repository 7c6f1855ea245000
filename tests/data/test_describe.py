import numpy as np
import pytest
from scipy import stats

import bayes_msgarch as bm


def ljung_box(x, lags):
    x, n = x - x.mean(), len(x)
    return n * (n + 2) * sum((x[k:] @ x[:-k] / (x @ x)) ** 2 / (n - k) for k in range(1, lags + 1))


def test_the_statistics_follow_their_textbook_formulas(returns):
    found, x, n = bm.describe(returns, lags=3), returns.to_numpy(), len(returns)
    z = (x - x.mean()) / x.std()
    squares = (x - x.mean()) ** 2
    lagged = np.column_stack([np.ones(n - 3), *(squares[3 - k : -k] for k in (1, 2, 3))])
    unexplained = np.linalg.lstsq(lagged, squares[3:])[1][0] / (n - 3) / squares[3:].var()
    expected = {
        "jarque_bera": (n / 6 * (np.mean(z**3) ** 2 + (np.mean(z**4) - 3) ** 2 / 4), 2),
        "ljung_box": (ljung_box(x, 3), 3),
        "ljung_box_squared": (ljung_box(x**2, 3), 3),
        "arch_lm": ((n - 3) * (1 - unexplained), 3),
    }
    for name, (statistic, degrees) in expected.items():
        assert found[f"{name}_stat"] == pytest.approx(statistic)
        assert found[f"{name}_p"] == pytest.approx(stats.chi2(degrees).sf(statistic), abs=1e-12)
    np.testing.assert_allclose(bm.describe(returns / 100, lags=3)["skewness":], found["skewness":])


def test_white_noise_gets_the_dickey_fuller_statistic():
    x = np.random.default_rng(0).normal(size=2000)
    line = stats.linregress(x[:-1], np.diff(x))
    found = bm.describe(x, lags=1)
    assert found["adf_stat"] == pytest.approx(line.slope / line.stderr)
    assert found["adf_p"] < 1e-6


def test_table_1_of_the_paper_is_in_base_10_logs(sp_sample):
    found = bm.describe(sp_sample / np.log(10))
    paper = {
        "min": -5.544,
        "mean": 0.020,
        "max": 3.895,
        "sd": 0.4591,
        "skewness": -1.0177,
        "kurtosis": 25.3216,
    }
    assert found[list(paper)].to_dict() == pytest.approx(paper, abs=1e-3)


def test_too_many_lags(returns):
    with pytest.raises(bm.InputError, match="lags must be a whole number from 1 to 10"):
        bm.describe(returns[:40])
