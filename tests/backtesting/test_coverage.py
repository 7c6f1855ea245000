import numpy as np
import pandas as pd
import pytest
from oracle import REFERENCE
from scipy import stats
from sklearn.metrics import mean_pinball_loss

import bayes_msgarch as bm
from bayes_msgarch.backtesting.statistics.battery import overall_tests
from bayes_msgarch.backtesting.statistics.coverage import coverage_tests
from bayes_msgarch.backtesting.statistics.track import Track

pytestmark = pytest.mark.filterwarnings("ignore:.*too few:UserWarning")


def with_hits(hits):
    return np.where(hits, -2.0, 0.0), np.full(len(hits), -1.0)


@pytest.mark.parametrize(
    "row", pd.read_csv(REFERENCE / "coverage.csv", dtype=str).to_dict("records")
)
@pytest.mark.filterwarnings("ignore:The VaR was broken on")
def test_the_papers_statistics_follow_from_its_counts(row):
    days, count, pairs = (int(row[key]) for key in ("days", "violations", "consecutive_pairs"))
    hits = np.zeros(days, dtype=bool)
    starts = 1 + 4 * np.arange(count - pairs)
    hits[starts] = hits[starts[:pairs] + 1] = True
    found = bm.evaluate(*with_hits(hits), level=0.05)
    assert found["violations"] == count
    for name in ("uc_stat", "ind_stat"):
        last_digit = 10.0 ** -len(row[name].split(".")[1])
        assert found[name] == pytest.approx(float(row[name]), abs=last_digit)


@pytest.mark.parametrize(("hit", "level"), [(False, 0.01), (True, 0.05)])
def test_no_violations_and_nothing_but_violations(hit, level):
    found = bm.evaluate(*with_hits(np.full(250, hit)), level=level)
    assert found["uc_stat"] == pytest.approx(-2 * 250 * np.log(level if hit else 1 - level))
    assert (found["ind_stat"], found["ind_p"]) == (0, 1)
    assert found["cc_p"] == pytest.approx(np.exp(-found["uc_stat"] / 2))


@pytest.mark.slow
def test_a_hundred_thousand_days_agree_with_scipy():
    rng = np.random.default_rng(0)
    returns, value_at_risk = rng.normal(size=100_000), rng.normal(-1.66, 0.1, 100_000)
    found, hits = bm.evaluate(returns, value_at_risk, 0.95), returns < value_at_risk
    counts = [hits.sum(), (~hits).sum()]
    kupiec = stats.power_divergence(counts, [5000, 95_000], lambda_="log-likelihood")
    table = pd.crosstab(hits[:-1], hits[1:])
    independence = stats.chi2_contingency(table, correction=False, lambda_="log-likelihood")
    expected = {
        "days": 100_000,
        "violations": hits.sum(),
        "expected": 5000,
        "violation_ratio": hits.mean() / 0.05,
        "var_volatility": pd.Series(value_at_risk).std(),
        "quantile_loss": mean_pinball_loss(returns, value_at_risk, alpha=0.05),
        "uc_stat": kupiec.statistic,
        "uc_p": kupiec.pvalue,
        "ind_stat": independence.statistic,
        "ind_p": independence.pvalue,
        "cc_stat": kupiec.statistic + independence.statistic,
        "cc_p": stats.chi2(2).sf(kupiec.statistic + independence.statistic),
    }
    assert found[list(expected)].to_dict() == pytest.approx(expected, rel=1e-8)
    short = bm.evaluate(-returns, -value_at_risk, 0.05, position="short")
    pd.testing.assert_series_equal(short, found)


def test_series_are_matched_by_date(returns):
    value_at_risk = (-1.5 * returns.rolling(20).std().shift()).dropna()
    by_position = bm.evaluate(returns[20:].to_numpy(), value_at_risk.to_numpy(), 0.05)
    for zone in (None, "Asia/Tokyo"):
        pd.testing.assert_series_equal(
            bm.evaluate(returns.tz_localize(zone), value_at_risk, 0.05), by_position
        )
    with pytest.raises(
        bm.InputError, match=f"forecast for {returns.index[-1].date()}, but no return"
    ):
        bm.evaluate(returns[:-1], value_at_risk, 0.05)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([0, 1, 2], [-1, -1], 0.05), "3 returns but 2 VaR"),
        (([0, 1, 2], [-1, np.nan, -1], 0.05), "NaN .missing., at position 1"),
        (([0, 1, 2], [1, 1, 1], 0.05), "flip its sign"),
        (([0, 1, 2], -1, 5), "between 0 and 1"),
        (([0, 1, 2], -1, [0.01, 0.05]), "one level"),
        (([0], [-1], 0.05), "at least 2 days"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(bm.InputError, match=message):
        bm.evaluate(*arguments)


@pytest.mark.filterwarnings("ignore:.*too few")
def test_independent_violations_that_are_too_many_fail_only_on_their_count():
    rng = np.random.default_rng(0)
    rejected = []
    for _ in range(200):
        returns = rng.normal(size=250)
        track = Track(np.array([0.01]), 1, returns, np.full((250, 1), -1.5))
        overall = overall_tests(track).set_index("test")["adjusted_p"]
        found = coverage_tests(track.hits[:, 0], 0.01).values
        rejected.append([found["ind_p_simulated"], overall["clustering"], overall["count"]])
    timing, clustering, count = (np.array(rejected) < 0.05).mean(axis=0)
    assert max(timing, clustering) < 0.09  # 5%, and 2.6 standard errors
    assert count > 0.99
