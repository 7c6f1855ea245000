import numpy as np
import pytest
from oracle import QUICK, TRUTH
from scipy import integrate, stats

import bayes_msgarch as bm
from bayes_msgarch.risk.pareto import ParetoTail

PARETO = stats.genpareto(0.2, scale=0.6)


@pytest.mark.parametrize("method", ["ml", "bayes"])
def test_a_known_tail_is_recovered(method):
    tail = ParetoTail.fit(PARETO.rvs(50_000, random_state=1), 0.1, method)
    found, threshold = tail.describe(), PARETO.isf(0.1)
    assert found["exceedances"] == 5000
    assert found["shape"] == pytest.approx(0.2, abs=3.5 * found["shape_sd"])
    assert found["scale"] == pytest.approx(0.6 + 0.2 * threshold, abs=3.5 * found["scale_sd"])
    assert found["shape_sd"] == pytest.approx(1.2 / np.sqrt(5000), rel=0.1)
    loss = PARETO.isf(0.01)
    assert tail.predictive(0.01) == pytest.approx(
        (loss, PARETO.expect(lb=loss, conditional=True)), rel=0.04
    )


def test_the_grid_posterior_equals_importance_sampling():
    losses, rng = PARETO.rvs(400, random_state=2), np.random.default_rng(0)
    tail = ParetoTail.fit(losses, 0.1, "bayes")
    excesses = np.sort(losses)[-40:, None] - tail.threshold
    shapes, scales = rng.uniform(-0.5, 0.9, 300_000), np.exp(rng.uniform(-2, 2, 300_000))
    weights = np.exp(stats.genpareto.logpdf(excesses, shapes, scale=scales).sum(axis=0))
    weights /= weights.sum()
    assert tail.describe()["shape"] == pytest.approx(weights @ shapes, abs=0.005)
    loss, shortfall = tail.predictive(0.005)
    assert 0.1 * weights @ stats.genpareto.sf(
        loss - tail.threshold, shapes, scale=scales
    ) == pytest.approx(0.005, rel=0.02)
    further = integrate.quad(
        lambda u: tail.survival(np.array([loss + np.exp(u)]))[0] * np.exp(u), -30, 200, limit=200
    )[0]
    assert shortfall == pytest.approx(loss + further / 0.005, rel=1e-5)


@pytest.mark.parametrize(("position", "sign"), [("long", -1), ("short", 1)])
def test_var_and_es_follow_mcneil_and_frey(position, sign, returns):
    values = TRUTH | {"mu": 0.05}
    plain, fit = (bm.MSGARCH(mean="constant", tail=x).fix(returns, values) for x in (None, "ml"))
    losses = np.sort(sign * (returns - 0.05) / plain.conditional_volatility()["volatility"])
    threshold = losses[-61]
    shape, _, scale = stats.genpareto.fit(losses[-60:] - threshold, floc=0)
    quantile = threshold + scale / shape * ((0.01 / 0.1) ** -shape - 1)
    shortfall = (quantile + scale - shape * threshold) / (1 - shape)
    found, volatility = fit.forecast(0.01, position=position), plain.forecast()["volatility"].item()
    assert found["value_at_risk"].item() == pytest.approx(
        0.05 + sign * volatility * quantile, rel=1e-3
    )
    assert found["expected_shortfall"].item() == pytest.approx(
        0.05 + sign * volatility * shortfall, rel=1e-3
    )
    assert fit.tail(position)["threshold"] == pytest.approx(threshold)
    points = bm.plots.mean_excess(fit, position).lines[0].get_xydata()
    np.testing.assert_allclose(
        points[:, 1], [np.mean(losses[losses > u + 1e-12] - u) for u in points[:, 0]]
    )


def test_the_tails_own_posterior_widens_the_bounds(returns):
    found = bm.MSGARCH(tail="bayes").fix(returns, TRUTH).forecast(0.01).squeeze()
    assert found["value_at_risk_lower"] < found["value_at_risk"] < found["value_at_risk_upper"]


@pytest.mark.filterwarnings("ignore::bayes_msgarch.ConvergenceWarning")
@pytest.mark.parametrize("refit", [None, "auto"])
def test_it_is_a_model_in_a_backtest_like_any_other(refit, returns):
    models = [bm.MSGARCH(1, distribution="normal", tail=x) for x in (None, "ml")] + [
        bm.MSGARCH(tail="bayes")
    ]
    original = bm.backtest(models, returns, 100, refit=refit, **QUICK).forecasts
    assert original["model"].to_numpy().tolist() == [
        "k1-gjr-normal",
        "k1-gjr-normal-evt",
        "k2-haas-gjr-student-evt",
    ]
    assert (original["violation"] == (original["pit"] < original["level"])).all()
    changed = returns.mask(returns.index == returns.index[550], -9.0)
    later = bm.backtest(models, changed, 100, refit=refit, **QUICK).forecasts
    assert later["value_at_risk"][:, :51].equals(original["value_at_risk"][:, :51])


def test_what_a_tail_cannot_give_is_refused(returns):
    fit = bm.MSGARCH(tail="ml").fix(returns, TRUTH)
    for call, message in (
        (lambda: fit.forecast(0.2), "outside a tail of 0.1"),
        (lambda: fit.forecast(horizon=10), "not a sum of days"),
        (lambda: fit.model.fit(returns[:100]), "only 10 of 100 days"),
    ):
        with pytest.raises(bm.InputError, match=message):
            call()


def test_a_level_at_the_edge_of_the_tail_holds_in_every_window(returns):
    model = bm.MSGARCH(1, tail="ml", tail_share=0.05)
    result = bm.backtest(model, returns[:420], 20, 0.05, 5, sampler="ml", progressbar=False)
    assert (result.forecasts["expected_shortfall"] < result.forecasts["value_at_risk"]).all()
    assert (result.forecasts["value_at_risk"] < 0).all()
