"""The variance equations and means beyond GJR, and the options that tie or free their
parameters."""

import numpy as np
import pytest
from arch import univariate
from oracle import (
    QUICK,
    RANGES,
    density,
    integral,
    random_exogenous,
    random_parameters,
    simulate_haas,
)
from scipy import stats
from test_priors import assert_same_law, flat, sample_prior

import bayes_msgarch as bm
from bayes_msgarch.data.observed import Observed
from bayes_msgarch.inference.diagnostics import free_by_label
from bayes_msgarch.inference.modes import scattered_starts
from bayes_msgarch.inference.posterior import Posterior
from bayes_msgarch.model.exogenous import drivers_of
from bayes_msgarch.model.innovations import LAWS
from bayes_msgarch.model.variances import VARIANCES

SEEDED = {"random_seed": 1, "progressbar": False}
short_chains = pytest.mark.filterwarnings("ignore::bayes_msgarch.ConvergenceWarning")

IN_ARCH = {
    "arch": (univariate.ARCH(1), {"omega": 0.7, "alpha": 0.3}),
    "egarch": (
        univariate.EGARCH(1, 1, 1),
        {"omega": 0.01, "alpha": 0.2, "gamma": -0.08, "beta": 0.95},
    ),
    "tgarch": (
        univariate.GARCH(1, 1, 1, 1.0),
        {"omega": 0.04, "alpha": 0.05, "gamma": 0.1, "beta": 0.88},
    ),
    "aparch": (
        univariate.APARCH(1, 1, 1),
        {"omega": 0.04, "alpha": 0.1, "gamma": 0.4, "beta": 0.86, "delta": 1.4},
    ),
}


@pytest.mark.parametrize("variance", IN_ARCH)
def test_one_regime_with_an_ar_mean_equals_arch(variance, returns):
    process, values = IN_ARCH[variance]
    theirs = univariate.ARX(returns, lags=1, volatility=process, rescale=False).fix(
        [0.02, 0.1, *values.values()]
    )
    ours = bm.MSGARCH(1, variance, "normal", mean="ar1").fix(
        returns, values | {"mu": 0.02, "phi": 0.1}
    )
    # The two start differently. By day 450 both have forgotten that, so their starts are equal
    # there.
    volatility = theirs.conditional_volatility[450:]
    np.testing.assert_allclose(
        ours.conditional_volatility()["volatility"][450:], volatility, rtol=1e-8
    )
    pointwise = ours.compute_log_likelihood()["log_likelihood"]["returns"][0, 0, 450:]
    np.testing.assert_allclose(
        pointwise, stats.norm.logpdf(theirs.resid[450:], scale=volatility), rtol=1e-8
    )


@pytest.mark.parametrize(
    ("name", "shape"),
    [
        ("student", {"nu": 4}),
        ("ged", {"nu": 0.8}),
        ("skew_normal", {"xi": 1.0}),
        ("skew_student", {"nu": 3, "xi": 0.6}),
        ("skew_ged", {"nu": 1.2, "xi": 1.5}),
        ("skew_stable", {"stability": 1.8, "skewness": -0.6}),
    ],
    ids=str,
)
def test_aparch_persistence_is_the_mean_of_its_news(name, shape, returns):
    values = {"omega": 1, "alpha": 0.1, "gamma": 0.5, "beta": 0, "delta": 1.3, **shape}
    found = (
        bm.MSGARCH(1, "aparch", name).fix(returns, values).summary().loc["persistence[0]", "mean"]
    )
    pdf, kink = (
        (bm.innovation(name, **shape).pdf, 0) if "stable" in name else density(name, **shape)
    )

    def news(u):
        return 0.1 * (abs(np.sinh(u)) - 0.5 * np.sinh(u)) ** 1.3 * pdf(np.sinh(u)) * np.cosh(u)

    u = np.linspace(-60, 60, 240_001)
    assert found == pytest.approx(np.trapezoid(news(u), u), rel=2e-4)
    assert integral(pdf, -np.inf, np.inf, kink) == pytest.approx(1, abs=1e-6)


