import numpy as np
import pytest
from oracle import density, integral
from scipy import stats

import bayes_msgarch as bm
from bayes_msgarch.model.innovations import LAWS

CASES = [
    ("normal", {}),
    ("student", {"nu": 3.5}),
    ("ged", {"nu": 0.7}),
    ("ged", {"nu": 20}),
    ("skew_normal", {"xi": 0.1}),
    ("skew_student", {"nu": 6, "xi": 0.9}),
    ("skew_student", {"nu": 3, "xi": 10}),
    ("skew_ged", {"nu": 0.7, "xi": 0.5}),
    ("skew_ged", {"nu": 20, "xi": 3}),
]
every_law = pytest.mark.parametrize(("name", "shape"), CASES, ids=str)


@every_law
def test_the_density_is_scipys_with_mean_0_and_variance_1(name, shape):
    law, (pdf, kink) = bm.innovation(name, **shape), density(name, **shape)
    x = np.linspace(-1.2, 1.2, 13)
    np.testing.assert_allclose(law.pdf(x), pdf(x), rtol=1e-8, atol=1e-300)
    moments = [integral(lambda z, n=n: z**n * law.pdf(z), -np.inf, np.inf, kink) for n in range(3)]
    np.testing.assert_allclose(moments, [1, 0, 1], atol=1e-8)


@every_law
def test_cdf_quantile_and_tail_mean_agree_with_quadrature(name, shape):
    law, kink = bm.innovation(name, **shape), density(name, **shape)[1]
    arrays = {key: np.array(float(value)) for key, value in shape.items()}
    for p in (1e-4, 0.05, 0.5, 0.97):
        x = law.ppf(p)
        assert law.cdf(x) == pytest.approx(p, rel=1e-10)
        assert integral(law.pdf, -np.inf, x, kink) == pytest.approx(p, rel=1e-7)
        expected = integral(lambda z: z * law.pdf(z), -np.inf, x, kink)
        assert LAWS[name].partial_mean(x, arrays) == pytest.approx(expected, rel=1e-7)
    mirrored = bm.innovation(name, **LAWS[name].mirrored(arrays)[1])
    assert mirrored.ppf(0.02) == pytest.approx(-law.ppf(0.98), rel=1e-10)


@every_law
def test_persistence_weighs_gamma_by_the_downside_variance(name, shape, returns):
    pdf, kink = density(name, **shape)
    values = {"omega": 1, "alpha": 0, "gamma": 1, "beta": 0, **shape}
    summary = (
        bm.MSGARCH(1, distribution=name)
        .fix(bm.as_given(returns.abs().clip(upper=0.5) - 0.3), values)
        .summary()
    )
    expected = integral(lambda z: z * z * pdf(z), -np.inf, 0, kink)
    assert summary.loc["persistence[0]", "mean"] == pytest.approx(expected, abs=1e-8)


@every_law
def test_draws_follow_the_cdf(name, shape):
    law = bm.innovation(name, **shape)
    draws = law.rvs(20_000, random_seed=1)
    assert stats.kstest(draws, law.cdf).pvalue > 0.001
    np.testing.assert_array_equal(draws, law.rvs(20_000, random_seed=1))


@every_law
def test_the_ends_of_the_line(name, shape):
    law = bm.innovation(name, **shape)
    assert law.cdf([-np.inf, np.inf]).tolist() == [0, 1]
    assert law.ppf([0, 1]).tolist() == [-np.inf, np.inf]
    assert law.logpdf(np.inf) == -np.inf
    assert law.logpdf([]).shape == (0,)
    assert isinstance(law.logpdf(0.0), float)
    assert isinstance(law.rvs(), float)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: bm.innovation("studnet"), "Did you mean 'student'"),
        (lambda: bm.innovation("student"), "takes nu"),
        (lambda: bm.innovation("normal", nu=3), "takes no parameters"),
        (lambda: bm.innovation("student", nu=2), "nu is 2, which is impossible"),
        (lambda: bm.innovation("skew_normal", xi=np.nan), "xi is nan"),
        (lambda: bm.innovation("normal").ppf(5), "from 0 to 1"),
        (lambda: bm.innovation("normal").cdf([0, np.nan]), "NaN"),
    ],
)
def test_bad_arguments(call, message):
    with pytest.raises(bm.InputError, match=message):
        call()


def test_the_student_cdf_for_many_draws_equals_scipys():
    nu = np.geomspace(2.001, 100, 60)[None]
    z = np.r_[-np.geomspace(1e-8, 1e3, 300), np.linspace(-6, 6, 601), np.inf][:, None] + 0 * nu
    expected = stats.t.cdf(z, nu, scale=np.sqrt((nu - 2) / nu))
    for shape in (nu, nu + np.zeros_like(z)):
        np.testing.assert_allclose(LAWS["student"].cdf(z, {"nu": shape}), expected, rtol=1e-11)
