"""Section 4 of the paper, with its misprints corrected, and values that it does not give."""

import pytest
from sympy import Matrix, Rational, S, eye, ones, sqrt

import fracgen

st, sg3 = fracgen.load("st"), fracgen.load("sg3")


def test_tetrahedron_tables():
    tables = st.tables
    assert set(tables.resistances) == {S(2) / 3}
    assert tables.extension_matrices[0] * 6 == Matrix(
        [[6, 0, 0, 0], [2, 2, 1, 1], [2, 1, 2, 1], [2, 1, 1, 2]]
    )
    assert tables.gram == (13 * ones(4) + 8 * eye(4)) / 240
    opposite = eye(6)[::-1, :]
    assert tables.interior_energy == (21 * eye(6) - 3 * ones(6) + 3 * opposite) / 2
    assert tables.interior_green == (7 * eye(6) + 3 * ones(6) - opposite) / 72
    assert list(tables.biharmonic[:, 0] * -432) == [5, 5, 5, 4, 4, 4]
    assert set(tables.green_stencil) == {S(1) / 24}  # printed as 1/16


@pytest.mark.parametrize("m", range(3))
def test_tetrahedron_levels(m):
    rule = st.rule(level=m, exact=True)
    assert (rule.delta0**2 * 6**m, rule.delta1 * 6**m) == (S(3) / 80, S(1) / 24)
    assert list(rule.weights * 4 ** (m + 1)) == [1] * 4 + [2] * (len(rule.weights) - 4)
    distance = st.rule(level=m, weights="uniform", exact=True).weight_distance
    assert distance == S(2) * (4**m - 1) / (4**m * (4**m + 1))


def test_three_level_gasket_tables():
    tables = sg3.tables
    assert set(tables.resistances) == {S(7) / 15}
    assert tables.extension_matrices[0] * 15 == Matrix([[15, 0, 0], [8, 4, 3], [8, 3, 4]])
    assert tables.gram == (347 * ones(3) + 204 * eye(3)) / 3735
    assert tables.interior_green * 2700 == Matrix(
        [
            [469, 203, 203, 133, 133, 119, 210],
            [203, 469, 133, 119, 203, 133, 210],
            [203, 133, 469, 203, 119, 133, 210],
            [133, 119, 203, 469, 133, 203, 210],
            [133, 203, 119, 133, 469, 203, 210],
            [119, 133, 133, 203, 203, 469, 210],
            [210, 210, 210, 210, 210, 210, 420],
        ]
    )
    assert tables.interior_energy * tables.interior_green == eye(7)
    printed = [Rational(text) for text in ("-431/20250", "-121/6750", "-331/20250", "-1/45")]
    assert set(tables.biharmonic[:, 0]) == {value * 7 / 6 for value in printed}
    assert tables.green_stencil == (S(7) / 108,) * 6 + (S(7) / 90,)


@pytest.mark.parametrize(("m", "distance"), [(0, "0"), (1, "4/15"), (2, "14/117")])
def test_three_level_gasket_levels(m, distance):
    rule, scale = sg3.rule(level=m, exact=True), Rational(7, 90) ** m
    assert (rule.delta0**2, rule.delta1) == (scale * 91 / 1494, scale * 7 / 90)
    assert set(rule.weights * 3 * 6**m) == ({1, 2, 3} if m else {1})
    assert sg3.rule(level=m, weights="uniform", exact=True).weight_distance == Rational(distance)


@pytest.mark.parametrize(
    ("name", "r", "square", "supremum"),
    [
        ("interval", "1/2", "1/12", "1/8"),
        ("hedron5", "5/7", "2/75", "1/35"),
        ("vicsek", "1/3", "11/560", "3/112"),  # a limit, attained at no vertex
    ],
)
def test_further_discrepancies(name, r, square, supremum):
    fractal = fracgen.load(name)
    rule = fractal.rule(level=0, exact=True)
    assert set(fractal.tables.resistances) == {Rational(r)}
    assert (rule.delta0**2, rule.delta1) == (Rational(square), Rational(supremum))
    assert rule.delta1_enclosure.exact


def test_structures_that_are_solved_for():
    hexagasket, pentagasket = (fracgen.load(f"{n}gasket").tables for n in ("hexa", "penta"))
    assert set(hexagasket.resistances) == {S(3) / 7}
    assert list(hexagasket.conductances[0, :] * 7) == [0, 7, 2, 1, 2, 7]
    assert set(pentagasket.resistances) == {(sqrt(161) - 9) / 8}
    assert pentagasket.exact


@pytest.mark.parametrize(
    ("name", "radius", "width"),
    [
        ("interval", 1 / 2, 1e-8),
        ("sg", 73 / 150, 1e-3),
        ("st", 3 / 8, 0.03),
        ("sg3", 17 / 45, 1e-6),
    ],
)
def test_resistance_radius(name, radius, width):
    fractal = fracgen.load(name)
    enclosure = fractal.resistance_radius_enclosure
    assert radius - width < enclosure.lower <= radius <= fractal.resistance_radius < radius + width