RECOVERY = {
    "arch": (
        {"regimes": 2, "variance": "arch"},
        {"omega": [0.3, 3], "alpha": [0.2, 0.3], "transition": [[0.98, 0.02], [0.05, 0.95]]},
    ),
    "egarch, ar1": (
        {"variance": "egarch", "mean": "ar1"},
        IN_ARCH["egarch"][1] | {"mu": 0.05, "phi": -0.2},
    ),
    "tgarch, arma11": (
        {"variance": "tgarch", "mean": "arma11"},
        IN_ARCH["tgarch"][1] | {"mu": 0.02, "phi": 0.6, "theta": -0.3},
    ),
    "aparch": ({"variance": "aparch"}, IN_ARCH["aparch"][1]),
    "csgarch": (
        {"variance": "csgarch"},
        {"omega": 0.01, "alpha": 0.15, "beta": 0.6, "rho": 0.99, "eta": 0.04},
    ),
    "covariate, switching mean": (
        {
            "regimes": 2,
            "variance": "arch",
            "mean": "constant",
            "switching_mean": True,
            "covariates": ["x"],
            "shared": ["alpha"],
        },
        {
            "mu": [0.2, -0.5],
            "omega": [0.3, 4],
            "alpha": 0.15,
            "slope_x": [-1.2, 0.8],
            "transition": [[0.96, 0.04], [0.1, 0.9]],
        },
    ),
}


@pytest.mark.parametrize("case", RECOVERY)
@pytest.mark.slow
def test_parameters_are_recovered_from_simulated_data(case):
    options, values = RECOVERY[case]
    model, rng = (
        bm.MSGARCH(**{"regimes": 1, "distribution": "normal"} | options),
        np.random.default_rng(1),
    )
    exogenous = random_exogenous(model, 3000, rng)
    returns = simulate_haas(model, values, 3000, rng, exogenous)
    fit = model.fit(returns, exogenous=exogenous, draws=1500, max_draws=6000, tune=300, **SEEDED)
    summary, best = (
        fit.summary(credible=0.998),
        model.fit_ml(returns, exogenous=exogenous).summary(),
    )
    truth = free_by_label(
        model.definition.spec, model.fix(returns, values, exogenous=exogenous).estimate.filter.draws
    )
    for label, (value,) in truth.items():
        assert summary.loc[label, "lower"] < value < summary.loc[label, "upper"], label
        assert abs(best.loc[label, "mean"] - value) < 3.5 * best.loc[label, "se"], label
        assert 0.5 < best.loc[label, "se"] / summary.loc[label, "sd"] < 2, label


def random_options(rng):
    def pick(*choices):
        return choices[rng.integers(len(choices))]

    regimes = pick(1, 2, 2, 2, 3)
    variance, law = (
        pick(str(rng.choice(list(x))), rng.choice(list(x), regimes).tolist())
        for x in (VARIANCES, LAWS)
    )
    rare = {
        "switching_mean": True,
        "explosive": True,
        "init": "unconditional",
        "transition": "given",
        "covariates": ["x"],
        "shared": [pick("alpha", "beta", "nu", "omega", "gamma")],
        "fixed": pick({"alpha": 0.05}, {"beta": [0.7, None, None][:regimes]}, {"omega": 0.08}),
    }
    rules = pick("haas", "gray", "klaassen", "mixture"), pick("zero", "constant", "ar1", "arma11")
    return (regimes, variance, law, *rules, pick("ardia", "weak")), {
        name: x for name, x in rare.items() if rng.random() < 0.2
    }


def sweep(count, seed, returns):
    """Each combination is refused with a reason, or has finite values and right gradients."""
    rng, accepted = np.random.default_rng(seed), 0
    for _ in range(count):
        arguments, options = random_options(rng)
        try:
            model = bm.MSGARCH(*arguments, **options)
        except bm.InputError as error:
            reason = str(error)
            assert reason.count(".") >= 1
            continue
        accepted += 1
        observed = Observed.check(returns, random_exogenous(model, len(returns), rng))
        drivers = drivers_of(model.definition.spec, observed)
        posterior = Posterior(model.definition.prior, returns.to_numpy(), drivers)
        points = scattered_starts(posterior, rng, 3)
        found, direction = posterior(points), rng.normal(size=points.shape[1])
        high, low = (
            posterior(points + step * direction)["log_posterior"] for step in (1e-6, -1e-6)
        )
        np.testing.assert_allclose(
            found["d_point"] @ direction,
            (high - low) / 2e-6,
            rtol=2e-5,
            atol=1e-4,
            err_msg=repr(model),
        )
        # Anywhere else, a point is finite with a finite gradient, or it is rejected outright.
        far = posterior(rng.normal(0, 2, (50, points.shape[1])))
        finite = np.isfinite(far["log_posterior"])
        assert finite.any(), repr(model)
        assert np.isfinite(far["d_point"][finite]).all(), repr(model)
    return accepted


@pytest.mark.slow
def test_a_sweep_over_the_options_finds_only_finite_likelihoods_or_refusals(returns):
    assert 12 < sweep(36, 0, returns[:80]) < 36


