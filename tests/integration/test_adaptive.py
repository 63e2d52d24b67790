import numpy as np
import pytest
from witnesses.products import exponential, steps_of
from witnesses.specimens import measure_of

import fracgen
from fracgen import FracgenError, FracgenWarning

sg, interval = fracgen.load("sg"), fracgen.load("interval")


@pytest.mark.parametrize(
    ("kind", "known"), [("own", 3.37232516565796), ("kusuoka", 21.734940822201)]
)
def test_thirteen_digits_from_2000_values(kind, known):
    result = sg.integrate("exp(x + 2*y)", rtol=1e-13, atol=0, measure=measure_of(sg, kind))
    true = exponential(steps_of(sg, kind), [1, 2])[0].real
    assert true == pytest.approx(known, rel=1e-13)
    assert result.converged
    assert result.nfev <= 2000
    assert abs(float(result) - true) <= result.error <= 1e-13 * true


def test_an_oscillation():
    result = sg.integrate("exp(40*I*x + 25*I*y)", rtol=1e-10)
    assert result.nfev <= 50_000
    assert result.value == pytest.approx(exponential(steps_of(sg, "own"), [40j, 25j])[0], rel=1e-10)


@pytest.mark.parametrize("f", ["x - 1/2", "sin(40*(x - 1/2))", "0", "h1 - h2"])
def test_an_integral_of_zero_converges_by_default(f):
    result = sg.integrate(f)
    assert result.converged
    assert abs(result.value) <= max(result.error, 1e-300) < 1e-8


def test_one_harmonic_function_needs_the_others_on_a_subcell():
    assert sg.integrate("x**2*h0", rtol=1e-12).value == pytest.approx(61 / 648, rel=1e-12)


@pytest.mark.parametrize("scale", [1e-280, 1e280])
def test_the_scale_does_not_matter(scale):
    result = interval.integrate("k*abs(x - 0.3)", params={"k": scale})
    assert result.value / scale == pytest.approx(0.29, rel=1e-8)


@pytest.mark.parametrize("background", [0, 1])
def test_a_flat_first_look_is_not_trusted(background):
    peak, params = "b + exp(-((x - 0.3)**2 + y**2)*1e7)", {"b": background}
    true = sg.integrate(peak, params=params, degree=8, level=13).value
    assert sg.integrate(peak, params=params).value == pytest.approx(true, rel=1e-8)
    assert sg.integrate("b", params=params).nfev < 2000


def test_every_corner_may_be_singular():
    values = [
        sg.integrate("1/hypot(x - a, y - b)", params={"a": a, "b": b}, rtol=1e-9).value
        for a, b in sg.vertices(0)
    ]
    assert values == pytest.approx([values[1]] * 3, rel=2e-9)


def test_several_integrands_each_meet_the_tolerance():
    result = interval.integrate(lambda x: [1e-9 * np.sqrt(x), np.exp(x), x > 0.3], rtol=1e-9)
    assert result.value == pytest.approx([2e-9 / 3, np.e - 1, 0.7], rel=1e-9, abs=0)
    assert result.error.shape == (3,)


@pytest.mark.parametrize(
    ("fractal", "f", "options", "message"),
    [
        (interval, "1/x", {}, "diverges"),
        (interval, "1/(1 - x)", {}, "diverges"),
        (sg, "1/(x**2 + y**2)", {"max_nfev": 300_000}, "did not converge"),
        (sg, "exp(x)", {"rtol": 1e-18}, "Loosen rtol"),
        (sg, "x + y/3 > 0.4", {"max_nfev": 5000}, "max_nfev = 5,000 was reached"),
        (sg, "x + y/3 > 0.4", {"max_nfev": 20}, "max_nfev = 20 was reached"),
    ],
)
def test_failure_is_reported(fractal, f, options, message):
    with pytest.warns(FracgenWarning, match=message) as warnings:
        result = fractal.integrate(f, **options)
    assert result.converged is False
    assert result.nfev <= options.get("max_nfev", 10**6)
    assert warnings[0].filename == __file__


def test_nan_is_located():
    with pytest.raises(FracgenError, match=r"NaN at x = 0\.[0-4]"):
        sg.integrate("sqrt(x - 0.5)")
