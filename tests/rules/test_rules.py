import numpy as np
import pytest
import sympy
from sympy import Rational, S

import fracgen
from fracgen import FracgenError, FracgenWarning

sg, interval = fracgen.load("sg"), fracgen.load("interval")
V0 = ["q0", "q1", "q2"]


@pytest.mark.parametrize(
    "point",
    [
        *("F0 F1 q2", "f0f1Q2", "F_0 F_1 q_2", "F_{01} q_2", " F₀F₁q₂ ", "F0 F2 q1", "F0 F1 F2 q2"),
        *(((0, 1), 2), [[0, 1], 2], (0.5, 3**0.5 / 4), ("1/2", "sqrt(3)/4"), (0.5, 0.433013)),
    ],
)
def test_ways_to_name_a_point(point):
    assert sg.rule(points=[point]).nodes[0] == pytest.approx([0.5, 3**0.5 / 4])
    with pytest.raises(
        FracgenError, match=r"points\[0\] \('F0 F1 q2'\) and points\[2\].*same point"
    ):
        sg.rule(points=["F0 F1 q2", "q0", point])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"points": []}, "points is empty"),
        ({"points": "q0"}, "points must be a list"),
        ({"points": ["q0", "F0 x1"]}, r"points\[1\]: address 'F0 x1' is malformed"),
        ({"points": ["F3 q0"]}, "'F3 q0' is out of range"),
        ({"points": [((-1,), 0)]}, "out of range"),
        ({"points": ["q3"]}, "'q3' is out of range"),
        ({"points": ["F0" * 300 + "q1"]}, "deeper than the limit"),
        ({"points": [(0.5, 0.3)]}, r"points\[0\]: the point \(0.5, 0.3\) is not a vertex"),
        ({"points": [(1 / 3, 0)]}, "is not a vertex"),
        ({"points": [(0, 0, 0)]}, "needs 2 numbers"),
        ({"points": V0, "weights": [0.5, 0.5]}, "weights must have length 3"),
        ({"points": V0, "weights": [1, 1, 1]}, "mass, 1.0, but their total is 3.0"),
        ({"points": V0, "weights": [1, np.nan, 0]}, r"weights\[1\] is nan"),
        ({"points": V0, "weights": "equal"}, "unknown weights"),
        ({"points": V0, "level": 1}, "exactly one of"),
        ({}, "exactly one of"),
        ({"points": V0, "method": "simpson"}, "needs a level"),
        ({"size": 0}, "size must be at least 1"),
    ],
)
def test_a_faulty_rule_is_refused_with_the_item(options, message):
    with pytest.raises(FracgenError, match=message):
        sg.rule(**options)


@pytest.mark.parametrize(
    "listing",
    [
        lambda: sg.vertices(30),
        lambda: sg.rule(level=30).weights,
        lambda: sg.rule(level=0).green(30),
    ],
)
def test_an_array_past_the_limit_is_refused(listing):
    with pytest.raises(FracgenError, match="too large"):
        listing()


@pytest.mark.skipif(np.finfo(np.longdouble).eps > 1e-18, reason="needs extended precision")
def test_simple_weights_are_the_nearest_floats():
    assert sg.rule(level=1).weights.tolist() == [1 / 9] * 3 + [2 / 9] * 3


def test_the_interval_has_the_trapezoidal_rule():
    rule = interval.rule(points=[0.75, 0, 1, 0.125], exact=True)
    assert list(rule.weights * 16) == [7, 1, 2, 6]
    gaps = [S(1) / 8, S(5) / 8, S(1) / 4]
    assert rule.delta0**2 == sum(gap**3 for gap in gaps) / 12
    assert rule.delta1 == max(gaps) ** 2 / 8
    assert rule.green_function(0.25, 0.5) == S(1) / 8 * S(1) / 4 / gaps[1]


def test_very_deep_points_keep_their_relative_accuracy():
    points = [*V0, "F0 " * 60 + "q1", "F0 " * 61 + "q2", "F1 F2 " * 30 + "q0"]
    fast, exact = (sg.rule(points=points, exact=e) for e in (False, True))
    assert fast.weights == pytest.approx(exact.weights.astype(float), rel=1e-12, abs=0)
    assert fast.delta0 == pytest.approx(float(exact.delta0), rel=1e-13)


@pytest.mark.parametrize("level", [1, 2, 3])
@pytest.mark.parametrize("values", [None, [1, 0, 0], [1, 3, -2]])
def test_the_scaling_for_levels_matches_the_same_points_listed(level, values):
    measure = sg.energy_measure(values) if values else sg.self_similar_measure([0.5, 0.3, 0.2])
    scaled = sg.rule(level=level, measure=measure)
    listed = sg.rule(points=scaled.addresses, measure=measure)
    assert [scaled.delta0, scaled.delta1] == pytest.approx(
        [listed.delta0, listed.delta1], rel=2e-12
    )
    assert scaled.green_norm(2) == pytest.approx(listed.green_norm(2), rel=0.02)
    pair = ("F0 F1 F1 F2 q1", "F0 F1 F1 F0 q2")
    assert scaled.green_function(*pair) == pytest.approx(listed.green_function(*pair))


