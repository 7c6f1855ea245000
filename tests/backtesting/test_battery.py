import numpy as np
import pandas as pd
import pytest
import sizes
import statsmodels.api as sm
from scipy import optimize, stats

import bayes_msgarch as bm

pytestmark = pytest.mark.filterwarnings("ignore:.*too few:UserWarning")


def with_hits(days, positions, level=0.05, **options):
    returns = np.zeros(days)
    returns[list(positions)] = -2
    return bm.evaluate(returns, -1.0, level, **options)


@pytest.fixture(scope="module")
def case():
    """A forecaster that is a little too slow, so that no statistic is trivial."""
    returns, scale = sizes.simulate(700, np.random.default_rng(1))
    scale = pd.Series(scale).ewm(alpha=0.1).mean().to_numpy()
    risk = np.outer(scale, stats.norm.ppf([0.02, 0.1]))
    mean = np.outer(scale, -stats.norm.pdf(stats.norm.ppf([0.02, 0.1])) / [0.02, 0.1])
    pit = stats.norm.cdf(returns / scale)
    found = bm.evaluate(
        returns, risk, [0.02, 0.1], expected_shortfall=mean, pit=pit, volatility=scale
    )
    return returns, scale, risk, mean, pit, found


@pytest.mark.parametrize(
    ("level", "count", "pairs", "published"),
    [  # Marcucci (2005), Tables 11 and 12, at one day: 511 days
        (0.05, 25, 0, (0.013, 2.579, 2.591)),
        (0.05, 33, 2, (2.102, 0.010, 2.112)),
        (0.05, 9, 1, (14.876, 2.164, 17.041)),
        (0.01, 13, 1, (8.621, 0.945, 9.566)),
        (0.01, 0, 0, (10.271, 0, 10.271)),
    ],
)
def test_marcuccis_statistics_follow_from_his_counts(level, count, pairs, published):
    starts = 19 + 4 * np.arange(count - pairs)
    found = with_hits(511, [*starts, *starts[:pairs] + 1], level)
    assert found[["uc_stat", "ind_stat", "cc_stat"]].tolist() == pytest.approx(published, abs=1e-3)


@pytest.mark.parametrize(
    ("level", "count", "uc_p"),
    [(0.05, 63, 0.069), (0.05, 39, 0.097), (0.01, 15, 0.139), (0.01, 8, 0.510)],
)
def test_omaris_p_values_follow_from_their_counts(level, count, uc_p):
    assert with_hits(1000, range(0, 9 * count, 9), level)["uc_p"] == pytest.approx(uc_p, abs=5e-4)


@pytest.mark.parametrize(("level", "first", "last"), [(0.01, 7, 438), (0.05, 2, 86)])
@pytest.mark.filterwarnings("ignore:The VaR was broken on")
def test_the_time_until_first_failure_has_kupiecs_region(level, first, last):
    """Kupiec (1995) has 6 < T < 439 at 1%, and T < 87 at 5%."""
    days = [first - 1, first, last, last + 1]
    rejected = [with_hits(500, [x - 1], level)["tuff_stat"] > stats.chi2.isf(0.05, 1) for x in days]
    assert rejected == [True, False, False, True]


@pytest.mark.parametrize("count", [0, 2, 6, 7])
def test_simulated_and_exact_p_values_equal_the_binomial_laws(count):
    found, counts = with_hits(250, range(5, 5 + 9 * count, 9), 0.01), np.arange(251)
    chances = stats.binom.pmf(counts, 250, 0.01)
    ratios = stats.binom.logpmf(counts, 250, counts / 250) - stats.binom.logpmf(counts, 250, 0.01)
    exact = chances[ratios >= ratios[count]].sum()
    assert found["uc_p_simulated"] == pytest.approx(
        exact, abs=4 * np.sqrt(exact * (1 - exact) / 4999)
    )
    assert found["binomial_p"] == pytest.approx(chances[chances <= chances[count]].sum())


def test_the_duration_test_equals_scipys_censored_fits(case):
    returns, _, risk, _, _, found = case
    positions = np.flatnonzero(returns < risk[:, 0])
    whole, ends = np.diff(positions), [positions[0] + 1, 699 - positions[-1]]

    def best(shape):
        def loss(x):
            law = stats.weibull_min(shape or np.exp(x[1]), scale=np.exp(x[0]))
            return -law.logpdf(whole).sum() - law.logsf(ends).sum()

        return -optimize.minimize(loss, [3, 0]).fun

    assert found["duration_stat"][0.02] == pytest.approx(2 * (best(None) - best(1)), abs=1e-6)


