from pathlib import Path

import numpy as np
import pytest
from oracle import QUICK, TRUTH, weak_laws
from scipy import stats

import bayes_msgarch as bm
from bayes_msgarch.risk import sensitivity
from bayes_msgarch.study.file import read_study

TIGHT = bm.Priors("weak", beta={"mu": 0.3, "sigma": 0.03})
SEEDED = {"random_seed": 1, "progressbar": False}


def test_the_log_prior_is_the_stated_density_without_a_jacobian(fit, returns):
    x, s = fit.estimate.filter.draws, np.std(returns)
    laws = weak_laws(s) | {"xi": stats.lognorm(0.25)}
    expected = sum(law.logpdf(x[name]).sum(axis=1) for name, law in laws.items())
    expected += stats.norm(0, 0.25 * s).logpdf(x["mu"])
    expected += stats.beta(10, 1).logpdf(x["transition"][:, [0, 1], [0, 1]]).sum(axis=1)
    found = fit.to_arviz()["log_prior"]["joint"].to_numpy().ravel()
    assert np.ptp(found - expected) < 1e-9


def test_a_limit_on_several_parameters_is_found_and_named(sp_sample):
    capped = bm.MSGARCH(2, switching="level", priors="spells").fit(sp_sample, **SEEDED)
    table = capped.prior_sensitivity(0.01, horizon=1)
    assert capped.summary()["lower"]["persistence[0]"] > 0.75  # of at most 0.8
    assert table.loc["beta", "limit"] == "max_persistence"
    assert table.loc["value_at_risk[0.01]", "diagnosis"] == "held by a limit"
    assert table.loc["nu", "limit"] == ""


@pytest.mark.filterwarnings("ignore::bayes_msgarch.DataWarning")
@pytest.mark.parametrize(("gamma", "limit"), [(-0.03, "lower limit of 0"), (0.1, "")])
def test_an_interval_that_only_a_limit_keeps_from_zero_says_so(gamma, limit):
    truth = {"omega": 0.1, "alpha": 0.07, "gamma": gamma, "beta": 0.8}
    model = bm.MSGARCH(1, "gjr", "normal")
    returns = model.simulate(truth, 4000, random_seed=1)["returns"].to_numpy()[0]
    row = model.fit(returns, **SEEDED).prior_sensitivity(horizon=1).loc["gamma[0]"]
    assert (row["limit"], row["diagnosis"]) == (limit, "held by a limit" if limit else "ok")


def test_a_tight_conflicting_prior_is_flagged_on_a_short_sample(sp_sample):
    table = bm.MSGARCH(1, priors=TIGHT).fit(sp_sample[-300:], **SEEDED).prior_sensitivity()
    assert table.loc["beta[0]", "diagnosis"] == "prior-data conflict"


@pytest.mark.slow
def test_the_shift_in_var_foretells_a_refit_under_a_stronger_prior(sp_sample):
    def fit(sigma):
        priors = bm.Priors("msgarch", omega={"distribution": "Normal", "mu": 0.3, "sigma": sigma})
        return bm.MSGARCH(1, priors=priors).fit(sp_sample[-300:], draws=4000, **SEEDED)

    # A normal density to the power p is the normal with its variance divided by p.
    table = fit(0.06).prior_sensitivity(0.05)
    weaker, stronger = (fit(0.06 / np.sqrt(power)) for power in (2**-0.5, 2**0.5))
    rows = bm.PriorComparison({"a": weaker, "b": stronger}, np.array([0.05]), "long").summary()
    moved = rows.loc["value_at_risk[0.05]"]
    expected = moved["estimate"].diff().iloc[1] / moved["sd"].mean()
    assert table.loc["value_at_risk[0.05]", "shift"] == pytest.approx(expected, abs=0.08)
    assert table.loc["value_at_risk[0.05]", "diagnosis"] == "prior-data conflict"


def test_the_two_thresholds_are_the_same_for_a_normal_posterior():
    draws = np.random.default_rng(0).permutation(stats.norm.ppf((np.arange(4000) + 0.5) / 4000))
    tilt = sensitivity.SHIFT_THRESHOLD / np.log(2) * draws.reshape(4, -1)
    found = sensitivity.sensitivity(draws, sensitivity._weights(tilt))
    assert found == pytest.approx(sensitivity.THRESHOLD, rel=0.01)


@pytest.mark.slow
def test_var_is_not_flagged_on_a_long_sample_with_default_priors(sp_sample):
    table = bm.MSGARCH().fit(sp_sample, **SEEDED).prior_sensitivity()
    risk = table.loc["value_at_risk[0.01]":]
    assert risk["diagnosis"].tolist() == ["ok"] * 4
    assert (risk["likelihood"] > risk["prior"]).all()


def test_a_limit_is_invisible_to_power_scaling_but_shows_in_a_comparison(sp_sample):
    priors = {"flat": "msgarch", "light <tails>": bm.Priors("msgarch", nu={"lower": 40})}
    result = bm.compare_priors(bm.MSGARCH(1), sp_sample[-750:], priors, 0.01, **SEEDED)
    limited, table = result.fits["light <tails>"], result.summary()
    assert (limited.prior_sensitivity()["prior"] == 0).all()
    assert table.loc[("nu[0]", "light <tails>"), "shift"] > 10
    assert (table.xs("flat", level="prior")["shift"] == 0).all()
    assert table.loc[("expected_shortfall[0.01]", "light <tails>"), "shift"] > 1
    row, forecast = table.loc[("value_at_risk[0.01]", "light <tails>")], limited.forecast(0.01)
    assert row["estimate"] == forecast["value_at_risk"].item()
    assert row["lower"] == pytest.approx(forecast["value_at_risk_lower"].item())
    assert "light &lt;tails&gt;" in result._repr_html_()
    points = bm.plots.prior_comparison(result).lines[-1].get_xdata()
    np.testing.assert_allclose(points, table.xs("light <tails>", level="prior")["shift"])


@pytest.mark.filterwarnings("ignore::bayes_msgarch.ConvergenceWarning")
@pytest.mark.slow
def test_the_sensitivity_study_runs(tmp_path):
    path = Path(__file__).parents[2] / "models" / "prior_sensitivity.toml"
    assert len(read_study(path).sensitivity) == 6
    short = path.read_text().replace("random_seed = 1", "draws = 60\ntune = 60\nchains = 2")
    (tmp_path / "study.toml").write_text(short)
    folder = bm.run_study(tmp_path / "study.toml", tmp_path / "out", progressbar=False)
    page = (folder / "results.md").read_text("utf-8")
    assert "NOT CONVERGED: ardia" in page
    assert "short memory" in page
    assert {"prior_comparison.csv", "prior_comparison.png", "power_scaling.csv"} < {
        x.name for x in folder.iterdir()
    }


def test_bad_calls(returns):
    with pytest.raises(bm.InputError, match="no prior to be sensitive to"):
        bm.MSGARCH().fix(returns, TRUTH).prior_sensitivity()
    for priors, message in (("weak", "at least two priors"), (["weak", "ardai"], "Did you mean")):
        with pytest.raises(bm.InputError, match=message):
            bm.compare_priors(bm.MSGARCH(), returns, priors, **QUICK)
