import json

import numpy as np
import pandas as pd
import pytest
from book import VALUES, simulated_book

import bayes_msgarch as bm

ES = "expected_shortfall"
# Some simulated days are wild enough to look like errors in the data.
pytestmark = pytest.mark.filterwarnings("ignore:.*The returns hold what looks like")


def fitted(book):
    return book.fit(bm.MSGARCH(1), sampler="ml", starts=1, random_seed=1)


@pytest.fixture(scope="module")
def prices():
    return simulated_book(1, days=1500)[0]


@pytest.fixture(scope="module")
def book(prices):
    return bm.Portfolio(prices, VALUES, groups={"A": "stocks", "B": "stocks", "hedge": "futures"})


@pytest.fixture(scope="module")
def fit(book):
    return fitted(book)


def test_the_contributions_are_near_the_truth():
    errors = []
    for seed in range(500, 503):
        prices, truth = simulated_book(seed)
        book = bm.Portfolio(prices, VALUES)
        parts = book.risk(fitted(book))[ES].to_numpy()
        errors.append(np.abs(parts[:-1] - truth).max() / truth.sum())
        assert parts[-2] < 0
    assert np.median(errors) < 0.1


@pytest.mark.parametrize("horizon", [1, 3])
def test_every_figure_is_that_of_the_scenarios(book, fit, horizon):
    table, scenarios = book.risk(fit, 0.99, horizon), book.simulate(fit, horizon)
    losses = -scenarios["profit"].to_pandas()
    moves = np.expm1(scenarios["returns"].to_pandas()[list(VALUES)] / 100)
    np.testing.assert_allclose(losses, -moves * book.values, atol=0.05)
    total = losses.sum(axis=1)
    beyond = total > total.quantile(0.99)
    assert table.loc["total", "value_at_risk"] == pytest.approx(total.quantile(0.99))
    np.testing.assert_allclose(table[ES][:-1], losses[beyond].mean(), rtol=1e-4)
    np.testing.assert_allclose(table["standalone_value_at_risk"][:-1], losses.quantile(0.99), 1e-5)
    np.testing.assert_allclose(book.covariance(fit, horizon), moves.cov(), rtol=1e-4)
    np.testing.assert_allclose(table.iloc[:-1, :7].sum(), table.iloc[-1, :7])
    both = table.loc["total", ["value_at_risk", ES]]
    np.testing.assert_allclose(book.stress(fit, 0.01, horizon).loc["forecast"], both)
    np.testing.assert_allclose(book.trade(fit, {"A": 1}, 0.01, horizon).iloc[0, 1:], both)


def test_one_fit_serves_any_book_of_its_series(prices, book, fit):
    other = bm.Portfolio(prices, {x: -2 * y for x, y in reversed(VALUES.items())})
    pd.testing.assert_frame_equal(other.risk(fit), other.risk(fitted(other)))
    part = bm.Portfolio(prices, {"A": VALUES["A"], "B": VALUES["B"]})
    expected = book.risk(fit, by="group").loc["stocks", f"standalone_{ES}"]
    assert part.risk(fit).loc["total", ES] == pytest.approx(expected)


def test_any_column_of_the_holdings_splits_the_risk(prices, fit, tmp_path):
    path = tmp_path / "book.csv"
    path.write_text("name,value,Country,Analyst\nA,5,US,x\nB,3,DE,x\nC,1,US,\nA,2,US,y\n")
    book = bm.Portfolio(prices, positions=path)
    table = book.risk(fit, by="country")
    assert table["value"].to_dict() == {"US": 8, "DE": 3, "total": 11}
    assert table.loc["US", ES] == pytest.approx(book.risk(fit).loc[["A", "C"], ES].sum())
    with pytest.raises(bm.InputError, match="'A' has several lines with another Analyst"):
        book.risk(fit, by="Analyst")
    with pytest.raises(bm.InputError, match="Country"):
        book.risk(fit, by="region")