def test_the_dynamic_quantile_test_equals_a_regression(case):
    returns, _, risk, _, _, found = case
    hits = pd.Series((returns < risk[:, 1]) - 0.1)
    lags = pd.concat([hits.shift(n) for n in range(1, 5)], axis=1).assign(risk=risk[:, 1])
    fitted = sm.OLS(hits[4:], sm.add_constant(lags[4:])).fit().fittedvalues
    assert found["dq_stat"][0.1] == pytest.approx(fitted @ fitted / 0.09, rel=1e-7)


def test_the_portmanteau_equals_its_kronecker_form(case):
    returns, _, risk, _, _, found = case
    hits = (returns[:, None] < risk) - np.array([0.02, 0.1])
    deviations = np.sqrt(np.diag(hits.T @ hits))
    r = [hits[k:].T @ hits[: 700 - k] / np.outer(deviations, deviations) for k in range(6)]
    weight = np.kron(*[np.linalg.inv(r[0])] * 2)

    def expected(lags):
        terms = sum(x.ravel() @ weight @ x.ravel() for x in r[1 : lags + 1])
        return pytest.approx([700 * terms + 4 * lags * (lags + 1) / 1400] * 2)

    assert found["portmanteau_stat"].tolist() == expected(5)
    several = bm.evaluate(returns, risk, [0.02, 0.1], portmanteau_lags=[1, 3, 5])
    for lags in (1, 3, 5):
        assert several[f"portmanteau_{lags}_stat"].tolist() == expected(lags)
    one = bm.evaluate(returns, risk, [0.02, 0.1], portmanteau_lags=3)
    assert one["portmanteau_p"].equals(several["portmanteau_3_p"])
    with pytest.raises(bm.InputError, match="several levels"):
        bm.evaluate(returns, risk[:, 0], 0.02, portmanteau_lags=3)


def test_shortfall_and_density_statistics(case):
    returns, _, risk, mean, pit, found = case
    hits, row = returns < risk[:, 1], found.loc[0.1]
    assert row["z1_stat"] == pytest.approx(np.mean(returns[hits] / -mean[hits, 1]) + 1)
    assert row["z2_stat"] == pytest.approx(np.sum(returns[hits] / -mean[hits, 1]) / 70 + 1)
    # A cumulative violation is the share of the levels up to 0.1 that are violated.
    depth = (pit[:, None] <= (np.arange(20_000) + 0.5) / 200_000).mean(axis=1) - 0.05
    assert row["de_uc_stat"] == pytest.approx(
        depth.mean() * np.sqrt(700 / (0.1 / 3 - 0.0025)), abs=1e-3
    )
    covariances = sm.tsa.acovf(depth, adjusted=True, demean=False, nlag=5)
    assert row["de_ind_stat"] == pytest.approx(
        700 * np.sum((covariances[1:] / covariances[0]) ** 2), rel=1e-3
    )
    z = stats.norm.ppf(pit)
    ratio = sm.tsa.AutoReg(z, 1).fit().llf - stats.norm.logpdf(z[1:]).sum()
    assert row["berkowitz_stat"] == pytest.approx(2 * ratio)


def test_z2_rejects_at_acerbi_and_szekelys_threshold():
    """For 250 days at 2.5% they give -0.70 at 5% significance, under a normal law."""
    risk, mean = stats.norm.ppf(0.025), -stats.norm.pdf(stats.norm.ppf(0.025)) / 0.025
    returns = np.zeros(250)
    returns[10:110:10] = 1.7 * 6.25 * mean / 10
    for draws in (None, np.random.default_rng(0).standard_normal((250, 4000))):
        found = bm.evaluate(returns, risk, 0.025, expected_shortfall=[mean] * 250, simulated=draws)
        assert found["z2_stat"] == pytest.approx(-0.7)
        assert found["z2_p"] == pytest.approx(0.05, abs=0.015)


