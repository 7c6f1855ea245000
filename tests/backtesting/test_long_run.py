import comparisons
import numpy as np
import pytest
from arch.bootstrap import MCS, SPA
from scipy import signal, stats

from bayes_msgarch.backtesting.statistics import ranking


@pytest.fixture(scope="module")
def equals():
    """Pairs of equally good forecasters with persistent errors."""
    rng = np.random.default_rng(10)
    return [comparisons.tracks("normal", 500, [0.08, 0.08], rng) for _ in range(1000)]


@pytest.mark.parametrize("loss", ["quantile_loss", "firm_loss", "qlike", "mad1", "r2log"])
def test_persistent_errors_do_not_tell_equal_forecasters_apart(loss, equals):
    gaps = [comparisons.losses(x, loss) @ [-1, 1] for x in equals]
    for test in (ranking.diebold_mariano, ranking.sign_test):
        assert 0.02 <= np.mean([test(x, 1)[1] < 0.05 for x in gaps]) <= 0.1
    assert np.mean([ranking.sign_test(x, 1, "classic")[1] < 0.05 for x in gaps[:200]]) > 0.2


def test_nor_do_the_joint_tests(equals):
    each = [comparisons.losses(x, "mad1") for x in equals[:500]]
    runs = [ranking.cosine_joint_tests(x, ranking.SPAN, 200, n) for n, x in enumerate(each)]
    for name in ("rc_p", "spa_p"):
        assert 0.02 <= np.mean([run[name] < 0.05 for run in runs]) <= 0.1
    assert 0.02 <= np.mean([run["mcs_p"].min() < 0.05 for run in runs]) <= 0.1


@pytest.mark.parametrize(("persistence", "count"), [(0.9, 7), (-0.5, 28)])
def test_the_mean_test_equals_a_sum_of_cosines(persistence, count):
    gaps = signal.lfilter([1], [1, -persistence], np.random.default_rng(0).normal(0.05, 1, 500))
    cosines = np.cos(np.pi * np.outer(np.arange(1, count + 1), np.arange(500) + 0.5) / 500)
    statistic = np.sqrt(500) * gaps.mean() / np.sqrt(np.mean(2 / 500 * (cosines @ gaps) ** 2))
    expected = (statistic, 2 * stats.t.sf(abs(statistic), count))
    assert ranking.diebold_mariano(gaps, 1) == pytest.approx(expected)


def test_for_two_models_the_joint_tests_are_students():
    losses = np.random.default_rng(0).normal([0.2, 0], 1, (200, 2))
    statistic, p = ranking.cosine_mean_test(losses @ [1, -1], ranking.SPAN)
    found = ranking.cosine_joint_tests(losses, ranking.SPAN, 50_000, 0)
    worse = int(statistic < 0)
    for name in ("rc_p", "spa_p", "spa_lower_p"):
        assert found[name][worse] == pytest.approx(p / 2, abs=0.005)
    assert found["mcs_p"][worse] == pytest.approx(p, abs=0.005)


def test_with_many_cosines_and_independent_losses_the_joint_tests_are_archs(monkeypatch):
    monkeypatch.setattr(ranking, "_cosine_count", lambda *_: 399)
    noise = np.random.default_rng(0).standard_normal((400, 4))
    losses = (noise - noise.mean(axis=0)) * [1, 1, 3, 1] + [0.1, 0, 0.15, 0.5]
    found = ranking.cosine_joint_tests(losses, ranking.SPAN, 4000, 0)
    for name, kind in (("rc_p", "upper"), ("spa_p", "consistent"), ("spa_lower_p", "lower")):
        test = SPA(losses[:, 0], losses[:, 1:], 1, 4000, studentize=name != "rc_p", seed=0)
        test.compute()
        assert found[name][0] == pytest.approx(test.pvalues[kind], abs=0.03)
    confidence_set = MCS(losses, 0.1, 4000, 1, seed=0)
    confidence_set.compute()
    expected = confidence_set.pvalues.sort_index().to_numpy()[:, 0]
    np.testing.assert_allclose(found["mcs_p"], expected, atol=0.03)


def test_a_constant_gap_is_certain():
    own = np.random.default_rng(0).integers(0, 9, 100).astype(float)
    found = ranking.bootstrap_tests(np.column_stack([own, own + 1]), 1, 0)
    assert all(p[1] == 0 < p[0] for p in found.values())