def test_groups_add_up_their_positions_and_diversify_within(book, fit):
    positions, groups = book.risk(fit), book.risk(fit, by="group")
    assert list(groups.index) == ["stocks", "ungrouped", "futures", "total"]
    both = positions.loc[["A", "B"]].sum()
    assert groups.loc["stocks", ES] == pytest.approx(both[ES])
    assert 0.8 < groups.loc["stocks", f"standalone_{ES}"] / both[f"standalone_{ES}"] < 1
    np.testing.assert_allclose(groups.loc["futures"], positions.loc["hedge"])


def test_a_stand_alone_figure_is_that_of_a_book_of_one(prices, book, fit):
    alone = bm.Portfolio(prices.assign(cash=1.0), {"A": 400_000, "cash": 5})
    table = alone.risk(fitted(alone))
    assert table.loc["total", f"diversification_{ES}"] == pytest.approx(0, abs=1e-6)
    assert (table.loc["cash"].drop(["value", "exposure"]) == 0).all()
    found = book.risk(fit).loc["A", f"standalone_{ES}"]
    assert found == pytest.approx(table.loc["total", ES], rel=0.01)


def test_a_trade_agrees_with_a_new_fit_and_with_the_split(prices, book, fit):
    total = book.risk(fit)[ES]
    assert book.trade(fit, VALUES).loc["after", ES] == pytest.approx(2 * total["total"])
    assert book.trade(fit, -book.values).loc["after", ES] == 0
    small = book.trade(fit, {"A": 4000}).loc["change", ES]
    assert small == pytest.approx(total["A"] / 100, rel=0.15)
    unhedged = bm.Portfolio(prices, book.values.drop("hedge"))
    found = unhedged.trade(fitted(unhedged), quantities={"hedge": -2e5 / prices["hedge"].iloc[-1]})
    assert found.loc["change", "value"] == pytest.approx(-200_000)
    assert found.loc["after", ES] == pytest.approx(total["total"], rel=0.1)


def test_the_worst_stretches_by_brute_force(prices, book):
    for days in (1, 10):
        losses = (1 - prices / prices.shift(days)) @ pd.Series(VALUES)
        table = book.worst(days, 20)
        assert table.loc[1, "end"] == losses.idxmax()
        np.testing.assert_allclose(table["loss"], losses[table["end"]])
        assert np.diff(np.sort(prices.index.get_indexer(table["end"]))).min() >= days
        assert (table["start"] == table["end"] - pd.offsets.BDay(days - 1)).all()


def test_a_turbulent_factor_costs_a_long_book_more(book, fit):
    calm, forecast, turbulent = book.stress(fit, 0.01, 5).loc[["calm", "forecast", "turbulent"], ES]
    assert calm < forecast < turbulent


def test_a_fit_of_other_prices_is_refused(prices, book, fit):
    with pytest.raises(bm.InputError, match=r"from book\.fit.* no longer"):
        book.risk(bm.MSGARCH(1).fit_ml(book.returns, starts=1))
    with pytest.raises(bm.InputError, match="no series 'E'"):
        bm.Portfolio(prices.assign(E=prices["A"]), {"E": 1}).risk(fit)
    with pytest.raises(bm.InputError, match="not this book's"):
        bm.Portfolio(prices.iloc[:-1], VALUES).risk(fit)
    with pytest.raises(bm.InputError, match="not this book's"):
        bm.Portfolio(prices.assign(A=prices["B"]), VALUES).risk(fit)
    with pytest.raises(bm.InputError, match="no prices for 'Z'"):
        book.trade(fit, {"Z": 1})