EVERYTHING = bm.MSGARCH(
    2,
    ["egarch", "aparch"],
    ["skew_normal", "student"],
    "klaassen",
    "ar1",
    "weak",
    covariates=["x"],
    fixed={"delta": [None, 1.5]},
    tail="bayes",
)


@short_chains
@pytest.mark.parametrize("sampler", ["nuts", "ram"])
def test_the_options_compose_through_fit_forecast_backtest_and_file(sampler, returns, tmp_path):
    x = returns.abs().rolling(5, min_periods=1).mean().rename("x")
    fit = EVERYTHING.fit(returns[:300], sampler, exogenous=x, **QUICK)
    fit.save(tmp_path / "fit.nc")
    loaded = bm.load(tmp_path / "fit.nc")
    assert loaded.model == EVERYTHING
    assert hash(loaded.model) == hash(EVERYTHING)
    assert loaded.forecast().identical(fit.forecast())
    summary = loaded.summary()
    assert summary.notna().all(axis=None)
    assert {"xi[0]", "nu[1]", "slope_x[0]"} < set(summary.index)
    assert not {"xi[1]", "nu[0]", "delta[0]"} & set(summary.index)
    assert summary.loc["delta[1]", ["mean", "sd"]].tolist() == [1.5, 0]
    assert (np.diff(fit.estimate.filter.summary["total_log_variance"]) >= 0).all()
    assert "delta[1]" not in fit.prior_sensitivity().index

    def run(data, covariate):
        return bm.backtest(
            EVERYTHING, data, 10, refit=None, exogenous=covariate, sampler=sampler, **QUICK
        ).forecasts["value_at_risk"][0]

    original = run(returns[:310], x)
    np.testing.assert_allclose(original[0], fit.forecast()["value_at_risk"][0], rtol=1e-9)
    changed = run(returns[:310], x.mask(x.index == x.index[305], 9.0))
    assert changed[:6].equals(original[:6])
    assert not changed[6].equals(original[6])
    decimal = run(returns[:310] / 100, x)
    np.testing.assert_allclose(100 * decimal, original, rtol=1e-6)


@pytest.mark.parametrize(
    "model",
    [
        bm.MSGARCH(2, ["tgarch", "csgarch"], "normal", priors="weak"),
        bm.MSGARCH(2, ["aparch", "egarch"], "student", priors="weak"),
        bm.MSGARCH(2, "gjr", "normal", shared=["gamma"], fixed={"beta": [0.6, None]}),
    ],
    ids=["tgarch, csgarch", "aparch, egarch", "shared, fixed"],
)
@pytest.mark.slow
def test_the_jacobians_of_the_new_coordinates_give_the_prior(model, returns):
    data, spec = 2 * returns[:50], model.definition.spec
    exact = flat(model.prior_predictive(data, 20_000, random_seed=1)["prior"])
    assert_same_law(
        free_by_label(spec, sample_prior(model, data, "nuts")), free_by_label(spec, exact), 4
    )


def test_the_tgarch_prior_stops_at_covariance_stationarity(returns):
    x = flat(
        bm.MSGARCH(1, "tgarch", "normal").prior_predictive(returns[:50], 3000, random_seed=1)[
            "prior"
        ]
    )
    z = stats.norm.ppf((np.arange(4000) + 0.5) / 4000)
    second = np.square(x["beta"] + (x["alpha"] + x["gamma"] * (z < 0)) * np.abs(z)).mean(axis=1)
    assert 0.99 < second.max() < 1


def test_an_explosive_regime_can_leave_the_whole_process_stationary():
    model = bm.MSGARCH(2, "garch", "normal", "klaassen", explosive=True)
    values = {
        "omega": [0.05, 0.3],
        "alpha": [0.05, 0.4],
        "beta": [0.8, 0.85],
        "transition": [[0.98, 0.02], [0.15, 0.85]],
    }
    returns = model.simulate(values, 1500, random_seed=1)["returns"][0]
    summary = model.fix(returns, values).summary()["mean"]
    assert summary["lyapunov_exponent[1]"] > 0
    assert summary["strictly_stationary"] == 1
    assert "long_run_volatility[0]" not in summary
    lasting = values | {"transition": [[0.5, 0.5], [0.001, 0.999]]}
    assert model.fix(returns, lasting).summary().loc["strictly_stationary", "mean"] == 0
    fitted = model.fit(returns, draws=500, max_draws=4000, tune=300, **SEEDED).summary()
    assert fitted.loc["persistence[1]", "median"] > 1
    assert fitted.loc["strictly_stationary", "mean"] > 0.9


