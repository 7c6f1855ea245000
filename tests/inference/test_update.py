import numpy as np
import pandas as pd
import pytest
import xarray as xr
from oracle import QUICK, TRUTH

import bayes_msgarch as bm

pytestmark = pytest.mark.filterwarnings("ignore::bayes_msgarch.ConvergenceWarning")


def attrs(fit):
    return fit.idata["posterior"].attrs


@pytest.mark.filterwarnings("ignore:The returns hold what looks like", "ignore:The forecast rests")
def test_daily_updates_of_a_saved_fit_retrace_the_backtest(returns, tmp_path):
    data = pd.concat([returns[:150], 5 * returns[150:162]])
    model, options = bm.MSGARCH(1, distribution="normal"), QUICK | {"draws": 1000}
    result = bm.backtest(model, data, 12, 0.05, **options)
    days, fit = result.forecasts.isel(model=0, level=0), model.fit(data[:150], **options)
    assert 1 < days["refitted"].sum() < 8
    for day in range(1, 12):
        fit.save(tmp_path / "fit.nc")
        fit = bm.load(tmp_path / "fit.nc").update(data[149 + day : 150 + day], progressbar=False)
        found, expected = fit.forecast(0.05)["value_at_risk"].item(), days.isel(time=day)
        if expected["refitted"]:
            assert found == pytest.approx(expected["value_at_risk"].item(), rel=1e-10)
            stale = result.refits()["effective_draws"].iloc[int(days["refitted"][:day].sum())]
            assert attrs(fit)["stale_effective_draws"] == pytest.approx(stale)
            assert "refitted, as the old draws" in repr(fit)
        else:  # resampling adds a little noise
            assert found == pytest.approx(expected["value_at_risk"].item(), rel=0.01)
            assert attrs(fit)["effective_draws"] == pytest.approx(
                expected["effective_draws"].item()
            )
    assert fit.returns.equals(data[:161])


@pytest.fixture(scope="module")
def before(returns):
    return bm.MSGARCH(priors="weak").fit(returns[:560], random_seed=1, progressbar=False)


@pytest.mark.parametrize("refit", [False, True], ids=["reweighted", "warm start"])
def test_an_update_agrees_with_a_fit_from_cold(refit, before, returns):
    updated = before.update(returns, refit=refit, progressbar=False)
    assert attrs(updated).get("reweighted_days") == (None if refit else 40)
    cold = before.model.fit(returns, random_seed=2, progressbar=False)
    ours, theirs = (x.summary().iloc[:14] for x in (updated, cold))
    errors = np.hypot(ours["mcse_mean"], theirs["mcse_mean"])
    assert (abs(ours["mean"] - theirs["mean"]) < 4 * errors).all()
    assert (abs(before.summary()["mean"][:14] - theirs["mean"]) > 4 * errors).any()
    assert (np.diff(updated.estimate.filter.summary["total_log_variance"]) >= 0).all()


@pytest.mark.filterwarnings("ignore::bayes_msgarch.DataWarning")
@pytest.mark.parametrize(
    ("priors", "size", "refitted"),
    [("ardia", 1.11, False), ("ardia", 1.13, True), ("weak", 1.13, False)],
)
def test_a_return_that_raises_the_ceiling_by_a_quarter_brings_a_refit(priors, size, refitted):
    """The ceiling is half the largest squared return. The weights alone would not ask for one."""
    data = bm.datasets.load("sp500")["2007":"2008-10-13"][-403:]
    data = pd.Series(np.roll(data, -3), data.index)  # the sample ends on its largest return
    data.iloc[400] = -size * data.iloc[399]
    model, options = bm.MSGARCH(priors=priors), QUICK | {"draws": 500}
    fit = model.fit(data[:400], **options)
    for updated in (fit.update(x, progressbar=False) for x in (data[:401], data)):
        assert ("reweighted_days" not in attrs(updated)) == refitted
        assert ("raised the variance ceiling" in repr(updated)) == refitted
    result = bm.backtest(model, data, 3, **options)
    assert result.refits()["reason"].tolist() == ["first", *["ceiling"] * refitted]
    days = result.forecasts.isel(model=0)
    assert days["refitted"].to_numpy().tolist() == [True, refitted, False]
    assert days["next_pareto_k"][0] < 0.7
    assert days["next_effective_draws"][0] > 0.1 * fit.estimate.filter.count