def test_given_weights():
    rule = sg.rule(points=V0, weights=["1/2", Rational(1, 4), 0.25], exact=True)
    assert rule.weight_distance == S(1) / 3
    assert rule.worst_case_error**2 == S(1) / 18 + S(1) / 72
    with pytest.raises(FracgenError, match="also needs energy"):
        rule.error_bound(laplacian_norm=1)
    assert rule.error_bound(laplacian_norm=15, energy=72) == 2


def test_a_missing_boundary_point_is_pointed_out():
    with pytest.warns(FracgenWarning, match="lack q1, q2.*normal derivative"):
        assert sg.rule(points=["q0"], exact=True).error_bound(laplacian_norm=3) == 1


def test_a_signed_measure_has_weights_but_no_bounds():
    signed = sg.energy_measure([1, 0, 0], [0, 1, 0])
    rule = sg.rule(level=0, measure=signed, exact=True)
    assert list(rule.weights) == [-S.Half, -S.Half, 0]
    assert sg.integrate("h0", measure=signed).value == pytest.approx(-0.5)
    for figure in (lambda: rule.delta0, lambda: rule.delta1, lambda: rule.error_bound(energy=1)):
        with pytest.raises(FracgenError, match="needs a non-negative measure"):
            figure()


def test_nothing_is_normalised_silently():
    nu = sg.energy_measure([2, 0, 0])
    assert sg.rule(level=2, measure=nu, weights="uniform").weights.sum() == pytest.approx(8)
    assert sg.integrate("h0", measure=nu.normalized(), exact=True).value == S.Half
    with pytest.raises(FracgenError, match="mass 0"):
        sg.energy_measure([1, 1, 1]).normalized()


def test_splines_of_complex_symbolic_and_rounded_values():
    assert sg.rule(level=0).spline([1j, 1, 0]).energy() == pytest.approx(4)
    exact, a = sg.rule(level=0, exact=True), sympy.Symbol("a", real=True)
    assert exact.spline([a, sympy.sqrt(2), 0]).integral() == a / 3 + sympy.sqrt(2) / 3
    assert exact.spline([1, 0, 0]).integral(sg.kusuoka_measure()) == 2
    assert exact.spline([np.pi, 0, 0]).integral().is_Float
    assert exact.integrate([np.pi, 0, 0]).is_Float


def test_large_arrays_are_filled_and_summed_in_pieces():
    values = sg.rule(level=0).green(14)
    assert values.max() == pytest.approx(1 / 15, rel=1e-14)
    integral = sg.rule(level=14).spline(values).integral()
    assert integral == pytest.approx((1 - 5.0**-14) / 18, rel=1e-14)
    values[-1] = np.inf
    with pytest.raises(FracgenError, match="must be finite"):
        sg.rule(level=14).integrate(values)


@pytest.mark.parametrize(("level", "ratio"), [(1, 0.70), (2, 0.90), (3, 0.98)])
def test_chosen_points_beat_the_levels(level, ratio):
    size = len(sg.vertices(level))
    addresses = sg.rule(size=size).addresses
    assert len(addresses) == size
    assert sg.rule(points=addresses, exact=True).delta0 ** 2 <= ratio / (18 * 5**level)


def test_estimates():
    green = sg.rule(level=0).green(7)
    assert sg.estimate_energy(green, level=7).value == pytest.approx(1 / 18, rel=1e-4)
    assert sg.estimate_laplacian_norm(green, level=7, p=np.inf).value == pytest.approx(1)
    assert "not a bound" in str(sg.estimate_energy("h0**2", level=6))
    with pytest.warns(FracgenWarning, match="energy grows"):
        estimate = sg.estimate_energy("x", level=6)
    assert estimate.growing
    with pytest.raises(FracgenError, match="gives no bound"):
        sg.rule(level=1).error_bound(energy=estimate)
    assert estimate.by_level[6] / estimate.by_level[5] == pytest.approx(5 / 4)


def test_printing():
    rule, result = sg.rule(level=40), sg.integrate("x")
    assert repr(rule).startswith("<Rule on sg: 1.824e+19 nodes, natural weights on V_40")
    assert "estimated error" in str(result)
    assert f"{result:.3f}" == "0.500"
    assert "3/5" in str(sg.tables)
    assert r"\frac{3}{5}" in sg.tables._repr_latex_()
    assert all(thing._repr_html_().startswith("<table>") for thing in (sg, rule, result))
    halves = [{"ratio": "1/2", "shift": [shift]} for shift in (0, 1)]
    assert "&lt;b&gt;" in fracgen.define(name="<b>", maps=halves)._repr_html_()
