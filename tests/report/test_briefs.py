import bayes_msgarch as bm
from bayes_msgarch.display import briefs


def test_a_backtests_brief_has_a_verdict_for_each_case(returns):
    result = bm.backtest(
        bm.EWMA(), returns, 100, position="both", horizon=[1, 5], progressbar=False
    )
    text = briefs.backtest(result.results, result.summary(), None, full=False).text()
    count = result.summary().loc[("ewma", "short", 1, 0.01), "violations"]
    assert f"In 100 days the 99% VaR was exceeded {count} time" in text.splitlines()[2]
    assert "In 20 separate stretches" in text.splitlines()[3]
