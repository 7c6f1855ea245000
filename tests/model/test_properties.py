"""Seeded properties of the likelihood and of the file reader, and calibration in a quick form."""

import calibration
import numpy as np
import pandas as pd
import pytest
import robustness
from scipy import stats
from test_likelihood import MODELS, STABLE, name

import bayes_msgarch as bm
from bayes_msgarch.inference.posterior import Posterior
from bayes_msgarch.model.coordinates import rescale
from bayes_msgarch.model.filtering import FilterBank

SOME = [MODELS[1], MODELS[3], MODELS[4], MODELS[8], STABLE[0]]
SPELLINGS = ["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%Y%m%d", "%d %b %Y", "%b %d, %Y"]


def awkward(rng, days=90):
    """Heavy tails, runs of zeros and a crash, in any units."""
    returns = rng.standard_t(2.2, days) * (rng.random(days) > rng.choice([0, 0.3]))
    returns[rng.integers(days)] *= rng.choice([1, 100])
    return returns * 10.0 ** rng.integers(-4, 4)


@pytest.mark.parametrize("model", SOME, ids=name)
def test_anywhere_in_the_support(model):
    rng, spec, finite = np.random.default_rng(0), model.definition.spec, []
    for reach in (0.5, 2, 2, 8, 8, 30):
        returns = awkward(rng)
        # Far out the persistence is so near 1 that a ceiling would lie below the floor.
        prior = model.definition.prior if reach <= 2 else model.definition.prior.without_ceiling()
        posterior = Posterior(prior, returns)
        points = reach * rng.standard_normal((200, posterior.coordinates.size))
        found = posterior(points)["log_posterior"]
        # The samplers reject what is not finite, and nothing may draw them to infinity.
        assert not np.isposinf(found).any()
        assert found[np.isfinite(found)].max(initial=-np.inf) < 10 * len(returns)
        finite.append(np.isfinite(found).mean())
        if reach > 2:  # further out the parameters round to their limits
            continue
        # EGARCH's filter can be chaotic, and then no two ways of rounding agree.
        nudged = posterior(points * (1 + 1e-14))["log_posterior"]
        kept = np.isfinite(found) & np.isclose(nudged, found, rtol=1e-10)
        assert kept.mean() > 0.7
        for twin in posterior.symmetries[1:]:
            np.testing.assert_allclose(
                posterior(points[kept] @ twin.T)["log_posterior"], found[kept], rtol=1e-8
            )
        draws, factor = posterior.parameters(points[kept]), 10 ** rng.uniform(-3, 3)
        plain, scaled = (
            FilterBank(spec, rescale(spec, draws, x), x * returns).summary["total_log_likelihood"]
            for x in (1.0, factor)
        )
        shift = (len(returns) - spec.unscored) * np.log(factor)
        np.testing.assert_allclose(scaled + shift, plain, rtol=1e-6, atol=1e-6)
    assert min(finite[: 1 if "egarch" in spec.variances else 5]) > 0.95


@pytest.mark.filterwarnings("ignore::bayes_msgarch.DataWarning")
def test_given_parameters_have_a_likelihood_or_a_clear_error():
    rng, refused = np.random.default_rng(1), 0
    for _ in range(60):
        sizes = {x: 10.0 ** rng.uniform(-12, 1, 2) for x in ("omega", "alpha", "gamma", "beta")}
        stay = rng.choice([0, 1e-300, 0.5, 1 - 1e-16, 1], 2)
        rows = [[stay[0], 1 - stay[0]], [1 - stay[1], stay[1]]]
        values = sizes | {"nu": 2 + 10.0 ** rng.uniform(-9, 6, 2), "transition": rows}
        try:
            assert np.isfinite(bm.MSGARCH(explosive=True).fix(awkward(rng, 300), values).loglik)
        except bm.InputError:
            refused += 1
    assert 0 < refused < 40


def test_any_table_of_prices_is_read_rightly_or_refused(tmp_path):
    rng, path, read = np.random.default_rng(2), tmp_path / "prices.csv", 0
    for _ in range(250):
        days = pd.bdate_range(
            pd.Timestamp("1975-01-01") + pd.Timedelta(days=rng.integers(18_000)),
            periods=rng.integers(6, 40),
        )
        digits = rng.choice([1, 2, 3, 5])
        prices = (
            10 ** rng.uniform(0.5, 5) * np.exp(0.01 * rng.standard_normal(len(days)).cumsum())
        ).round(digits)
        marks = rng.choice([",.", ".,", " ,", "'."])
        cells = pd.DataFrame(
            {
                rng.choice(["Date", "DATUM", "date"]): days.strftime(str(rng.choice(SPELLINGS))),
                rng.choice(["Close", "Adj Close", "Price"]): [
                    format(x, f"{group}.{digits}f").translate(str.maketrans(",.", marks))
                    for group in [rng.choice(["", ","])]
                    for x in prices
                ],
                "Volume": rng.integers(10**6, size=len(days)),
            }
        )
        cells.iloc[:: rng.choice([1, -1]), rng.permutation(3)].to_csv(
            path,
            sep=str(rng.choice([*",;\t|"])),
            index=False,
            encoding=str(rng.choice(["utf-8", "utf-8-sig", "utf-16", "cp1252"])),
            lineterminator=str(rng.choice(["\n", "\r\n"])),
        )
        try:
            found = bm.read_prices(path, quiet=True)
        except bm.InputError:
            continue
        read += 1
        assert found.to_dict() == dict(zip(days, prices, strict=True)), cells
    assert read > 200


def test_any_bytes_give_prices_or_a_clear_error(tmp_path):
    rng, path = np.random.default_rng(3), tmp_path / "prices.csv"
    whole = pd.Series(100.0 + np.arange(20), pd.bdate_range("2020", periods=20)).to_csv().encode()
    starts, outcomes = (
        [b"", b"PK\x03\x04", b"PAR1", b"\x1f\x8b", b"\xff\xfe", whole[:90], whole],
        set(),
    )
    for _ in range(300):
        path.write_bytes(starts[rng.integers(len(starts))] + rng.bytes(rng.choice([0, 1, 9, 200])))
        try:
            outcomes.add(bool(np.isfinite(bm.read_prices(path, quiet=True)).all()))
        except bm.InputError:
            outcomes.add("refused")
    assert outcomes == {True, "refused"}


@pytest.mark.parametrize(
    ("model", "sampler"),
    [("haas-student", "nuts"), ("klaassen-normal", "ram"), ("haas-stable", "ram")],
)
@pytest.mark.slow
def test_ranks_are_uniform(model, sampler):
    options = {"days": 80, "draws": 100, "tune": 60, "chains": 1}
    table = pd.DataFrame(
        [calibration.ranks(calibration.MODELS[model], sampler, n, **options) for n in range(96)]
    )
    assert calibration.uniformity(table, 4).min() > 0.01 / table.shape[1]
    # Together they see a posterior that is a quarter too narrow or too wide.
    assert stats.norm.ppf((table + 0.5) / 100).std() == pytest.approx(1, abs=0.2)


@pytest.mark.slow
def test_seeds_converge_and_agree_on_the_value_at_risk():
    returns = bm.datasets.load("nasdaq")[-500:]
    runs = pd.DataFrame([robustness.run(bm.MSGARCH(), returns, seed) for seed in (1, 2, 3)])
    assert (runs["converged"] & ~runs["warned"]).all()
    assert stats.chi2.sf(robustness.disagreement(runs), 2) > 0.001
