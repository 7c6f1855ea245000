import pickle

import numpy as np
import pytensor
import pytensor.tensor as pt
import pytest
from pytensor.compile.mode import Mode

from bayes_msgarch.engine import jit
from bayes_msgarch.engine.kernel import Kernel
from bayes_msgarch.engine.op import Lowered, apply_lowered
from bayes_msgarch.engine.precision import DOUBLE, SINGLE
from bayes_msgarch.engine.program import Graph, Program, lower
from bayes_msgarch.engine.schedule import StageKind, schedule
from bayes_msgarch.engine.tracing import LoweringError

INTERPRETED = Mode("vm", None)


def elementwise(function):
    x = pt.dvector()
    return Graph({"x": x}, {"y": function(x), "sum": function(x).sum()})


def recursion():
    """Two coupled states, a lag, a state that feeds no other, and a sum that feeds a series."""
    x, a = pt.dvector(), pt.tensor(dtype="float64", shape=(3,))

    def step(x, pair, lag, a):
        mixed = pt.stack([pt.sigmoid(pair[1] * a[0] + x), pair[0] * a[1] + lag])
        return mixed, x * a[2], pt.log1p(pair[0] ** 2) + pair[1] * x

    pair, _, out = pytensor.scan(step, [x], [a[:2] ** 2, a[2], None], [a], return_updates=False)
    centred = out - out.sum() * 0.1
    return Graph({"x": x, "a": a}, {"pair": pair, "y": centred, "sum": (centred**2).sum()})


@pytest.fixture(params=["host", "AVX2", "SSE2"])
def processor(request, monkeypatch):
    """What the code is compiled for. On ARM the last one is the plainest processor there."""
    if request.param == "AVX2" and "+avx2" not in jit.host()[1]:
        pytest.skip("this processor cannot run AVX2")
    targets = {"host": jit.host(), "AVX2": ("x86-64-v3", ""), "SSE2": ("generic", "")}
    monkeypatch.setattr(jit, "host", lambda: targets[request.param])


@pytest.mark.parametrize("name", ["exp", "log", "log1p"])
def test_vector_functions_are_as_exact_as_numpy(name, processor):
    rng = np.random.default_rng(0)
    tiny = np.exp(rng.uniform(-744, 0, 20_000))
    edges = [0.0, -0.0, 1.0, -1.0, np.inf, -np.inf, np.nan, 5e-324, 709.7, 709.8, -745.2, 1.7e308]
    x = np.concatenate(
        [rng.uniform(-760, 760, 50_000), tiny, -tiny, 1 + tiny, 1 / tiny[tiny > 1e-300], edges]
    )
    found = Program(elementwise, getattr(pt, name)).kernel("y")({"x": x})["y"]
    with np.errstate(all="ignore"):
        np.testing.assert_allclose(found, getattr(np, name)(x), rtol=1e-15, atol=1e-323)


@pytest.mark.parametrize("name", ["exp", "log"])
def test_in_single_precision_they_are_close_or_else_not_finite(name, processor):
    rng = np.random.default_rng(0)
    kernel = Program(elementwise, getattr(pt, name)).kernel("y", precision=SINGLE)
    x = rng.uniform(-87, 88, 20_000)
    x = (np.exp([*x, *x / 100]) if name == "log" else x).astype(np.float32).astype(float)
    np.testing.assert_allclose(kernel({"x": x})["y"], getattr(np, name)(x), rtol=4e-7)
    beyond = [np.nan, np.inf, 1e39, *([0, -1, 1e-40] if name == "log" else [89])]
    assert not np.isfinite(kernel({"x": beyond})["y"]).any()


def test_a_sum_of_logarithms_holds_at_the_ends_of_the_range(processor):
    kernel = Program(elementwise, pt.log).kernel("sum")
    x = np.exp(np.random.default_rng(0).uniform(-744, 709, 1001))
    assert kernel({"x": x})["sum"] == pytest.approx(np.log(x).sum(), rel=1e-13)
    for edge, expected in ((0, -np.inf), (np.inf, np.inf), (-1, np.nan), (np.nan, np.nan)):
        np.testing.assert_equal(kernel({"x": [*x[:500], edge, *x[500:]]})["sum"], expected)


