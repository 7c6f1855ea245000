import numpy as np
import pandas as pd
import pytensor.tensor as pt
import pytest
from oracle import QUICK, REFERENCE, TRUTH, integral, simulate_gjr
from scipy import special, stats

import bayes_msgarch as bm
from bayes_msgarch.engine.program import Graph, lower
from bayes_msgarch.inference.diagnostics import by_label
from bayes_msgarch.model.filtering import FilterBank
from bayes_msgarch.model.innovations import LAWS
from bayes_msgarch.model.stationarity import process_exponents

ROOT_TWO = np.sqrt(2)
LAW = LAWS["skew_stable"]
SHAPES = [(1.1, 0.99), (1.23, -0.4), (1.6, 0.0), (1.9, -0.99), (1.9999, 0.7)]
VALUES = {name: x for name, x in TRUTH.items() if name != "nu"} | {
    "stability": np.array([1.9, 1.7]),
    "skewness": np.array([-0.5, 0.2]),
}
short_chains = pytest.mark.filterwarnings("ignore::bayes_msgarch.ConvergenceWarning")


def law(stability, skewness):
    return bm.innovation("skew_stable", stability=stability, skewness=skewness)


def scipys(stability, skewness):
    return stats.levy_stable(stability, skewness, scale=1 / ROOT_TWO)


def over_the_line(function, high=200.0):
    """The trapezoid rule in asinh(z), in which power tails decay exponentially."""
    u = np.linspace(-200, high, 800_001)
    return np.trapezoid(function(np.sinh(u)) * np.cosh(u), u)


def test_reference_values():
    table = pd.read_csv(REFERENCE / "stable.csv")
    ours, z = law(table["stability"], table["skewness"]), table["x"] / ROOT_TWO
    np.testing.assert_allclose(
        ours.logpdf(z) - np.log(ROOT_TWO), table["logpdf"], atol=1e-5, rtol=0
    )
    np.testing.assert_allclose(ours.cdf(z), table["cdf"], atol=1e-6, rtol=0)
    np.testing.assert_allclose(ours.cdf(z), table["cdf"], rtol=1e-4)
    # The file has twelve digits, which is all that 1 - cdf can be checked to.
    np.testing.assert_allclose(1 - ours.cdf(z), 1 - table["cdf"], rtol=1e-4, atol=1e-12)
    for (stability, skewness), rows in table.groupby(["stability", "skewness"]):
        one = law(stability, skewness) if skewness else bm.innovation("stable", stability=stability)
        np.testing.assert_allclose(
            one.logpdf(z[rows.index]), ours.logpdf(z)[rows.index], rtol=1e-12
        )


def test_the_density_agrees_with_scipy_between_the_grid_points():
    rng = np.random.default_rng(0)
    stability, skewness = rng.uniform(1.1, 2, 150), rng.uniform(-0.99, 0.99, 150)
    z = rng.normal(0, 4, 150)
    expected = scipys(stability, skewness).logpdf(z)
    np.testing.assert_allclose(law(stability, skewness).logpdf(z), expected, atol=1e-5, rtol=0)


@pytest.mark.parametrize(("stability", "skewness"), SHAPES)
def test_density_cdf_quantile_and_tail_mean_belong_together(stability, skewness):
    ours, shape = law(stability, skewness), {"stability": stability, "skewness": skewness}
    assert over_the_line(ours.pdf) == pytest.approx(1, abs=1e-6)
    p = np.array([1e-100, 1e-9, 1e-3, 0.05, 0.5, 0.8, 1 - 1e-6])
    np.testing.assert_allclose(ours.cdf(ours.ppf(p)), p, rtol=1e-10)
    assert ours.ppf([0, 1]).tolist() == [-np.inf, np.inf]
    for level in (0.001, 0.05, 0.9):
        z = ours.ppf(level)
        assert over_the_line(ours.pdf, np.arcsinh(z)) == pytest.approx(level, rel=1e-5)
        expected = over_the_line(lambda x: x * ours.pdf(x), np.arcsinh(z))
        assert LAW.partial_mean(z, shape) == pytest.approx(expected, rel=1e-5)
    assert (np.diff(ours.cdf(np.linspace(-30, 30, 20_001))) > 0).all()