def test_updates_do_not_pile_up_their_noise(before, returns):
    stepwise = before.update(returns[560:563]).update(returns[:565]).update(returns[565:570])
    xr.testing.assert_equal(
        stepwise.idata["posterior"]["nu"], before.update(returns[:570]).idata["posterior"]["nu"]
    )
    assert before.update(returns[500:560]) is before
    assert len(before.returns) == 560


def test_fixed_and_maximum_likelihood_fits_go_on_in_their_own_way(returns):
    numbers, model = returns.to_numpy(), bm.MSGARCH()
    assert (
        model.fix(numbers[:500], TRUTH).update(numbers[500:]).loglik
        == model.fix(numbers, TRUTH).loglik
    )
    found = bm.MSGARCH(1).fit_ml(returns[:500]).update(returns)
    assert found.loglik == pytest.approx(bm.MSGARCH(1).fit_ml(returns).loglik, abs=1e-5)


def test_covariates_are_refitted_and_given_transitions_reweighted(returns):
    stay = pd.DataFrame(
        np.random.default_rng(0).uniform(0.8, 1, (600, 2)), returns.index, ["a", "b"]
    )
    for options, reweighted in (({"covariates": ["a"]}, False), ({"transition": "given"}, True)):
        fit = bm.MSGARCH(**options).fit(returns[:598], exogenous=stay[:598], **QUICK)
        updated = fit.update(returns, exogenous=stay, progressbar=False)
        assert ("reweighted_days" in attrs(updated), len(updated.estimate.filter.drivers)) == (
            reweighted,
            600,
        )
        with pytest.raises(bm.InputError, match="a row of exogenous data for each of the 2 new"):
            fit.update(returns)
        only_new = fit.update(returns[598:], exogenous=stay[598:], progressbar=False)
        xr.testing.assert_equal(only_new.forecast(), updated.forecast())


@pytest.mark.parametrize("options", [{"sampler": "ram"}, {"sampler": "ml"}, {"max_draws": 30}])
def test_a_refit_takes_other_options(options, returns):
    fit = bm.MSGARCH(1).fit(returns[:100], **QUICK)
    found = attrs(fit.update(returns[:101], refit=True, progressbar=False, **options))
    assert options.items() <= found.items()
    assert found["random_seed"] == QUICK["random_seed"] + 1


def test_a_gap_is_named(before, returns):
    with pytest.warns(bm.DataWarning, match="Any returns in between are missing"):
        before.update(returns[570:572])
    with pytest.warns(bm.DataWarning) as said:
        before.update(pd.concat([returns[500:520], returns[570:572]]))
    assert "missing_days" in [getattr(x.message, "code", "") for x in said]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda x: x / 100, "disagree with the fit's at 2015"),
        (lambda x: x.shift(1, freq="B"), "disagree"),
        (lambda x: x.to_numpy()[560:], "have dates"),
        (lambda x: x[560:562] + 3000, "look like prices"),
        (lambda x: x[560:] / 100, "other units"),
        (lambda x: x[560:562] * np.nan, "NaN"),
        (lambda x: x.shift(-5000, freq="D"), "end before the fit's begin"),
    ],
)
def test_bad_returns(change, message, before, returns):
    with pytest.raises(bm.InputError, match=message):
        before.update(change(returns))


def test_sample_stats_follow_the_resampled_draws(before, returns):
    def by_draw(fit):
        values = fit.idata["posterior"]["nu"].sum("regime").to_numpy().ravel()
        return set(zip(values, fit.idata["sample_stats"]["lp"].to_numpy().ravel(), strict=True))

    assert by_draw(before.update(returns[:570]).update(returns)) < by_draw(before)
