"""`sampler="importance"`, against NUTS."""

import numpy as np
import pytest

import bayes_msgarch as bm

QUIET = {"random_seed": 1, "progressbar": False}


@pytest.fixture(scope="module")
def series():
    return bm.datasets.load("nasdaq")["2017":]


@pytest.mark.parametrize("days", [125, 500])
def test_it_gives_the_posterior_of_nuts(series, days):
    model = bm.MSGARCH(1, priors="markets")
    samplers = ("importance", "nuts")
    quick, chain = (model.fit(series[-days:], sampler=x, draws=2000, **QUIET) for x in samplers)
    assert (quick.converged, quick.estimate.record["sampler"]) == (True, "importance")
    for name in ("omega", "alpha", "gamma", "beta", "nu"):
        deciles = np.quantile(chain.idata["posterior"][name].to_numpy(), [0.1, 0.5, 0.9])
        below = [np.mean(quick.idata["posterior"][name].to_numpy() < x) for x in deciles]
        assert below == pytest.approx([0.1, 0.5, 0.9], abs=0.07)
    risks = [x.forecast()["value_at_risk"].to_numpy() for x in (quick, chain)]
    assert risks[0] == pytest.approx(risks[1], rel=0.015)


def test_it_goes_on_with_nuts_where_there_may_be_several_modes(sp_sample):
    with pytest.warns(UserWarning, match="prior") as said:
        fit = bm.MSGARCH().fit(sp_sample[:1490], sampler="importance", **QUIET)
    assert "several_modes" in [getattr(x.message, "code", "") for x in said]
    assert (fit.converged, fit.estimate.record["sampler"]) == (True, "nuts")


def test_it_goes_on_with_nuts_if_the_weights_are_poor(series, monkeypatch):
    monkeypatch.setattr("bayes_msgarch.inference.reweighting._HIGHEST_PARETO_K", -9)
    with pytest.warns(UserWarning, match="poor weights"):
        fit = bm.MSGARCH(1, priors="markets").fit(series, sampler="importance", **QUIET)
    assert (fit.converged, fit.estimate.record["sampler"]) == (True, "nuts")


def test_an_update_agrees_with_a_new_fit(series, tmp_path):
    model = bm.MSGARCH(1, priors="markets")
    model.fit(series[:-5], sampler="importance", **QUIET).save(tmp_path / "fit.nc")
    updated = bm.load(tmp_path / "fit.nc").update(series, **QUIET)
    fresh = model.fit(series, sampler="importance", **QUIET)
    risks = [x.forecast()["value_at_risk"].to_numpy() for x in (updated, fresh)]
    assert risks[0] == pytest.approx(risks[1], rel=0.01)