def test_given_probabilities_lead_into_their_own_date(returns):
    model, rng = bm.MSGARCH(transition="given"), np.random.default_rng(0)
    stay = returns.to_frame().assign(index=0.9, other=0.8)
    stay.iloc[300] = [0.2, 0.8]
    stay.loc[returns.index[-1] + np.timedelta64(3, "D")] = [0.6, 0.4]
    fit = model.fix(returns, random_parameters(model, rng), exogenous=stay)
    assert fit.regime_probabilities("predicted").iloc[300].tolist() == pytest.approx([0.2, 0.8])
    np.testing.assert_allclose(fit.forecast()["regime_probability"][0], [0.6, 0.4])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"variance": ["gjr"]}, "1 names for 2 regimes"),
        ({"variance": "egarch", "explosive": True}, "egarch cannot be explosive"),
        ({"explosive": True, "init": "unconditional"}, "no unconditional variance"),
        ({"explosive": "yes"}, "True or False"),
        ({"switching_mean": True}, "a mean other than"),
        ({"shared": ["un"]}, "Unknown parameter to share"),
        ({"shared": ["nu"], "distribution": ["student", "ged"]}, "means different things"),
        ({"shared": ["omega"], "variance": "egarch"}, "Share beta too"),
        ({"fixed": {"nu": 1}}, "nu is 1, which is impossible"),
        ({"fixed": {"alpha": 0.3, "beta": 0.8}}, "persistence of at least 1.1"),
        ({"fixed": {"nu": [5, 5]}, "distribution": ["normal", "student"]}, "Regime 0 has no nu"),
        ({"fixed": {"nu": 5}, "priors": bm.Priors(nu={"mu": 3})}, "or has fixed"),
        ({"covariates": ["x"], "switching": "mixture"}, "regimes with a memory"),
        ({"covariates": ["x"], "transition": "given"}, "either given or estimated"),
        ({"covariates": ["a/b"]}, "only letters"),
        ({"tail": "gpd"}, "Unknown tail"),
        ({"tail_share": 10}, "at most 0.5"),
    ],
)
def test_combinations_without_meaning_are_refused(options, message, no_compiling):
    with pytest.raises(bm.InputError, match=message):
        bm.MSGARCH(**options)


@pytest.mark.parametrize(
    ("options", "spoil", "message"),
    [
        ({}, lambda x: x, "no use for exogenous"),
        ({"covariates": ["x"]}, lambda x: None, "needs the covariates x"),
        ({"covariates": ["vix"]}, lambda x: x, "Unknown exogenous column 'vix'"),
        ({"covariates": ["x"]}, lambda x: x[1:], "no row for 2015-01-05"),
        ({"covariates": ["x"]}, lambda x: x.shift(), "missing or infinite value at 2015-01-05"),
        ({"covariates": ["x"]}, lambda x: 0 * x, "is constant"),
        ({"transition": "given"}, lambda x: x, "2 probabilities of staying"),
        ({"transition": "given"}, lambda x: np.full((600, 2), 1.2), "holds probabilities"),
    ],
)
def test_bad_exogenous_data(options, spoil, message, returns, no_compiling):
    with pytest.raises(bm.InputError, match=message):
        bm.MSGARCH(**options).fit(returns, exogenous=spoil(returns.rename("x")))


@pytest.mark.parametrize(
    ("variance", "change", "message"),
    [
        ("aparch", {"delta": 3.5, "nu": 3}, r"delta\[0\] is 3.5.*at most 2.9"),
        ("csgarch", {"eta": 0.9}, "for the variance to stay positive"),
        (
            "tgarch",
            {"alpha": 0.8, "gamma": 0, "beta": 0.35, "nu": 20},
            r"beta\[0\] is 0.35.*at most",
        ),
        ("egarch", {"beta": 1}, "beta is 1"),
    ],
)
def test_impossible_parameters(variance, change, message, returns, no_compiling):
    values = {name: np.mean(span) for name, span in (RANGES[variance] | RANGES["student"]).items()}
    with pytest.raises(bm.InputError, match=message):
        bm.MSGARCH(1, variance).fix(returns, values | change)


def test_the_gradient_is_finite_where_a_ged_has_almost_no_tail(returns):
    model = bm.MSGARCH(1, "aparch", "skew_ged", fixed={"nu": 19})
    posterior = Posterior(model.definition.prior, returns.to_numpy()[:80])
    found = posterior(scattered_starts(posterior, np.random.default_rng(0), 16))
    assert np.isfinite(found["d_point"]).all()
