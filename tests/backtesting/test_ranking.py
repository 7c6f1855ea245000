import comparisons
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from oracle import QUICK
from scipy import special, stats

import bayes_msgarch as bm
from bayes_msgarch.backtesting.statistics import ranking

METHODS = ("robust", "classic")
pytestmark = pytest.mark.filterwarnings("ignore::bayes_msgarch.ConvergenceWarning")


def test_diebold_mariano_equals_the_t_test_and_statsmodels():
    gaps = np.convolve(np.random.default_rng(0).normal(0.1, 1, 83), np.ones(4), "valid")
    assert ranking.diebold_mariano(gaps, 1, "classic") == pytest.approx(
        tuple(stats.ttest_1samp(gaps, 0))
    )
    hac = {"maxlags": 3, "kernel": "uniform", "use_correction": False}
    plain = sm.OLS(gaps, np.ones(80)).fit(cov_type="HAC", cov_kwds=hac).tvalues[0]
    assert ranking.diebold_mariano(gaps, 4, "classic")[0] == pytest.approx(
        plain * np.sqrt((73 + 12 / 80) / 80)
    )


def test_the_sign_test_matches_marcuccis_and_leaves_out_ties():
    # His Table 13 has -11.457 for the firm's loss: 126 worse days of 511.
    gaps = np.where(np.arange(511) < 126, 1.0, -1.0)
    assert ranking.sign_test(gaps, 1, "classic")[0] == pytest.approx(-11.457, abs=1e-3)
    for method in METHODS:
        assert ranking.sign_test(np.ones(5), 1, method)[1] == pytest.approx(1 / 16)
    tied = np.array([0, 0, 0, 1, 1, 1, 1, 1.0])
    assert ranking.sign_test(tied, 1, "classic")[1] == pytest.approx(1 / 16)


@pytest.mark.parametrize("test", [ranking.diebold_mariano, ranking.sign_test])
@pytest.mark.parametrize("horizon", [1, 5])
@pytest.mark.parametrize("method", METHODS)
def test_pairwise_tests_have_their_size_and_power(test, horizon, method):
    noise = np.random.default_rng(0).standard_normal((600, 500))
    gaps = [np.convolve(x, np.ones(horizon), "valid") for x in noise]
    assert 0.02 < np.mean([test(x, horizon, method)[1] < 0.05 for x in gaps]) < 0.08
    assert np.mean([test(x + 0.2 * horizon, horizon, method)[1] < 0.05 for x in gaps[:50]]) > 0.8


@pytest.mark.parametrize("method", METHODS)
def test_bootstrap_tests_have_their_size_and_power(method, monkeypatch):
    monkeypatch.setattr(ranking, "_RESAMPLES", 100)
    rng = np.random.default_rng(0)
    runs = [
        ranking.bootstrap_tests(rng.normal([0, 0, 0.5], 1, (200, 3)), 1, n, method)
        for n in range(50)
    ]
    for name in ("rc_p", "spa_p", "mcs_p"):
        rejected = np.mean([run[name] < 0.05 for run in runs], axis=0)
        assert rejected[:2].mean() < 0.11
        assert rejected[2] > 0.9


@pytest.mark.parametrize("method", METHODS)
def test_equal_losses_share_their_p_values(method):
    losses = np.random.default_rng(0).normal([1, 0], 1, (100, 2))[:, [0, 1, 0]]
    for p in ranking.bootstrap_tests(losses, 1, 0, method).values():
        assert p[0] == p[2] < 0.01 < p[1]
    assert ranking.bootstrap_tests(np.zeros((50, 2)), 1, 0)["mcs_p"].tolist() == [1, 1]


@pytest.mark.parametrize("method", METHODS)
def test_the_best_model_is_never_found_beaten(method, monkeypatch):
    monkeypatch.setattr(ranking, "_RESAMPLES", 100)
    drifting = np.random.default_rng(0).standard_normal((270, 2)).cumsum(axis=0)
    found = ranking.bootstrap_tests(drifting + np.array([0, 99]), 1, 0, method)
    assert found["spa_p"][0] == found["spa_lower_p"][0] == 1