@pytest.mark.parametrize("values", [[-1, 0], [-1, 0.3], [1, -0.6]])
def test_positions_are_held_through_the_horizon(values):
    rng = np.random.default_rng(0)
    root = np.linalg.cholesky([[9e-4, 3e-4], [3e-4, 4e-4]])
    logs = rng.standard_normal((4000, 2)) @ root.T
    prices = pd.DataFrame(np.exp((logs - logs.mean(axis=0)).cumsum(axis=0)), columns=["A", "B"])
    book = bm.Portfolio(prices, dict(zip("AB", values, strict=True)))
    fit = book.fit(bm.MSGARCH(1, "arch", "normal"), sampler="ml", starts=1, random_seed=1)
    losses = -np.expm1(22**0.5 * rng.standard_normal((200_000, 2)) @ root.T) @ values
    found = book.risk(fit, 0.01, 22).loc["total", "value_at_risk"]
    assert found == pytest.approx(np.quantile(losses, 0.99), rel=0.06)
    own = bm.MSGARCH(1, "arch", "normal").fit_ml(book.returns, starts=1, random_seed=1)
    of_returns = book.loss(own, own.forecast(0.01, 22)["value_at_risk"].item(), 22)
    assert of_returns == pytest.approx(np.quantile(losses, 0.99), rel=0.1)


def test_what_a_shock_does_not_name_moves_by_its_beta():
    rng = np.random.default_rng(0)
    market = 0.01 * rng.standard_normal(3000)
    logs = market[:, None] * [1, 1.5, -0.5] + [0, 0.002, 0.001] * rng.standard_normal((3000, 3))
    prices = pd.DataFrame(np.exp(logs.cumsum(axis=0)), columns=["SPY", "A", "B"])
    table = bm.Portfolio(prices, {"A": 100, "B": 200, "cash": 9}).scenario({"SPY": -0.2})
    assert table.loc[["A", "B"], "move"].tolist() == pytest.approx(
        0.8 ** np.array([1.5, -0.5]) - 1, rel=0.06
    )
    assert table.loc["total", "loss"] == pytest.approx(-table["move"][:3] @ [100, 200, 0])
    with pytest.raises(bm.InputError, match=r"-0\.2"):
        bm.Portfolio(prices, {"A": 100}).scenario({"SPY": -20})


def test_a_replay_may_lie_before_the_books_own_days(prices):
    book = bm.Portfolio(prices, VALUES, start="2013")
    moves = prices.loc["2011-03-04"] / prices.loc["2011-02-01"] - 1
    assert book.replay("2011-02-01", "2011-03-05").loc["total", "loss"] == pytest.approx(
        -moves @ book.values
    )
    young = bm.Portfolio(prices.assign(A=prices["A"]["2012":]), VALUES, start="2013")
    with pytest.warns(bm.DataWarning, match="no price yet for A"):
        assert young.replay("2011-02-01", "2011-03-05")["given"].tolist()[:2] == [False, True]


def test_a_funds_report(prices, book, tmp_path):
    path = tmp_path / "report.json"
    model, options = bm.MSGARCH(1), {"sampler": "ml", "starts": 1, "refit": None, "random_seed": 1}
    index = bm.Portfolio(prices, weights={"hedge": 1})
    asked = {"nav": 1e6, "reference": index, "shocks": {"A": -0.1}, "export": path}
    bm.write_report(book, tmp_path / "a.html", model, **asked, **options, progressbar=False)
    content = json.loads(path.read_text())
    own, other = (x.risk(fitted(x), 0.01, 20).loc["total", "value_at_risk"] for x in (book, index))
    assert content["fund"]["share_of_nav"] == pytest.approx(own / 1e6)
    assert content["fund"]["ratio"] == pytest.approx(own / 1e6 / other)
    result = book.backtest(model, 252, levels=0.01, **options, progressbar=False)
    count = int(result.forecasts["violation"][:, -250:].sum())
    assert content["fund"]["overshootings"] == len(content["tables"]["overshootings"]) == count
    losses = ((1 - prices / prices.shift(10)) @ book.values).dropna()
    worst = losses.rolling(241).apply(lambda x: np.sort(x)[-6:].mean(), raw=True).max()
    stressed, _, shock = (x["loss"] for x in content["tables"]["scenarios"])
    assert stressed == pytest.approx(worst, rel=0.02)
    assert shock == pytest.approx(book.scenario({"A": -0.1}, fitted(book)).loc["total", "loss"])
