import numpy as np
import pytest
from scipy import stats

from bayes_msgarch.backtesting import verdicts
from bayes_msgarch.backtesting.statistics.battery import overall_tests
from bayes_msgarch.backtesting.statistics.track import Track


def track_of(returns, levels=(0.01, 0.05)):
    """The forecasts are standard normal."""
    risk = np.tile(stats.norm.ppf(levels), (len(returns), 1))
    return Track(np.array(levels), 1, returns, risk, pit=stats.norm.cdf(returns))


def test_a_right_model_passes_about_19_times_in_20():
    records = np.random.default_rng(1).standard_normal((1000, 252))
    passed = np.mean([overall_tests(track_of(x))["passed"].all() for x in records])
    assert passed == pytest.approx(0.95, abs=0.02)  # three standard errors


@pytest.mark.parametrize(
    ("days", "loss", "failed", "words"),
    [
        (range(5, 250, 20), -1.8, [], "exceeded 0 times, with 2.5 expected."),
        (range(5, 250, 7), -1.8, ["count"], "The 95% VaR understated the risk."),
        ([], -1.8, ["count"], "The 95% VaR overstated the risk."),
        (range(100, 112), -1.8, ["clustering"], "The 95% VaR's violations came in clusters."),
        (range(5, 250, 15), -2.32, ["shortfall"], "ES understated the risk."),
    ],
)
def test_each_fault_is_named(days, loss, failed, words):
    track = track_of(np.where(np.isin(np.arange(250), days), loss, 0.0))
    tests = verdicts.tests_in_words(track)
    assert tests.loc[~tests["passed"], "test"].tolist() == failed
    assert verdicts.summary(track, tests).endswith(words)
