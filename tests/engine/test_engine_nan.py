"""A NaN comes out of the engine wherever it comes out of NumPy, however the value arrives."""

import itertools

import numpy as np
import pytensor
import pytensor.tensor as pt
import pytest

from bayes_msgarch.engine.program import Graph, Program

PAIRS = np.array(list(itertools.product([np.nan, -np.inf, -0.5, 0.0, 2.0, np.inf], repeat=2)))
WITH_NAN = PAIRS[np.isnan(PAIRS).any(axis=1)]
CHOICES = {
    "maximum": lambda lib, a, b: lib.maximum(a, b),
    "minimum": lambda lib, a, b: lib.minimum(a, b),
    "max": lambda lib, a, b: lib.stack([a, b, a], axis=-1).max(axis=-1),
    "min": lambda lib, a, b: lib.stack([b, a, b], axis=-1).min(axis=-1),
    "clip from below": lambda lib, a, b: lib.clip(a, b, np.inf),
    "clip from above": lambda lib, a, b: lib.clip(a, -np.inf, b),
    "sign": lambda lib, a, b: lib.sign(a) + 3 * lib.sign(b),
}
SMOOTH = ["abs", "sqrt", "exp", "expm1", "log", "log1p", "log1mexp", "softplus", "sigmoid"]
SMOOTH += ["sin", "tan", "arctan", "gammaln", "erf", "erfc", "erfcx"]


def three_ways(function, pairs):
    """As scalars, as constants to be folded, and on vectors of days."""

    def build():
        a, b, days = pt.dscalar(), pt.dscalar(), pt.tensor(dtype="float64", shape=(None, 2))
        each_day = pytensor.scan(lambda x: function(x[0], x[1]), [days], return_updates=False)
        outputs = {
            "scalar": function(a, b),
            "folded": pt.stack([function(*map(pt.constant, pair)) for pair in pairs]),
            "vector": each_day,
        }
        return Graph({"a": a, "b": b, "days": days}, outputs)

    kernel = Program(build).kernel("scalar", "folded", "vector")
    found = kernel({"a": pairs[:, 0], "b": pairs[:, 1], "days": pairs})
    return found["scalar"], found["folded"][0], found["vector"][0]


@pytest.mark.parametrize("name", CHOICES)
def test_choices_equal_numpys(name):
    expected = CHOICES[name](np, *PAIRS.T)
    for found in three_ways(lambda a, b: CHOICES[name](pt, a, b), PAIRS):
        np.testing.assert_array_equal(found, expected)


@pytest.mark.parametrize("name", ["maximum", "minimum"])
def test_a_recursion_keeps_a_nan_for_good(name):
    def build():
        x = pt.dvector()
        start = [pt.constant(0.0, dtype="float64")]
        path = pytensor.scan(getattr(pt, name), [x], start, return_updates=False)
        return Graph({"x": x}, {"path": path})

    x = np.random.default_rng(0).normal(size=300)
    x[[0, 100]] = 0, np.nan
    found = Program(build).kernel("path")({"x": x})["path"]
    np.testing.assert_array_equal(found, getattr(np, name).accumulate(x))


@pytest.mark.parametrize("name", SMOOTH)
def test_a_function_and_its_derivative_keep_a_nan(name):
    def build():
        x, days = pt.dscalar(), pt.dvector()
        function = getattr(pt, name)
        outputs = {"one": function(x), "each": function(days)}
        return Graph({"x": x, "days": days}, outputs | {"y": function(x) + function(days).sum()})

    kernel = Program(build).gradient(("x", "days"), "y", "one", "each")
    for output, value in kernel({"x": np.nan, "days": np.full(9, np.nan)}).items():
        assert np.isnan(value).all(), output


@pytest.mark.parametrize("name", [x for x in CHOICES if x != "sign"])
def test_the_gradient_of_a_choice_hides_no_nan(name):
    def build():
        a, b = pt.dscalar(), pt.dscalar()
        return Graph({"a": a, "b": b}, {"y": pt.exp(CHOICES[name](pt, a, b))})

    found = Program(build).gradient(("a", "b"), "y")({"a": WITH_NAN[:, 0], "b": WITH_NAN[:, 1]})
    assert np.isnan([found["d_a"], found["d_b"]]).all()