@pytest.mark.parametrize(("stability", "skewness"), SHAPES)
def test_the_tails_are_power_laws_without_end(stability, skewness):
    x = np.array([1e8, 1e30, 1e140])
    height = special.gamma(stability + 1) * np.sin(np.pi * stability / 2) / np.pi
    for side in (1, -1):
        expected = np.log(ROOT_TWO * height * (1 + side * skewness)) - (stability + 1) * np.log(x)
        np.testing.assert_allclose(
            law(stability, skewness).logpdf(side * x / ROOT_TWO), expected, atol=1e-5, rtol=0
        )


def test_stability_two_is_the_normal(returns):
    z, p = np.linspace(-60, 60, 241), np.array([1e-200, 0.01, 0.7])
    np.testing.assert_allclose(law(2, 0.8).logpdf(z), stats.norm.logpdf(z), rtol=1e-14)
    np.testing.assert_allclose(law(2, 0.8).cdf(z), stats.norm.cdf(z), rtol=1e-14)
    np.testing.assert_allclose(law(2, 0.8).ppf(p), stats.norm.ppf(p), rtol=1e-12)
    stable = bm.MSGARCH(distribution="skew_stable").fix(returns, VALUES | {"stability": 2})
    normal = bm.MSGARCH(distribution="normal").fix(
        returns, {x: VALUES[x] for x in TRUTH if x != "nu"}
    )
    assert stable.loglik == pytest.approx(normal.loglik, abs=1e-9)
    np.testing.assert_allclose(
        stable.forecast()["expected_shortfall"], normal.forecast()["expected_shortfall"]
    )


@pytest.mark.parametrize(("stability", "skewness"), SHAPES)
def test_draws_pass_a_goodness_of_fit_test(stability, skewness):
    ours = law(stability, skewness)
    assert stats.kstest(ours.rvs(100_000, random_seed=1), ours.cdf).pvalue > 0.001


def density_graph():
    z, stability, skewness = pt.dvector(), pt.dscalar(), pt.dscalar()
    shape = {"stability": stability, "skewness": skewness}
    return Graph({"z": z, **shape}, {"sum": LAW.logpdf(z, shape).sum()})


@pytest.mark.parametrize(("stability", "skewness"), [(1.15, 0.9), (1.55, 0.0), (1.97, -0.6)])
def test_gradients_in_the_point_and_both_shapes_equal_differences(stability, skewness):
    kernel = lower(density_graph).gradient(("z", "stability", "skewness"), "sum")
    for z in (-300.0, -4.0, 0.0, 0.7, 25.0):
        at = np.array([z, stability, skewness])
        found = kernel({"z": [z], "stability": stability, "skewness": skewness})
        for name, step in zip(("z", "stability", "skewness"), 1e-6 * np.eye(3), strict=True):
            high, low = (law(*x[1:]).logpdf(x[0]) for x in (at + step, at - step))
            assert found[f"d_{name}"].item() == pytest.approx(
                (high - low) / 2e-6, rel=1e-6, abs=1e-7
            )
    at_the_edge = kernel({"z": [-5.0, 0.0], "stability": 2, "skewness": 0.99})
    assert all(np.isfinite(x).all() for x in at_the_edge.values())


def test_no_input_reads_outside_the_table():
    kernel = lower(density_graph).kernel("sum")
    for stability, skewness in ((np.nan, 0), (1.5, np.nan), (1.5, 1.0), (-np.inf, 0)):
        assert not np.isfinite(
            kernel({"z": [0.0], "stability": stability, "skewness": skewness})["sum"]
        )
    assert np.isnan(kernel({"z": [np.nan] * 9, "stability": 1.5, "skewness": 0})["sum"])


@pytest.mark.parametrize("position", ["long", "short"])
def test_var_is_the_root_of_scipys_mixture(position, returns):
    day = (
        bm.MSGARCH(distribution="skew_stable")
        .fix(returns, VALUES)
        .forecast(0.01, position=position)
        .squeeze()
    )
    z = day["value_at_risk"].item() / day["regime_scale"].to_numpy()
    below = (
        scipys(VALUES["stability"], VALUES["skewness"]).cdf(z)
        @ day["regime_probability"].to_numpy()
    )
    assert below == pytest.approx(0.01 if position == "long" else 0.99, abs=1e-6)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The returns hold")  # the stable law draws a day of 116%