def test_two_steps_do_not_select_on_errors_that_persist():
    rng = np.random.default_rng(0)
    pairs = (comparisons.tracks("normal", 500, [0.08, 0.08], rng) for _ in range(150))
    costs = [pd.DataFrame(comparisons.losses(x, "firm_loss"), columns=["a", "b"]) for x in pairs]

    def dropped(method):
        found = [ranking.two_step({"a": True, "b": True}, x, 1, method) for x in costs]
        return np.mean([verdict == "adequate" for each in found for verdict in each.values()])

    assert dropped("robust") < 0.1 < 0.25 < dropped("classic")


def test_two_steps_reject_for_coverage_and_then_select():
    noise = np.random.default_rng(0).standard_normal(200)
    losses = pd.DataFrame({"reckless": noise - 9, "a": noise, "b": noise[::-1], "dear": noise + 1})
    found = ranking.two_step({name: name != "reckless" for name in losses}, losses, 1)
    assert list(found.values()) == ["rejected", "selected", "selected", "adequate"]


@pytest.fixture(scope="module")
def result(returns):
    models = {
        "gjr": bm.MSGARCH(1),
        "ewma": bm.EWMA(),
        "flat": bm.EWMA(1),
        "history": bm.HistoricalSimulation(100),
        "pool": bm.Combination(["gjr", "ewma", "flat"], 0.9),
    }
    return bm.backtest(
        models, returns, 300, refit=200, position="both", horizon=[1, 3], paths=2000, **QUICK
    )


def test_the_baselines_equal_pandas(result, returns):
    found = result.forecasts.sel(position="long", level=0.05)
    squares = pd.concat([pd.Series([np.mean(returns[:300] ** 2)]), returns**2])
    scale = squares.ewm(alpha=0.06, adjust=False).mean().to_numpy()[300:-1] ** 0.5
    ewma, history = (found["value_at_risk"].sel(model=x) for x in ("ewma", "history"))
    np.testing.assert_allclose(ewma[0], stats.norm.ppf(0.05) * scale)
    np.testing.assert_allclose(ewma[1, 2:], np.sqrt(3) * ewma[0, :-2], rtol=2e-3)
    np.testing.assert_allclose(found["log_score"][1], stats.norm.logpdf(returns[300:], 0, scale))
    np.testing.assert_allclose(history[0], returns.rolling(100).quantile(0.05).shift()[300:])
    sums = returns.rolling(3).sum()
    np.testing.assert_allclose(history[1, 2:], sums.rolling(98).quantile(0.05).shift(3)[302:])
    np.testing.assert_allclose(found["returns"][1, 2:], sums[302:])
    worst = returns.rolling(100).apply(lambda x: np.sort(x)[:5].mean()).shift()[300:]
    np.testing.assert_allclose(found["expected_shortfall"].sel(model="history")[0], worst)


def test_a_combination_is_weighted_by_past_scores_only(result):
    found = result.forecasts.sel(model=["gjr", "ewma", "flat"], horizon=1)
    weights = (
        result.idata["weights"]["weight"].sel(combination="pool", model=found["model"]).to_numpy()
    )
    scores = found["log_score"].to_numpy()
    for day in (0, 1, 250):
        past = scores[:, :day] @ 0.9 ** np.arange(day)[::-1]
        np.testing.assert_allclose(weights[day], special.softmax(past))
    pool = result.forecasts.sel(model="pool", horizon=1)
    np.testing.assert_allclose(pool["pit"], (weights.T * found["pit"]).sum("model"))
    np.testing.assert_allclose(pool["log_score"], special.logsumexp(scores, 0, weights.T))


def test_a_combinations_risk_is_that_of_the_mixture(returns):
    models = {"a": bm.EWMA(0.7), "b": bm.EWMA(1), "pool": bm.Combination(["a", "b"], 0.5)}
    result = bm.backtest(models, returns, 30, 0.05, horizon=[1, 4], paths=40_000)
    weights, found = (
        result.idata["weights"]["weight"][0, :, :2].to_numpy().T,
        result.forecasts.isel(level=0),
    )
    scales, (risk, later) = (
        found["volatility"][:2, 0].to_numpy(),
        found["value_at_risk"][2].to_numpy(),
    )
    np.testing.assert_allclose((weights * stats.norm.cdf(risk / scales)).sum(axis=0), 0.05)
    tails = -(weights * scales * stats.norm.pdf(risk / scales)).sum(axis=0) / 0.05
    np.testing.assert_allclose(found["expected_shortfall"][2, 0], tails)
    np.testing.assert_allclose(later[3:], 2 * risk[:-3], rtol=0.03)


