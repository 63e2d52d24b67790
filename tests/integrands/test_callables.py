import ctypes
import math

import numba
import numpy as np
import pytest
import scipy
from numpy.testing import assert_allclose

import fracgen
from fracgen import FracgenError

sg = fracgen.load("sg")
rule = sg.rule(level=5)
x, y = rule.nodes.T
PLAIN = ctypes.CFUNCTYPE(ctypes.c_double, ctypes.c_int, ctypes.POINTER(ctypes.c_double))


def overwriting(x, y):
    x *= y
    return x


@pytest.mark.parametrize(
    ("f", "values"),
    [
        (lambda x, y: 3, 3 + 0 * x),
        (lambda x, y: math.sin(x) * y, np.sin(x) * y),
        (lambda x, y: x if x > y else y, np.maximum(x, y)),
        (lambda x, y: np.linalg.norm([x, y]), np.hypot(x, y)),
        (lambda x, y: x > 0.4, x > 0.4),
        (lambda x, y: np.exp(1j * x), np.exp(1j * x)),
        (lambda x, y: [x, 1, y], np.array([x, 1 + 0 * x, y])),
        (lambda x, y: np.array([[x, y], [y, 1j * x]]), np.array([[x, y], [y, 1j * x]])),
        (lambda x, y: (x * y).astype(np.float32), (x * y).astype(np.float32)),
        (lambda x, y: np.frombuffer(b"." + x.tobytes(), offset=1), x),
        (overwriting, x * y),
        (np.hypot, np.hypot(x, y)),
    ],
)
def test_kinds_of_python_function(f, values):
    for _ in range(2):
        assert_allclose(sg.integrate(f, level=5).value, values @ rule.weights, rtol=1e-9)


def test_each_node_is_evaluated_once_in_blocks():
    blocks = []
    result = sg.integrate(lambda x, y: blocks.append(x + 1j * y) or x, level=10)
    seen, vertices = np.concatenate(blocks), sg.vertices(10) @ [1, 1j]
    assert result.nfev == len(seen)
    assert max(map(len, blocks)) < len(seen) / 4
    assert_allclose(np.sort(seen.round(9)), np.sort(vertices.round(9)), atol=2e-9)


def test_parameters_are_keyword_arguments():
    assert sg.integrate(lambda x, y, k: k * x, params={"k": 4}).value == pytest.approx(2)


@pytest.mark.parametrize(
    ("f", "message"),
    [
        (lambda x: x, "must take 2 argument"),
        (lambda x, y, z: x, "must take 2 argument"),
        (np.sin, "sin takes 1"),
        (lambda x, y: np.stack([x, y], axis=1), r"returned shape \(\d+, 2\)"),
        (lambda x, y: None, "must be numbers"),
        (lambda x, y: "x", "must be numbers"),
        (None, "an integrand is a formula"),
        (ctypes.CFUNCTYPE(ctypes.c_double, ctypes.c_double)(abs), "must have the signature"),
    ],
)
def test_a_faulty_callable_is_refused_with_its_cause(f, message):
    with pytest.raises(FracgenError, match=message):
        sg.integrate(f, level=3)


@pytest.mark.parametrize("options", [{"level": 2}, {"level": 12, "workers": 2}, {}])
@pytest.mark.parametrize("error", [ZeroDivisionError("mine"), TypeError("mine"), ValueError()])
def test_an_exception_reaches_the_caller_unchanged(error, options):
    def failing(x, y):
        raise error

    with pytest.raises(type(error)) as caught:
        sg.integrate(failing, **options)
    assert caught.value is error


def test_compiled_callables():
    types = numba.types
    signature = types.double(types.intc, types.CPointer(types.double))
    compiled = numba.cfunc(signature)(lambda n, p: n * p[0] * p[0] * p[1])
    with_data = ctypes.CFUNCTYPE(ctypes.c_double, *PLAIN._argtypes_, ctypes.c_void_p)(
        lambda n, p, data: ctypes.c_double.from_address(data).value * p[0] ** 2 * p[1]
    )
    factor = ctypes.c_double(2)
    for f in (
        compiled,
        compiled.ctypes,
        scipy.LowLevelCallable(compiled.ctypes),
        scipy.LowLevelCallable(with_data, ctypes.cast(ctypes.pointer(factor), ctypes.c_void_p)),
        PLAIN(lambda n, p: n * p[0] ** 2 * p[1]),
    ):
        assert rule.integrate(f) == pytest.approx(rule.weights @ (2 * x * x * y), rel=1e-14)
        assert sg.integrate(f).value == pytest.approx(float(sg.integrate("2*x*x*y", exact=True)))
    expected = rule.integrate("3*h0**2*h1")
    assert rule.integrate(compiled, coordinates="harmonic") == pytest.approx(expected, rel=1e-14)
    assert sg.integrate(compiled, level=13, workers=1) == sg.integrate(
        compiled, level=13, workers=3
    )
