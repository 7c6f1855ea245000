"""The prior "persistent", and the length of a step that it is stated for."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from test_priors import assert_same_law

import bayes_msgarch as bm
from bayes_msgarch import InputError
from bayes_msgarch.data.dates import step_in_days
from bayes_msgarch.engine.program import lower
from bayes_msgarch.inference.limits import pressed_limits
from bayes_msgarch.model.coordinates import rescale
from bayes_msgarch.model.filtering import FilterBank
from bayes_msgarch.model.priors.base import density_graph, draw_prior, prior_graph

RETURNS = np.array([-2.0, 2.0])
MEMORY = 0.95
RATIO = 2


def prior_of(switching="level", variance="gjr", regimes=2, priors="persistent", **options):
    return bm.MSGARCH(
        regimes, variance, "normal", switching, priors=priors, **options
    ).definition.prior


def stated_prior(days):
    """Of the level rule with GJR, as the manual states it, by rejection."""
    rng = np.random.default_rng(0)
    count = 1_000_000
    limit = MEMORY**days
    x = {
        "level": np.abs(rng.normal(0, 4 * 5 * np.array([3**-0.5, 3**0.5]), (count, 2))),
        "alpha": rng.normal(0.05, 0.15, count),
        "gamma": rng.normal(0.1, 0.2, count),
        "beta": rng.uniform(0, limit, count),
    }
    persistence = x["alpha"] + x["gamma"] / 2 + x["beta"]
    calm, turbulent = x["level"].T
    keep = (x["alpha"] > 0) & (x["gamma"] > 0) & (persistence < limit) & (turbulent > RATIO * calm)
    keep &= calm * (1 - persistence) > 4e-3 * (1 - x["beta"])
    rows = [rng.dirichlet(row, keep.sum()) for row in ([250 / days, 2], [2, 250 / days])]
    return {name: values[keep] for name, values in x.items()} | {"transition": np.stack(rows, 1)}


@pytest.mark.parametrize("days", [1, 5])
def test_exact_draws_follow_the_stated_prior(days):
    draws = draw_prior(prior_of().for_step(days), 10_000, RETURNS, np.random.default_rng(1))
    assert_same_law(draws, stated_prior(days), 1)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"switching": "haas", "variance": ["tgarch", "egarch"]},
        {"variance": "csgarch", "regimes": 3, "fixed": {"level": [None, 6.0, None]}},
    ],
    ids=str,
)
def test_the_coordinates_cover_the_prior_with_its_density(options):
    prior = prior_of(**options).for_step(5)
    spec = prior.spec
    draws = draw_prior(prior, 300, RETURNS, np.random.default_rng(2))
    coordinates = prior.coordinates
    constants = np.array(coordinates.pack(prior.constants(RETURNS)))
    kernel = lower(prior_graph, prior).kernel(*spec.dims, "log_prior")

    def at(points):
        return kernel({"point": points, "constants": constants})

    # Every exact draw has a point, and every point keeps the restrictions.
    points = coordinates.points(rescale(spec, draws, 1 / 2), constants)
    back = at(points)
    for name, values in draws.items():
        np.testing.assert_allclose(back[name], values, rtol=1e-7)
    anywhere = at(np.random.default_rng(3).normal(0, 3, (2000, coordinates.size)))
    inside = {name: anywhere[name][np.isfinite(anywhere["log_prior"])] for name in spec.dims}
    found = FilterBank(spec, inside, RETURNS).properties
    assert MEMORY**5 * 0.99 < found["persistence"].max() <= MEMORY**5
    assert np.log(RATIO) <= np.diff(np.log(found["long_run_variance"])).min() < np.log(1.1 * RATIO)

    # The density in the coordinates is that of the parameters, times a numerical Jacobian.
    def free(values):
        moves = values["transition"][:, ~np.eye(spec.regimes, dtype=bool)]
        return np.column_stack([*(slot.pick(values) for slot in spec.free_slots), moves])

    steps = 1e-5 * np.eye(coordinates.size)
    jacobians = [free(at(x + steps)) - free(at(x - steps)) for x in points[:20]]
    density = lower(density_graph, prior).kernel("log_prior")(draws | {"scale": 2.0})["log_prior"]
    assert np.ptp((back["log_prior"] - density)[:20] - np.linalg.slogdet(jacobians)[1]) < 1e-4


def test_the_belief_is_the_same_in_calendar_time():
    daily = prior_of()
    assert daily.for_step(1) == daily == daily.for_step(21).for_step(1)
    for days in (1 / 7, 5):
        prior = daily.for_step(days)
        assert prior.max_persistence ** (1 / days) == pytest.approx(MEMORY)
        stay, move = prior.concentration[0]
        assert days / stats.beta(move, stay).median() == pytest.approx(150, rel=0.04)
    weak = prior_of(priors="weak")
    assert weak.for_step(5) is weak


def test_changes_hold():
    priors = bm.Priors(
        "persistent", max_persistence=0.9, min_level_ratio=5, transition={"stay": 40}
    )
    assert bm.Priors(**priors.to_dict()) == priors
    prior = prior_of(priors=priors).for_step(5)
    assert (prior.max_persistence, prior.min_level_ratio) == pytest.approx((0.9**5, 5))
    assert prior.concentration == ((40, 2), (2, 40))
    assert "Dirichlet(40, 2)" in bm.MSGARCH(priors=priors)._repr_html_()
    assert "at most 0.5905" in " ".join(prior.remarks())


def test_one_regime_keeps_its_long_memory():
    assert prior_of(regimes=1) == prior_of(regimes=1, priors="weak")


def test_its_own_limits_set_off_no_warning(sp_sample):
    prior = prior_of()
    on_both = {"level": [0.5, 0.5 * RATIO], "alpha": 0.02, "gamma": 0.2, "beta": MEMORY - 0.12}
    draws = {name: np.array([x]) for name, x in on_both.items()}
    draws["transition"] = np.array([[[0.99, 0.01], [0.01, 0.99]]])
    assert not pressed_limits(prior, FilterBank(prior.spec, draws, sp_sample.to_numpy()))


@pytest.mark.parametrize(
    ("make", "reason"),
    [
        (lambda: prior_of("mixture"), "afresh each day"),
        (lambda: prior_of("haas", explosive=True), "short memory"),
        (lambda: prior_of("gray", shared=["omega"]), "cannot share"),
        (lambda: prior_of(fixed={"beta": 0.97}), "raise max_persistence"),
        (lambda: prior_of(fixed={"beta": 0.8}).for_step(5), "raise max_persistence"),
        (lambda: prior_of().for_step(0), "positive number of days"),
        (lambda: bm.Priors("weak", max_persistence=0.9), "belongs to"),
        (lambda: bm.Priors("persistent", max_persistence=1.2), "at most 1"),
        (lambda: bm.Priors("persistent", min_level_ratio=float("nan")), "at least 1"),
    ],
)
def test_what_has_no_meaning_is_refused(make, reason, no_compiling):
    with pytest.raises(InputError, match=reason):
        make()


def test_the_step_of_a_series(sp_sample):
    days = sp_sample.index
    hours = pd.DatetimeIndex([x + pd.Timedelta(hours=h) for x in days[:60] for h in range(9, 16)])
    assert {step_in_days(days[n : n + 100]) for n in range(0, 2000, 37)} == {1}
    assert {step_in_days(hours[n : n + 100]) for n in range(50)} == {1 / 7}
    assert step_in_days(hours.tz_localize("Australia/Sydney")) == 1 / 7
    assert step_in_days(pd.RangeIndex(9)) == step_in_days(pd.date_range("2020", periods=90)) == 1
    for period, expected in {"W": 5, "M": 21, "Q": 63}.items():
        last = days.to_series().groupby(days.to_period(period)).last()
        assert step_in_days(pd.DatetimeIndex(last)) == step_in_days(last.index) == expected
