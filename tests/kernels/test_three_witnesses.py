"""Generated kernels against the symbolic path and a brute-force network, for every family."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from witnesses.network import BruteForce
from witnesses.specimens import KINDS, WITH_BOUNDARY, measure_of, specimen


def floats(values):
    return np.array(values, dtype=float)


def assert_close(found, expected):
    expected = floats(expected)
    assert_allclose(found, expected, rtol=0, atol=1e-12 * max(np.abs(expected).max(), 1e-3))


@pytest.fixture(params=[pytest.param(n, marks=pytest.mark.xdist_group(n)) for n in WITH_BOUNDARY])
def fractal(request):
    return specimen(request.param)


def test_the_network_of_a_level_acts_as_that_of_v0(fractal):
    network = BruteForce(fractal, 2)
    trace = network.harmonics.T @ network.laplacian @ network.harmonics
    assert_close(np.diag(np.diag(trace)) - trace, network.conductances)


def test_vertices(fractal):
    network, vertices = BruteForce(fractal, 2), fractal.vertices(2)
    order = network.find(vertices)
    assert sorted(order) == list(range(len(network.points)))
    assert list(order[: network.size]) == list(range(network.size))
    assert np.array_equal(fractal.vertices(4)[: len(vertices)], vertices)
    rule = fractal.rule(level=2, exact=True)
    assert_close(vertices, rule.nodes)
    assert_close(vertices, fractal.rule(points=rule.addresses).nodes)
    assert fractal.rule(points=vertices).addresses == rule.addresses


@pytest.mark.parametrize("kind", KINDS)
def test_levels(fractal, kind):
    measure, network = measure_of(fractal, kind), BruteForce(fractal, 2)
    order, loads = network.find(fractal.vertices(2)), network.loads(kind)
    for level in range(3):
        fast, exact = (fractal.rule(level=level, measure=measure, exact=e) for e in (False, True))
        pins = order[: len(fast.weights)]
        values = np.arange(len(pins)) % 7
        spline, exact_spline = fast.spline(values), exact.spline(values)
        on_network = network.splines(pins) @ values
        for found, symbolic, brute in [
            (fast.weights, exact.weights, loads @ network.splines(pins)),
            (fast.green(2), exact.green(2), (network.green(pins) @ loads)[order]),
            (spline.values(2), exact_spline.values(2), on_network[order]),
            (spline.integral(), exact_spline.integral(), loads @ on_network),
            (spline.energy(), exact_spline.energy(), on_network @ network.laplacian @ on_network),
        ]:
            assert_close(found, symbolic)
            assert_close(found, brute)
        assert_close(fast.delta0, exact.delta0)


@pytest.mark.parametrize("kind", ["own", "kusuoka"])
def test_streamed_sums(fractal, kind):
    measure, network = measure_of(fractal, kind), BruteForce(fractal, 2)
    x, h = network.points[:, 0], network.harmonics
    expected = network.loads(kind) @ (x**2 * h[:, 0] + h[:, 1])
    assert_close(fractal.integrate("x**2*h0 + h1", level=2, measure=measure).value, expected)
    exact = fractal.integrate("x**2*h0 + h1", level=2, measure=measure, exact=True)
    assert_close(expected, exact.value)

    # Deep enough for several tiers of blocks, against the listed nodes.
    level = int(np.log(30_000) / np.log(len(network.resistances)))
    rule = fractal.rule(level=level, measure=measure)
    x = rule.nodes[:, 0]
    h0, h1 = (fractal.rule(level=0).spline(unit).values(level) for unit in np.eye(network.size)[:2])
    result = fractal.integrate("x**2*h0 + h1", level=level, measure=measure)
    assert result.nfev == len(x)
    assert_close(result.value, rule.weights @ (x**2 * h0 + h1))
    assert_close(rule.integrate(lambda x, *_: np.sin(x)), rule.weights @ np.sin(x))
    assert_close(rule.integrate(lambda *h: h[0] ** 2, coordinates="harmonic"), rule.weights @ h0**2)
    assert_close(rule.integrate(h0), fractal.integrate("h0", measure=measure, exact=True).value)


@pytest.mark.parametrize("kind", KINDS)
def test_a_scattered_set(fractal, kind):
    measure, network = measure_of(fractal, kind), BruteForce(fractal, 3)
    vertices, loads = fractal.vertices(3), network.loads(kind)
    chosen = np.random.default_rng(1).permutation(len(vertices))[:5]
    fast, exact = (fractal.rule(points=vertices[chosen], measure=measure, exact=e) for e in (0, 1))
    pins, order = network.find(vertices[chosen]), network.find(vertices)
    green = network.green(pins)
    assert_close(fast.weights, exact.weights)
    assert_close(fast.weights, loads @ network.splines(pins))
    assert_close(fast.green(3), (green @ loads)[order])
    assert_close(fast.green(1), exact.green(1))
    assert_close(fast.green_function(vertices[-1], vertices[-2]), green[order[-1], order[-2]])
    assert_close(fast.delta0, exact.delta0)
    if kind in ("own", "weights"):
        assert_close(fast.delta0**2, network.delta0_squared(pins, kind))
    enclosure = fast.delta1_enclosure
    finest = fast.green(int(np.log(200_000) / np.log(len(network.resistances)))).max()
    assert finest <= enclosure.upper <= enclosure.lower * (1 + 1e-12) <= finest * 1.01


@pytest.mark.parametrize("kind", ["own", "kusuoka"])
def test_high_order_against_exact_moments(fractal, kind):
    measure = measure_of(fractal, kind)
    polynomial = f"(1 + x - 2*x{fractal.dim - 1})**3 + x**2"
    exact = fractal.integrate(polynomial, measure=measure, exact=True).value
    rule = fractal.rule(degree=3, level=1, measure=measure)
    assert_close(rule.integrate(polynomial), exact)
    assert kind != "own" or rule.weights.min() > 0
    assert_close(rule.nodes, fractal.rule(points=rule.addresses).nodes)
    exact = fractal.integrate("x**2*h0 + h1", measure=measure, exact=True).value
    result = fractal.integrate("x**2*h0 + h1", measure=measure, rtol=1e-10)
    assert abs(result.value - float(exact)) <= result.error <= 1e-10 * result.value
