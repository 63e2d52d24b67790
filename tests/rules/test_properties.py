"""What must hold for every sample set, tried on seeded random ones."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sympy import Rational
from witnesses.network import BruteForce
from witnesses.specimens import KINDS, measure_of

import fracgen

LEVELS = {"interval": 5, "sg": 3, "sg3": 2, "st": 2}


@st.composite
def sample_sets(draw, with_boundary=False):
    name = draw(st.sampled_from(sorted(LEVELS)))
    fractal, level = fracgen.load(name), LEVELS[name]
    addresses = fractal.rule(level=level).addresses
    rows = draw(st.sets(st.integers(0, len(addresses) - 1), min_size=1, max_size=7))
    rows = sorted(rows | set(range(len(fractal.vertices(0)) * with_boundary)))
    measure = measure_of(fractal, draw(st.sampled_from(KINDS)))
    return fractal, level, rows, {"points": [addresses[row] for row in rows], "measure": measure}


@given(sample_sets(), st.randoms(use_true_random=False))
def test_splines_are_integrated_exactly(chosen, random):
    fractal, level, rows, options = chosen
    rule, values = fractal.rule(**options, exact=True), [random.randint(-9, 9) for _ in rows]
    spline = rule.spline(values)
    fine = fractal.rule(level=level, measure=options["measure"], exact=True)
    assert list(spline.values(level)[rows]) == values
    assert fine.integrate(spline.values(level)) == rule.integrate(values) == spline.integral()
    assert fine.spline(spline.values(level)).energy() == spline.energy()


@settings(max_examples=15)
@given(sample_sets())
def test_floats_agree_with_exact_values(chosen):
    fractal, _, _, options = chosen
    fast, exact = (fractal.rule(**options, weights="uniform", exact=e) for e in (False, True))
    for name in ("delta0", "delta1", "weight_distance", "worst_case_error"):
        assert getattr(fast, name) == pytest.approx(float(getattr(exact, name)), 2e-12, 1e-14)
    lower, upper = exact.delta1_enclosure.lower, exact.delta1
    assert upper - lower <= lower / 10**12
    assert Rational(fast.delta1_enclosure.lower) <= upper
    assert Rational(fast.delta1) >= lower


@given(sample_sets(), st.integers(0, 99), st.sampled_from(["natural", "uniform"]))
def test_the_energy_bound_holds_and_is_attained(chosen, seed, weights):
    fractal, level, rows, options = chosen
    rule = fractal.rule(**options, weights=weights)
    fine = fractal.rule(level=level, measure=options["measure"])

    def error_and_energy(values):
        return abs(fine.integrate(values) - rule.integrate(values[rows])), fine.spline(
            values
        ).energy()

    error, energy = error_and_energy(np.random.default_rng(seed).normal(size=len(fine.weights)))
    assert error <= rule.error_bound(energy=energy)
    assert rule.worst_case_error <= (rule.delta0 + rule.weight_discrepancy) * (1 + 1e-12)

    # The worst spline draws the difference of the weights, and g of V_level adds the rest.
    currents = fine.weights.copy()
    currents[rows] -= rule.weights
    network = BruteForce(fractal, level)
    order = network.find(fine.nodes)
    error, energy = error_and_energy(network.green([0])[np.ix_(order, order)] @ currents)
    rest = fine.delta0**2
    assert (error + rest) / np.sqrt(energy + rest) == pytest.approx(rule.worst_case_error, 1e-10)


@given(sample_sets(with_boundary=True), st.sampled_from([1, 1.5, 2, 7, np.inf]))
def test_the_laplacian_bound_holds(chosen, p):
    """g_V0 has Laplacian -1, and its integral and its energy are both δ0(V0)²."""
    fractal, level, rows, options = chosen
    whole = fractal.rule(level=0, measure=options["measure"])
    norm = options["measure"].mass ** (1 / p)
    for weights, extra in (("natural", {}), ("uniform", {"energy": whole.delta0**2})):
        rule = fractal.rule(**options, weights=weights)
        error = abs(whole.delta0**2 - rule.integrate(whole.green(level)[rows]))
        assert error <= rule.error_bound(laplacian_norm=norm, p=p, **extra) + 1e-15 * norm


@settings(max_examples=10)
@given(sample_sets(), st.sampled_from([1.5, 2, 5]))
def test_the_norm_of_g_is_bounded_closely(chosen, q):
    fractal, level, _, options = chosen
    rule, fine = (
        fractal.rule(**options),
        fractal.rule(level=2 * level + 3, measure=options["measure"]),
    )
    estimate = fine.integrate(rule.green(2 * level + 3).clip(0) ** q) ** (1 / q)
    assert estimate * 0.999 <= rule.green_norm(q) <= estimate * 1.05