def test_single_precision_follows_double_at_every_length(processor):
    program, rng = Program(recursion), np.random.default_rng(2)
    for steps in (*range(1, 40), 1000):
        values = {"x": rng.normal(size=steps), "a": rng.uniform(-1, 1, 3)}
        exact, rough = (
            program.gradient(("x", "a"), "sum", "pair", precision=x)(values)
            for x in (DOUBLE, SINGLE)
        )
        for name, expected in exact.items():
            assert np.abs(rough[name] - expected).max() < 1e-3 * np.abs(expected).max()


@pytest.mark.parametrize(
    "fault", [("fsub", "fadd"), ("icmp ult i64", "icmp eq i64"), ("fcmp ogt", "fcmp olt")]
)
def test_a_miscompilation_is_a_clear_error_at_every_use(fault, monkeypatch):
    def miscompile(text):
        return jit.compile_function(text.replace(*fault))

    monkeypatch.setattr("bayes_msgarch.engine.kernel.compile_function", miscompile)
    kernel = Program(recursion).gradient(("a",), "sum")
    for _ in range(2):
        with pytest.raises(RuntimeError, match=r"plain evaluation.*NUMBA_CPU_NAME=generic"):
            kernel({"x": [-1, 0.5, 1], "a": [0.3, -0.6, 0.9]})


def test_the_op_checks_its_kernel_on_the_values_that_it_is_given(monkeypatch):
    seen = []
    monkeypatch.setattr(Kernel, "_check", lambda _, arrays: seen.append(arrays[0].copy()))
    program = Program(recursion)
    inputs = program.graph.inputs
    total = apply_lowered(program, inputs, "sum")["sum"]
    pytensor.function(list(inputs.values()), total, mode=INTERPRETED)(np.arange(5.0), np.ones(3))
    np.testing.assert_array_equal(seen, [np.arange(5.0)])


def test_numbas_choice_of_processor_holds_for_the_engine(monkeypatch):
    monkeypatch.setenv("NUMBA_CPU_NAME", "generic")
    monkeypatch.delenv("NUMBA_CPU_FEATURES", raising=False)
    assert jit.host() == ("generic", "")
    monkeypatch.delenv("NUMBA_CPU_NAME")
    monkeypatch.setenv("NUMBA_CPU_FEATURES", "+sse2,+avx2")
    assert jit.host()[1] == "+sse2,+avx2"
    monkeypatch.setenv("NUMBA_ENABLE_AVX", "0")
    monkeypatch.setattr("platform.machine", lambda: "x86_64")
    assert jit.host()[1] == "+sse2,-avx2,-avx"


FUNCTIONS = {
    "arithmetic": lambda x: (x - 3) * -x / (x**2 + 1) + x**3 - (x + 5) ** -2,
    "power": lambda x: pt.abs(x) ** (x + 2.5) + pt.sqrt(x + 4) + (x * pt.sqrt(x + 4)) ** 2,
    "logistic": lambda x: pt.sigmoid(40 * x) + pt.softplus(300 * x) + pt.log1mexp(-(x**2)),
    "special": lambda x: pt.gammaln(x + 4) + pt.erf(x) * pt.erfc(x) + pt.erfcx(x) + pt.expm1(x),
    "angles": lambda x: pt.sin(x) + pt.tan(x / 2) * pt.arctan(x) + pt.arcsinh(30 * x),
    "choices": lambda x: pt.switch((x > 0) & ~(x >= 1), x, x**2) + pt.clip(x, -1, 1) * pt.sign(x),
    "extremes": lambda x: pt.maximum(x, 0.3) * pt.minimum(x, x**2) + pt.neq(x, 0) * pt.isinf(x),
}


