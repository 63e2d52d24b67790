"""The matrices of finite elements, and Gauss rules."""

import numpy as np
import pytest
import sympy
from scipy.sparse.linalg import spsolve
from witnesses.specimens import KINDS, measure_of, specimen

import fracgen
from fracgen import FracgenError

sg, line = fracgen.load("sg"), fracgen.load("interval")
SCATTERED = ["F1 F2 q0", "q2", "F0 F0 F1 q2", "F0 q1", "F2 F1 F1 q0", "F0 q2"]


@pytest.mark.parametrize("name", ["sg", "lopsided", "vicsek"])
@pytest.mark.parametrize("kind", KINDS)
def test_the_load_of_one_gives_g(name, kind):
    fractal = specimen(name)
    measure, size = measure_of(fractal, kind), len(fractal.vertices(0))
    rule = fractal.rule(level=3, measure=measure)
    found = spsolve(rule.stiffness_matrix()[size:, size:], rule.load_vector("1")[size:])
    true = fractal.rule(level=0, measure=measure).green(3)[size:]
    np.testing.assert_allclose(found, true, rtol=1e-11)
    np.testing.assert_allclose(rule.mass_matrix().sum(axis=1), rule.weights, rtol=1e-12, atol=1e-16)


@pytest.mark.parametrize("measure", [None, "weights:1/2,1/3,1/6", "energy:1,0,0:0,1,3"])
@pytest.mark.parametrize(
    "nodes", [{"points": SCATTERED}, {"points": ["q2", "q0", "q1"]}, {"level": 1}]
)
def test_matrices_against_splines(measure, nodes):
    rule, exact = (sg.rule(measure=measure, exact=exact, **nodes) for exact in (False, True))
    u, v = np.random.default_rng(0).normal(size=(2, rule.size))
    assert u @ rule.stiffness_matrix() @ u == pytest.approx(rule.spline(u).energy())
    fine = sg.rule(level=11, measure=measure)
    first, second = (rule.spline(values).values(11) for values in (u, v))
    assert u @ rule.mass_matrix() @ v == pytest.approx(fine.integrate(first * second), rel=2e-3)
    loads = rule.load_vector(["exp(I*x)*h0", "h1"])
    np.testing.assert_allclose(
        loads @ u, fine.integrate(fine.evaluate(["exp(I*x)*h0", "h1"]) * first), rtol=2e-3
    )
    for name in ("stiffness_matrix", "mass_matrix"):
        symbolic = getattr(exact, name)()
        assert isinstance(symbolic, sympy.MatrixBase)
        np.testing.assert_allclose(
            getattr(rule, name)().toarray(), np.array(symbolic.tolist(), float), atol=1e-13
        )


def test_the_gram_matrix_and_exact_loads():
    rule = sg.rule(level=0, exact=True)
    assert rule.mass_matrix() == sg.tables.gram
    true = sg.integrate([f"x*h{k}" for k in range(3)], measure="kusuoka", exact=True).value.astype(
        float
    )
    np.testing.assert_allclose(
        sg.rule(level=0, measure="kusuoka").load_vector(lambda x, y: x), true
    )


@pytest.mark.parametrize("size", [1, 7, 200])
def test_gauss_legendre(size):
    rule, (nodes, weights) = (
        line.rule(method="gauss", size=size),
        np.polynomial.legendre.leggauss(size),
    )
    np.testing.assert_allclose(rule.nodes[:, 0], (nodes + 1) / 2, rtol=0, atol=1e-14)
    np.testing.assert_allclose(rule.weights, weights / 2, rtol=0, atol=1e-14)


@pytest.mark.parametrize(
    ("ratios", "weights"),
    [("1/3 1/3", "1/2 1/2"), ("9/10 9/10", "1/2 1/2"), ("1/5 2/3", "99/100 1/100")],
)
def test_gauss_rules_of_200_nodes(ratios, weights):
    ratios, weights = ([sympy.Rational(n) for n in text.split()] for text in (ratios, weights))
    fractal = fracgen.define(
        maps=[{"ratio": r, "fixed_point": [k]} for k, r in enumerate(ratios)], measure=weights
    )
    (a, b), (p, q), moments = map(float, ratios), map(float, weights), [1.0]
    binomials = np.ones(1)
    for n in range(1, 400):  # every term is positive, so floats will do
        binomials = np.convolve(binomials, [1 - b, b])
        moments.append(q * (binomials[:-1] @ moments) / (1 - p * a**n - q * b**n))
    rule = fractal.rule(method="gauss", size=200)
    assert rule.weights.min() > 0
    np.testing.assert_allclose(rule.weights @ rule.nodes ** np.arange(400), moments, rtol=1e-9)


def test_a_gauss_rule_on_each_cell():
    rule = fracgen.load("cantor").rule(method="gauss", size=3, level=4)
    assert (rule.size, rule.integrate("sin(x)")) == (
        48,
        pytest.approx(0.4498955002178784, rel=1e-14),
    )


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: sg.rule(method="gauss", size=3), "on the line"),
        (lambda: line.rule(method="gauss"), "size="),
        (lambda: line.rule(method="gauss", size=3, exact=True), "in floats"),
        (lambda: line.rule(method="gauss", size=3).integrate("h0"), "harmonic"),
        (lambda: line.rule(method="gauss", size=3).mass_matrix(), "not vertices"),
        (lambda: sg.rule(level=30).stiffness_matrix(), "too large"),
    ],
)
def test_what_is_refused(call, message):
    with pytest.raises(FracgenError, match=message):
        call()