def test_losses_by_hand():
    returns, scale, realised = np.array([-3.0, 1, 0, -1]), [2.0, 1, 1, 4], [4.0, 4, 0, 4]
    found = bm.evaluate(
        returns,
        -2.0,
        0.25,
        expected_shortfall=[-4.0] * 4,
        volatility=scale,
        realised_variance=realised,
        log_score=[-1, -2, -3, -6],
        capital_cost=0.1,
    )
    expected = {
        "regulator_loss": 1 / 4,
        "firm_loss": (1 + 3 * 0.2) / 4,
        "fz_loss": 1 / 4 + 0.5 + np.log(4) - 1,
        "log_score": -3,
        "mse1": (0 + 1 + 1 + 4) / 4,
        "mse2": (0 + 9 + 1 + 144) / 4,
        "qlike": (np.log(64) + 1 + 4 + 0 + 0.25) / 4,
        "r2log": 2 * np.log(4) ** 2 / 3,
        "mad1": 1,
        "mad2": 4,
        "hmse": (0 + 9 + 1 + 0.5625) / 4,
        "success_ratio": 0.5,
    }
    assert found[list(expected)].to_dict() == pytest.approx(expected)
    assert "r2log: without the 1 days on which nothing moved" in found.attrs["notes"]


def test_the_fissler_ziegel_loss_is_least_at_the_truth():
    returns = stats.norm.ppf((np.arange(400) + 0.5) / 400)[
        np.random.default_rng(0).permutation(400)
    ]
    risk, mean = stats.norm.ppf(0.1), np.sort(returns)[:40].mean()
    losses = [
        bm.evaluate(returns, a * risk, 0.1, expected_shortfall=[b * mean] * 400)["fz_loss"]
        for a, b in [(1, 1), (0.9, 1), (1.1, 1), (1, 0.9), (1, 1.1)]
    ]
    assert np.argmin(losses) == 0


def test_directional_accuracy_equals_pesaran_and_timmermanns_formula(case):
    returns, scale, *_, found = case
    up, forecast = returns**2 > np.mean(returns**2), scale**2 > np.mean(scale**2)
    p, q = up.mean(), forecast.mean()
    chance = p * q + (1 - p) * (1 - q)
    spread = (2 * q - 1) ** 2 * p * (1 - p) + (2 * p - 1) ** 2 * q * (1 - q)
    variance = (chance * (1 - chance) - spread - 4 * p * q * (1 - p) * (1 - q) / 700) / 700
    assert found["da_stat"][0.1] == pytest.approx(
        (np.mean(up == forecast) - chance) / variance**0.5
    )
    assert found["da_p"][0.1] < 0.05


def test_the_traffic_light_has_the_committees_zones_and_multipliers():
    days = pd.bdate_range("2001-01-01", periods=1000)
    returns, risk = pd.Series(0.0, days), pd.Series(-1.0, days)
    returns.iloc[250:261], risk.iloc[900] = -2, -9
    table = bm.traffic_light(returns, risk)
    assert (len(table), table.index[0]) == (751, days[249])  # as in Sajjad et al.
    assert table["violations"][:12].tolist() == list(range(12))
    assert table["zone"][:12].tolist() == ["green"] * 5 + ["yellow"] * 5 + ["red"] * 2
    assert table["multiplier"][:12].tolist() == [3] * 5 + [3.4, 3.5, 3.65, 3.75, 3.85, 4, 4]
    charges = table["capital_charge"][days[[260, 900, 901, 960]]] / np.sqrt(10)
    assert charges.tolist() == pytest.approx([4, 9, 3 * 68 / 60, 3])
    pd.testing.assert_frame_equal(bm.traffic_light(-returns, -risk, position="short"), table)
    found = bm.evaluate(returns, risk, 0.01)
    assert found[["green_days", "yellow_days", "red_days"]].tolist() == [499, 10, 242]
    assert found["capital_charge"] == pytest.approx(table["capital_charge"].mean())


@pytest.mark.filterwarnings("ignore:The VaR was broken on")
def test_too_few_violations_are_said():
    with pytest.warns(UserWarning, match="duration: too few violations") as caught:
        found = with_hits(250, [7, 90], 0.01)
    assert found.index[found.isna()].tolist() == ["duration_stat", "duration_p"]
    assert str(caught[0].message).startswith(found.attrs["notes"])
    none = with_hits(
        250, [], 0.01, expected_shortfall=[-2.0] * 250, pit=np.linspace(0.02, 0.98, 250)
    )
    assert none.attrs["notes"] == "ind, tuff, duration, dq, z1, de_ind: too few violations to test."
    assert none["de_uc_p"] == pytest.approx(2 * 0.99**250, abs=0.03)
    assert with_hits(250, [7, 90, 95]).attrs["notes"] == ""