@pytest.mark.parametrize("name", FUNCTIONS)
def test_operations_and_derivatives_equal_pytensors(name, interpreted_scans):
    program = Program(elementwise, FUNCTIONS[name])
    x, outputs = program.graph.inputs["x"], program.graph.outputs
    points = np.random.default_rng(1).uniform(-2, 2, 37)
    plain = pytensor.function([x], [outputs["y"], pt.grad(outputs["sum"], x)], mode=INTERPRETED)
    found = program.gradient(("x",), "sum", "y")({"x": points})
    np.testing.assert_allclose([found["y"], found["d_x"]], plain(points), rtol=1e-11, atol=1e-13)


def test_a_scan_equals_pytensors_at_every_length_around_the_vector_width(interpreted_scans):
    program = lower(recursion)
    inputs, outputs = list(program.graph.inputs.values()), program.graph.outputs
    wanted = [outputs["sum"], outputs["pair"], *pt.grad(outputs["sum"], inputs)]
    plain = pytensor.function(inputs, wanted, mode=INTERPRETED)
    rng = np.random.default_rng(2)
    for steps in range(1, 20):
        values = {"x": rng.normal(size=steps), "a": rng.uniform(-1, 1, 3)}
        found = program.gradient(("x", "a"), "sum", "pair")(values)
        for ours, theirs in zip(found.values(), plain(*values.values()), strict=True):
            np.testing.assert_allclose(ours, theirs, rtol=1e-11, atol=1e-13)


def test_the_op_pulls_back_any_cotangent_and_survives_pickling(interpreted_scans):
    program = lower(recursion)
    inputs = program.graph.inputs
    values = (np.linspace(-1, 1, 11), np.array([0.3, -0.6, 0.9]))
    gradients = []
    for outputs in (program.graph.outputs, apply_lowered(program, inputs, "pair", "y", "sum")):
        cost = pt.sin(outputs["pair"]).sum() + (outputs["y"] * np.arange(11.0)).sum()
        variables = list(inputs.values())
        gradients.append(pytensor.function(variables, pt.grad(cost, variables), mode=INTERPRETED))
    revived = pickle.loads(pickle.dumps(gradients[1]))
    for ours, theirs in zip(revived(*values), gradients[0](*values), strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=1e-11)


def test_a_batch_equals_separate_calls():
    kernel, rng = lower(recursion).kernel("pair"), np.random.default_rng(3)
    x, a = rng.normal(size=9), rng.normal(size=(3, 5)).T  # not contiguous
    separate = [kernel({"x": x, "a": row})["pair"] for row in a]
    np.testing.assert_array_equal(kernel({"x": x, "a": a})["pair"], separate)


def test_only_the_recurrence_runs_step_by_step():
    def build():
        x = pt.dvector()
        start = [pt.constant(0.0, dtype="float64"), None]

        def step(x, state):
            return state * 0.5 + pt.exp(x), pt.log(state)

        return Graph(
            {"x": x}, {"sum": pytensor.scan(step, [x], start, return_updates=False)[1].sum()}
        )

    total = Program(build)._outputs(("sum",))["sum"].nodes.item()
    kinds = {node.op: stage.kind for stage in schedule([total]).stages for node in stage.nodes}
    assert kinds["exp"] is kinds["total"] is StageKind.VECTOR
    assert kinds["mul"] is kinds["add"] is StageKind.FORWARD


@pytest.mark.parametrize(
    "values",
    [
        {"x": np.ones(4), "a": np.ones(2)},
        {"x": np.ones((2, 4)), "a": np.ones((5, 3))},
        {"x": np.ones(0), "a": np.ones(3)},
        {"x": 1.0, "a": np.ones(3)},
    ],
)
def test_wrong_shapes_never_reach_machine_code(values):
    with pytest.raises(ValueError, match=r"shape|step"):
        lower(recursion).kernel("sum")(values)