def test_parameters_are_recovered_from_simulated_data():
    rng = np.random.default_rng(1)
    z = iter(scipys(VALUES["stability"], VALUES["skewness"]).rvs((3000, 2), random_state=rng))
    returns = simulate_gjr(3000, rng, lambda regime: next(z)[regime])
    fit = bm.MSGARCH(distribution="skew_stable").fit(returns, random_seed=1, progressbar=False)
    summary = fit.summary(credible=0.998)
    for label, truth in by_label({name: x[None] for name, x in VALUES.items()}).items():
        assert summary.loc[label, "lower"] < truth[0] < summary.loc[label, "upper"], label
    assert summary.loc["stability[0]", "sd"] < 0.05
    assert summary.loc["strictly_stationary", "mean"] > 0.9
    assert summary.notna().all(axis=None)


@short_chains
@pytest.mark.parametrize(
    ("switching", "sampler"),
    [("haas", "ram"), ("gray", "nuts"), ("klaassen", "ram"), ("mixture", "nuts")],
)
def test_every_rule_fits_and_nothing_reports_a_variance(switching, sampler, returns, tmp_path):
    model = bm.MSGARCH(distribution="stable", switching=switching)
    model.fit(returns, sampler, **QUICK).save(tmp_path / "fit.nc")
    fit = bm.load(tmp_path / "fit.nc")
    forecasts = bm.backtest(model, returns, 10, refit=None, sampler=sampler, **QUICK).forecasts
    names = [*fit.summary().index, *fit.forecast(), *fit.conditional_volatility(), *forecasts]
    assert not [name for name in names if "volatility" in name or "variance" in name]
    assert names.count("scale") == 3
    assert (forecasts["expected_shortfall"] < forecasts["value_at_risk"]).all()


def test_a_persistence_below_one_does_not_make_it_stationary(returns):
    values = {"omega": 0.1, "alpha": 0.1, "gamma": 0.1, "beta": 0.83, "skewness": -0.3}
    for stability, stationary in ((1.99, 1), (1.5, 0)):
        fit = bm.MSGARCH(1, distribution="skew_stable").fix(
            returns, values | {"stability": stability}
        )
        summary, pdf = fit.summary()["mean"], law(stability, -0.3).pdf
        expected = integral(
            lambda z, f=pdf: f(z) * np.log(0.83 + (0.1 + 0.1 * (z < 0)) * z * z), -np.inf, np.inf
        )
        assert summary["persistence[0]"] == pytest.approx(0.98)
        assert summary["lyapunov_exponent[0]"] == pytest.approx(expected, abs=1e-5)
        assert summary["strictly_stationary"] == stationary == (expected < 0)


def test_the_switching_process_grows_at_the_rate_of_its_matrix_product():
    values = VALUES | {"alpha": np.array([0.02, 0.2]), "stability": np.array([1.9, 1.3])}
    rng, days = np.random.default_rng(0), 60_000
    z = scipys(values["stability"], values["skewness"]).rvs((days, 2), random_state=rng)
    regime, vector, growth = 0, np.ones(2), np.empty(days)
    for day, uniform in enumerate(rng.random(days)):
        regime = int(uniform > values["transition"][regime, 0])
        matrix = np.diag(values["beta"])
        matrix[:, regime] += (values["alpha"] + values["gamma"] * (z[day, regime] < 0)) * z[
            day, regime
        ] ** 2
        vector = matrix @ vector
        growth[day] = np.log(vector.sum())
        vector /= vector.sum()
    error = growth.reshape(30, -1).mean(axis=1).std() / np.sqrt(30)
    spec = bm.MSGARCH(distribution="skew_stable").definition.spec
    found = process_exponents(
        FilterBank(spec, {name: x[None] for name, x in values.items()}, z[:9, 0])
    )
    assert found[0] == pytest.approx(growth.mean(), abs=4 * error * np.sqrt(3))
    assert error < 0.005


def test_exploding_prior_series_are_reported(sp_sample):
    priors = bm.Priors(stability={"upper": 1.15}, alpha={"lower": 0.45}, beta={"lower": 0.45})
    with pytest.warns(bm.DataWarning, match=r"\d+ of the 50 series grow"):
        bm.MSGARCH(1, distribution="stable", priors=priors).prior_predictive(
            np.tile(sp_sample, 3), 50, random_seed=1
        )


@pytest.mark.parametrize(
    ("shape", "message"),
    [((1.05, 0), r"\[1.1, 2\]"), ((2.01, 0), "stability is 2.01"), ((1.5, -1), r"\[-0.99, 0.99\]")],
)
def test_shapes_outside_the_tables_are_refused(shape, message):
    with pytest.raises(bm.InputError, match=message):
        law(*shape)
