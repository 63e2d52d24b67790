"""Section 3 of Malmquist and Strichartz (arXiv:1606.02773): sample sets on the gasket."""

import numpy as np
import pytest
from sympy import Matrix, Rational, S, sqrt

import fracgen

sg = fracgen.load("sg")
V0 = ["q0", "q1", "q2"]
MIDPOINTS = ["F0 q1", "F0 q2", "F1 q2"]
DEEP = ["F0 F1 q2", "F1 F2 q0", "F2 F0 q1"]


def numbers(text):
    return [Rational(word) for word in text.split()]


def test_tables():
    tables = sg.tables
    assert list(tables.resistances) == numbers("3/5 3/5 3/5")
    assert tables.extension_matrices[0] == Matrix([[5, 0, 0], [2, 2, 1], [2, 1, 2]]) / 5
    assert list(tables.green_stencil) == numbers("1/15 1/15 1/15")
    assert tables.biharmonic == Matrix([[9, 9, 7], [9, 7, 9], [7, 9, 9]]) / -375
    assert tables.gram == Matrix([[7, 4, 4], [4, 7, 4], [4, 4, 7]]) / 45


@pytest.mark.parametrize("exact", [True, False])
@pytest.mark.parametrize(
    ("added", "weights", "figures"),
    [
        ([], "1/3 1/3 1/3", "1/18 1/15 0 1/18"),
        (MIDPOINTS[:1], "5/27 5/27 7/27 10/27", "5/162 11/225 7/27 49/1440"),
        (MIDPOINTS[:2], "1/9 1/6 1/6 5/18 5/18", "1/54 1/30 14/45 49/2250"),
        (MIDPOINTS, "1/9 1/9 1/9 2/9 2/9 2/9", "1/90 1/75 1/3 1/72"),
        (DEEP, "1/9 1/9 1/9 2/9 2/9 2/9", "1/90 1/75 1/3 1/72"),
    ],
)
def test_examples(added, weights, figures, exact):
    rule = sg.rule(points=V0 + added, exact=exact)
    uniform = sg.rule(points=V0 + added, weights="uniform", exact=exact)
    found = [*rule.weights, rule.delta0**2, rule.delta1]
    found += [uniform.weight_distance, uniform.worst_case_error**2]
    expected = numbers(f"{weights} {figures}")
    if exact:
        assert found == expected
        assert rule.delta1_enclosure.exact  # which proves the paper's two conjectures
    else:
        assert found == pytest.approx(np.array(expected, dtype=float), rel=1e-12, abs=1e-15)
        assert Rational(rule.delta1) >= expected[-3]
        assert not rule.delta1_enclosure.exact


def test_green_differences_of_examples_2_and_6():
    whole = sg.rule(level=0, exact=True).green(2)
    difference = whole - sg.rule(points=[*V0, "F0 q1"], exact=True).green(2)
    assert list(difference[:6]) == numbers("0 0 0 1/15 1/45 1/45")
    difference = whole - sg.rule(points=V0 + DEEP, exact=True).green(2)
    assert set(difference) == set(numbers("0 1/25 4/75 1/15"))


def test_splines_of_example_6():
    rule = sg.rule(points=V0 + DEEP, exact=True)
    corner = rule.spline([1, 0, 0, 0, 0, 0]).values(2) * 265
    inner = rule.spline([0, 0, 0, 1, 0, 0]).values(2) * 265
    assert sorted(corner) == [0, 0, 0, 0, 0, 1, 2, 2, 7, 7, 26, 26, 97, 97, 265]
    assert sorted(inner) == [0, 0, 0, 0, 0, 4, 8, 8, 28, 28, 104, 104, 123, 123, 265]
    assert rule.spline([0, 0, 0, 1, 0, 0]).integral() == S(2) / 9


@pytest.mark.parametrize("m", range(4))
def test_levels(m):
    rule = sg.rule(level=m, exact=True)
    assert (rule.delta0, rule.delta1) == (1 / (3 * sqrt(2 * 5**m)), S(1) / (15 * 5**m))
    assert list(rule.weights * 3 ** (m + 1)) == [1, 1, 1] + [2] * (len(rule.weights) - 3)
    distance = sg.rule(level=m, weights="uniform", exact=True).weight_distance
    assert distance == S(2) * (3**m - 1) / (3**m * (3**m + 1))


def test_level_40_needs_no_list_of_nodes():
    assert sg.rule(level=40, exact=True).delta0 == 1 / (3 * sqrt(2) * 5**20)
    assert sg.rule(level=40).delta1 * 15 * 5**40 == pytest.approx(1, rel=1e-12)


@pytest.mark.parametrize("counts", [(0, 1, 2), (1, 2, 3), (2, 3, 3), (3, 3, 3)])
def test_sets_between_two_levels(counts):
    added = [f"F{i} {point}" for i, count in enumerate(counts) for point in MIDPOINTS[:count]]
    rule = sg.rule(points=V0 + MIDPOINTS + added, exact=True)
    squares, suprema = numbers("1/18 5/162 1/54 1/90"), numbers("1/15 11/225 1/30 1/75")
    assert rule.delta0**2 == sum(squares[count] for count in counts) / 15
    assert rule.delta1 == suprema[min(counts)] / 5


def test_deep_points_in_every_cell_match_the_next_level():
    points = V0 + MIDPOINTS + [f"F{i} {point}" for i in range(3) for point in DEEP]
    rule = sg.rule(points=points, weights="uniform", exact=True)
    assert [rule.delta0**2, rule.delta1, rule.weight_distance] == numbers("1/450 1/375 8/45")


@pytest.mark.parametrize(
    ("points", "figures"), [(["q0"], "1 5/18 1/3"), (MIDPOINTS, "1/3 1/3 1/3 1/45 1/30")]
)
def test_sets_without_the_boundary(points, figures):
    rule = sg.rule(points=points, exact=True)
    assert [*rule.weights, rule.delta0**2, rule.delta1] == numbers(figures)