@pytest.mark.parametrize(
    "function",
    [
        pt.arccos,
        pt.cumsum,
        lambda x: x[::-1],
        lambda x: x * x.max(),
        lambda x: x.astype("int64"),
        lambda x: pytensor.scan(lambda v: v * 2, [x], go_backwards=True, return_updates=False),
        lambda x: pytensor.scan(lambda v: v * 2, [x[1:]], return_updates=False),
        lambda x: pytensor.scan(lambda v: v * 2, [x], n_steps=3, return_updates=False),
    ],
)
def test_what_cannot_be_lowered_is_refused(function):
    with pytest.raises(LoweringError):
        Program(elementwise, function).kernel("y")


def test_value_and_gradient_together_run_the_recursion_once():
    program = lower(recursion)
    inputs = program.graph.inputs
    total = apply_lowered(program, inputs, "y")["y"].sum()
    outputs = [total, pt.grad(total, inputs["a"])]
    function = pytensor.function(list(inputs.values()), outputs, mode=Mode("py", "fast_run"))
    assert sum(isinstance(node.op, Lowered) for node in function.maker.fgraph.apply_nodes) == 1
    values = {"x": np.linspace(-1, 1, 11), "a": np.array([0.3, -0.6, 0.9])}
    assert function(*values.values())[0] == pytest.approx(program.kernel("y")(values)["y"].sum())


def logistic_map():
    x, rate = pt.dvector(), pt.dscalar()
    start = [pt.constant(0.3, dtype="float64")]
    path = pytensor.scan(lambda x, y, r: r * y * (x - y), [x], start, [rate], return_updates=False)
    return Graph({"x": x, "rate": rate}, {"path": path, "last": path[-1]})


@pytest.mark.parametrize("processor", [jit.host(), ("generic", "")], ids=["host", "generic"])
@pytest.mark.parametrize("rate", [0.5, 2.5, 3.9, 5], ids=["dies", "settles", "chaos", "explodes"])
def test_stretches_of_time_give_the_serial_result_bit_for_bit(rate, processor, monkeypatch):
    monkeypatch.setattr(jit, "host", lambda: processor)
    kernel = Program(logistic_map).kernel("path", "last")
    for steps in (1, 7, 8, 9, 65, 3001):
        x, y, expected = np.random.default_rng(steps).uniform(0.99, 1, steps), 0.3, []
        for each in x.tolist():
            y = rate * y * (each - y)
            expected.append(y)
        found = kernel({"x": x, "rate": rate})
        np.testing.assert_array_equal(found["path"], expected)
        np.testing.assert_array_equal(found["last"], y)


@pytest.mark.parametrize("rate", [0.5, 1.02, 1.2, 2.5, 5])
def test_a_kernel_without_a_series_is_serial_to_its_last_digits(rate):
    """The slower the recursion forgets, the longer a rerun has to go on."""
    program = Program(logistic_map)
    for steps in (9, 65, 801, 3001):
        given = {"x": np.random.default_rng(steps).uniform(0.99, 1, steps), "rate": rate}
        serial = program.kernel("path")(given)["path"][-1]
        np.testing.assert_allclose(program.kernel("last")(given)["last"], serial, rtol=1e-12)


@pytest.mark.parametrize("edge", [1.0, 5e-324, 1.7e308, 0.0, -1.0, np.inf, np.nan])
def test_a_sum_of_logarithms_as_a_product_equals_numpys(edge):
    kernel = lower(elementwise, pt.log).kernel("sum")
    for x in (np.exp(np.random.default_rng(0).uniform(-740, 700, 5001)), np.full(50_000, 1.99)):
        x[77] = edge
        with np.errstate(all="ignore"):
            np.testing.assert_allclose(kernel({"x": x})["sum"], np.log(x).sum(), rtol=1e-13)


@pytest.mark.parametrize("name", ["maximum", "minimum"])
def test_extremes_keep_a_nan_in_either_place(name):
    x = np.array([-1.0, 0.5, 2.0])
    for order in (1, -1):
        graph = Program(
            elementwise, lambda x, order=order: getattr(pt, name)(*(x, x**0.5)[::order])
        )
        with np.errstate(invalid="ignore"):
            np.testing.assert_allclose(
                graph.kernel("y")({"x": x})["y"], getattr(np, name)(x, x**0.5)
            )