def test_the_ranked_table(result, monkeypatch):
    monkeypatch.setattr(ranking, "_RESAMPLES", 50)
    table, summary = result.compare(), result.summary()
    assert table.index.names == ["position", "horizon", "level", "model"]
    assert summary.index.names == ["model", "position", "horizon", "level"]
    own = table.xs(("long", 1, 0.05), level=[0, 1, 2])
    losses = summary["quantile_loss"].xs(("long", 1, 0.05), level=[1, 2, 3]).sort_values()
    pd.testing.assert_series_equal(own["quantile_loss"], losses)
    assert own["rank"].tolist() == [1, 2, 3, 4, 5]
    assert own.iloc[0][["dm_stat", "mcs_p", "in_mcs"]].tolist() == [0, 1, True]
    assert (own["dm_stat"][1:] > 0).all()

    scores = result.compare("log_score", "ewma", method="classic").xs(
        ("long", 1, 0.05), level=[0, 1, 2]
    )
    assert scores["log_score"][:4].is_monotonic_decreasing
    assert scores.loc["history", "notes"] == "It has no log_score."
    daily = result.forecasts["log_score"]
    expected = stats.ttest_rel(daily.sel(model="ewma"), daily.sel(model="flat"))
    assert scores.loc["flat", ["dm_stat", "dm_p"]].tolist() == pytest.approx(list(expected))


def test_a_subset_is_ranked_as_if_the_others_had_not_run(result, returns):
    models = {name: result.models[name] for name in ("ewma", "flat", "history")}
    every = bm.backtest(models | {"quick": bm.EWMA(0.8)}, returns, 200)
    expected = bm.backtest(models, returns, 200).compare()
    pd.testing.assert_frame_equal(every.compare(models=list(models)), expected)


def test_the_ranking_by_capital_charge_is_that_of_the_traffic_light(result, returns):
    table = result.compare("capital_charge")
    assert {x[1:3] for x in table.index} == {(1, 0.01)}
    assert (table["notes"] == "There are too few days to test.").all()

    longer = bm.backtest({"a": bm.EWMA(), "b": bm.EWMA(0.4)}, returns, 520)
    found = longer.compare("capital_charge", "a", method="classic").loc[0.01]
    light = longer.traffic_light().unstack("model")
    charges = light["capital_charge"]
    assert found["capital_charge"].to_dict() == pytest.approx(charges.mean().to_dict())
    assert found["red_days"].to_dict() == (light["zone"] == "red").sum().to_dict()
    assert found.loc["b", "red_days"] > 0
    assert found.loc["b", "dm_stat"] == pytest.approx(
        stats.ttest_rel(charges["b"], charges["a"])[0]
    )


@pytest.mark.filterwarnings("ignore:.*to test")
@pytest.mark.parametrize("horizon", [1, 3])
def test_each_block_is_judged_as_its_days_alone(result, returns, horizon):
    table = result.summary(block=130).loc["gjr"].loc["long"].loc[horizon].xs(0.05, level="level")
    assert table["start"].tolist() == [returns.index[300], returns.index[470]]
    assert table["end"].tolist() == [returns.index[469], returns.index[-1]]
    assert table["fits"].tolist() == [1, 1]
    risk = result.forecasts["value_at_risk"].sel(model="gjr", position="long", level=0.05)
    for _, row in table.iterrows():
        own = risk.sel(horizon=horizon).to_series()[row["start"] : row["end"]].dropna()
        expected = bm.evaluate(returns, own, 0.05, horizon=horizon)
        np.testing.assert_allclose(row[expected.index].astype(float), expected)