@pytest.fixture
def few_simulations(monkeypatch):
    """For lengths that no other test has, as the nulls are cached."""
    monkeypatch.setattr("bayes_msgarch.backtesting.statistics.track._SIMULATIONS", (299, 299))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The VaR was broken on")
def test_every_test_has_its_size_and_rejects_a_wrong_model(few_simulations):
    def rates(forecaster, count):
        return sizes.rejections([sizes.p_values(forecaster, 801, x) for x in range(count)])[0.05]

    # The standard error is 2%, from the 150 runs and the 299 simulations together.
    size = rates("true", 150)
    assert len(size) == 16
    assert size.max() < 0.12
    assert 0.03 < size.mean() < 0.07
    power = np.maximum(rates("constant", 15), rates("too mild", 15))
    # One waiting time says little, as Kupiec himself notes.
    assert power.drop("tuff_p").min() > 0.3
    assert with_hits(801, [200])["tuff_p"] < 0.05


def test_overlapping_forecasts_keep_their_size(few_simulations):
    rng, risk, rejected = np.random.default_rng(0), np.sqrt(5) * stats.norm.ppf(0.1), []
    for _ in range(100):
        daily = rng.standard_normal(1007)
        right = bm.evaluate(daily, risk, 0.1, horizon=5)
        naive = bm.evaluate(np.convolve(daily, np.ones(5), "valid"), risk, 0.1)
        assert (right["violations"], right["tested_days"]) == (naive["violations"], 201)
        rejected.append([x[["uc_p", "cc_p", "dq_p"]] < 0.05 for x in (right, naive)])
    right, naive = np.mean(rejected, axis=0)
    assert right.max() < 0.12 < naive.min()


def test_forecasts_that_do_not_overlap_are_all_tested(returns):
    found = bm.evaluate(returns, pd.Series(-3.0, returns.index[9::10]), 0.05, horizon=10)
    assert found["days"] == found["tested_days"] == 60
    assert found["violations"] == (returns.to_numpy().reshape(60, 10).sum(axis=1) < -3).sum()


def test_a_pit_that_rounds_to_one_counts_like_one_near_zero():
    z = np.r_[np.random.default_rng(0).standard_normal(50), -15]
    with pytest.warns(UserWarning, match="berkowitz: a lower bound"):
        found = [
            bm.evaluate(x, -1.6, 0.05, pit=stats.norm.cdf(x))["berkowitz_stat"] for x in (z, -z)
        ]
    assert found[0] == pytest.approx(found[1])


def test_a_short_position_is_the_mirror_image(case):
    returns, scale, risk, mean, pit, found = case
    days = pd.bdate_range("2010-01-01", periods=700)
    # Columns that are labelled by level may come in any order.
    risk, mean = (pd.DataFrame(-x[:, ::-1], days, [0.9, 0.98]) for x in (risk, mean))
    mirrored = bm.evaluate(
        pd.Series(-returns, days),
        risk,
        [0.02, 0.1],
        "short",
        expected_shortfall=mean,
        pit=1 - pit,
        volatility=scale,
    )
    pd.testing.assert_frame_equal(mirrored, found)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"expected_shortfall": [-2, -0.5, -2]}, "position 1 the ES is a smaller loss"),
        ({"expected_shortfall": [-2, -2]}, "2 ES forecasts but 3 VaR"),
        ({"pit": [0.5, 0.2, 30]}, "no probability"),
        ({"volatility": [1, 0, 1]}, "not positive"),
        ({"volatility": [1, 1, 1], "realised_variance": [1, -1, 1]}, "is negative"),
        ({"realised_variance": [1, 1, 1]}, "Give both"),
        ({"simulated": np.zeros((3, 200))}, "Give both"),
        ({"expected_shortfall": [-2] * 3, "simulated": np.zeros((3, 5))}, "at least 99"),
        ({"horizon": 2}, "which need 4"),
        ({"horizon": 0}, "at least 1"),
        ({"capital_cost": -1}, "at least 0"),
    ],
)
def test_bad_forecasts(options, message):
    with pytest.raises(bm.InputError, match=message):
        bm.evaluate([0, 1, 2], [-1, -1, -1], **{"level": 0.05} | options)