def test_a_realised_variance_is_summed_over_the_horizon(result, returns):
    truth = pd.Series(np.linspace(1, 2, 600), returns.index)
    found = result.summary(realised_variance=truth)["mse2"]["gjr", "short", 3, 0.01]
    forecast = result.forecasts["volatility"].sel(model="gjr", horizon=3).to_series() ** 2
    assert found == pytest.approx(((truth.rolling(3).sum() - forecast) ** 2).mean())
    with pytest.raises(bm.InputError, match="but no realised variances"):
        result.summary(realised_variance=truth[:-1])


def test_a_realised_variance_may_have_old_gaps_or_no_dates_but_not_other_units(returns):
    result, squares = bm.backtest(bm.EWMA(), returns, 30, 0.05), returns**2
    expected = result.summary()["qlike"]
    for given in (squares.to_numpy(), squares.mask(squares.index.year == 2015)):
        assert result.summary(realised_variance=given)["qlike"].equals(expected)
    with pytest.raises(bm.InputError, match="square of the returns' unit"):
        result.summary(realised_variance=squares / 1e4)


def test_a_comparison_says_when_it_has_too_little_to_go_on(returns, monkeypatch):
    monkeypatch.setattr(ranking, "_RESAMPLES", 50)
    result = bm.backtest([bm.EWMA(), bm.EWMA(0.9)], returns, 24, 0.2, horizon=[1, 3])
    table, sparse = result.compare(), result.compare("regulator_loss").loc[1]
    assert table["notes"].tolist() == ["", ""] + ["There are too few days to test."] * 2
    assert table["dm_p"].isna().tolist() == [False, False, True, True]
    assert sparse["notes"].str.contains("too few days for the bootstrap").all()
    assert (sparse["mcs_p"].isna() & sparse["in_mcs"]).all()


def test_all_of_it_is_saved(result, tmp_path):
    result.save(tmp_path / "all.nc")
    loaded = bm.load(tmp_path / "all.nc")
    assert loaded.models == result.models
    assert loaded.forecasts.identical(result.forecasts)
    assert repr(loaded) == repr(result)
    assert loaded.traffic_light().equals(result.traffic_light())
    risk = result.forecasts["value_at_risk"].sel(
        model="gjr", position="short", horizon=1, level=0.01
    )
    expected = bm.traffic_light(result.results.returns, risk, position="short")
    assert loaded.traffic_light().loc["gjr"].loc["short"].equals(expected)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda x: x.compare("mse"), "Did you mean 'mse"),
        (lambda x: x.compare(method="robst"), "Did you mean 'robust'"),
        (lambda x: x.compare(models="gjr"), "must be a list"),
        (lambda x: x.compare(models=["gjr", "gjr"]), "two models"),
        (lambda x: x.compare(models=["gjr", "ewna"]), "Did you mean 'ewma'"),
        (lambda x: x.compare(benchmark="flat", models=["gjr", "ewma"]), "Unknown benchmark"),
        (lambda x: x.summary(block=301), "block must be a whole number from 6 to 300"),
        (lambda x: x.summary(block=5), "block must be a whole number from 6 to 300"),
        (lambda x: x.summary(portmanteau_lags=[]), "is empty"),
        (lambda x: x.summary(portmanteau_lags=[1, 0]), "from 1 to 250"),
        (
            lambda x: bm.backtest([bm.EWMA(), bm.EWMA(1)], x.results.returns, 249).compare(
                "capital_charge"
            ),
            "needs 250 one-day forecasts",
        ),
        (lambda x: x.compare(benchmark="none"), "Unknown benchmark"),
        (lambda x: x.compare("log_score", "history"), "history lacks log_score"),
        (lambda x: x.traffic_light(0.025), r"the levels \[0.01, 0.05\]"),
        (lambda x: bm.backtest(bm.EWMA(), x.results.returns).compare(), "two models"),
        (lambda x: bm.backtest([bm.MSGARCH(), bm.Combination()], x.results.returns), "two members"),
        (
            lambda x: bm.backtest(
                [bm.HistoricalSimulation(), bm.Combination(["historical"])], x.results.returns
            ),
            "cannot be a member",
        ),
        (lambda x: bm.backtest(bm.HistoricalSimulation(400), x.results.returns), "from 2 to 348"),
        (lambda x: bm.EWMA(94), "at most 1"),
    ],
)
def test_bad_comparisons(call, message, result):
    with pytest.raises(bm.InputError, match=message):
        call(result)
