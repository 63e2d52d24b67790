"""Section 5 of the paper, with its misprints corrected."""

from itertools import combinations

import pytest
from sympy import Matrix, Rational, S, diag, eye, zeros
from sympy.polys.matrices import DomainMatrix

import fracgen

sg = fracgen.load("sg")

MATRICES = {
    "interval": (2, ["1", "1"]),
    "sg": (15, ["6 3 0; 3 6 0; -2 -2 1", "6 0 3; -2 1 -2; 3 0 6", "1 -2 -2; 0 6 3; 0 3 6"]),
    "st": (
        24,
        [
            "8 4 4 0 0 0; 4 8 4 0 0 0; 4 4 8 0 0 0; -2 -2 -1 1 0 0; -2 -1 -2 0 1 0; -1 -2 -2 0 0 1",
            "8 0 0 4 4 0; -2 1 0 -2 -1 0; -2 0 1 -1 -2 0; 4 0 0 8 4 0; 4 0 0 4 8 0; -1 0 0 -2 -2 1",
            "1 -2 0 -2 0 -1; 0 8 0 4 0 4; 0 -2 1 -1 0 -2; 0 4 0 8 0 4; 0 -1 0 -2 1 -2; 0 4 0 4 0 8",
            "1 0 -2 0 -2 -1; 0 1 -2 0 -1 -2; 0 0 8 0 4 4; 0 0 -1 1 -2 -2; 0 0 4 0 8 4; 0 0 4 0 4 8",
        ],
    ),
    "sg3": (
        105,
        [
            *("28 21 0; 21 28 0; -12 -12 1", "28 0 21; -12 1 -12; 21 0 28"),
            *("1 -12 -12; 0 28 21; 0 21 28", "16 3 3; 0 6 -2; 0 -2 6"),
            *("6 0 -2; 3 16 3; -2 0 6", "6 -2 0; -2 6 0; 3 3 16"),
        ],
    ),
}


def matrix(text):
    return Matrix([[Rational(word) for word in row.split()] for row in text.split(";")])


@pytest.mark.parametrize("name", MATRICES)
def test_matrices(name):
    denominator, texts = MATRICES[name]
    assert fracgen.load(name).tables.energy_matrices == tuple(
        matrix(t) / denominator for t in texts
    )


def test_theorem_5_2():
    change = -matrix("1 1 0; 1 0 1; 0 1 1")  # ν_i = -Σ ν_ij
    printed = ["9 0 0; 2 2 -1; 2 -1 2", "2 2 -1; 0 9 0; -1 2 2", "2 -1 2; -1 2 2; 0 0 9"]
    for derived, text in zip(sg.tables.energy_matrices, printed, strict=True):
        assert change * derived * change.inv() == matrix(text) / 15


@pytest.mark.parametrize("n", range(3, 7))
def test_hedron_formula(n):
    def xi(a, b, c):
        return (n + 2) * (a == b) if b == c else 2 if a in (b, c) else 1

    pairs = list(combinations(range(n), 2))
    for i, derived in enumerate(fracgen.load(f"hedron{n}").tables.energy_matrices):
        expected = [
            [(xi(j, i, a) - xi(j, i, b)) * (xi(k, i, b) - xi(k, i, a)) for a, b in pairs]
            for j, k in pairs
        ]
        assert derived * n * (n + 2) == Matrix(expected)


@pytest.mark.parametrize("name", ["interval", "sg", "st", "sg3", "hedron20"])
def test_table_of_integrals(name):
    table = fracgen.load(name).tables.energy_integrals
    pairs = combinations(range(table.cols), 2)
    assert table * -2 == Matrix([[int(i in pair) for i in range(table.cols)] for pair in pairs])


@pytest.mark.parametrize("name", ["sg", "st", "sg3", "vicsek", "hexagasket", "hata"])
def test_the_papers_linear_system_has_the_same_single_solution(name):
    tables = fracgen.load(name).tables
    count, size = tables.energy_integrals.shape
    recursion = -eye(count * size)
    for step, extension in zip(tables.energy_matrices, tables.extension_matrices, strict=True):
        recursion += Matrix([[entry * extension.T for entry in row] for row in step.tolist()])
    totals = diag(*[Matrix([[1] * size])] * count)
    masses = Matrix([-tables.conductances[pair] for pair in combinations(range(size), 2)])
    system = Matrix([[recursion, zeros(count * size, 1)], [totals, masses]])
    reduced, pivots = DomainMatrix.from_Matrix(system).to_field().rref()
    assert pivots == tuple(range(count * size))
    assert list(reduced.to_Matrix()[: count * size, -1]) == list(tables.energy_integrals)


def test_theorem_5_4():
    first = sg.energy_measure([1, 0, 0])
    assert list(sg.integrate(["h0", "h1"], measure=first, exact=True).value) == [1, S.Half]
    weights = sg.rule(level=1, measure=first, exact=True).weights
    assert Matrix([list(weights)]) == matrix("3/5 1/6 1/6 7/15 7/15 2/15")


def test_kusuoka_discrepancies():
    kusuoka = sg.kusuoka_measure()
    assert kusuoka.mass == 6
    assert list(sg.rule(level=1, measure=kusuoka, exact=True).weights * 15) == [14] * 3 + [16] * 3
    rule = sg.rule(level=0, measure=kusuoka, exact=True)
    assert rule.delta0**2 == S(38) / 29
    enclosure = rule.delta1_enclosure
    assert enclosure.lower <= S(8) / 25 <= enclosure.upper <= enclosure.lower * (1 + 1e-12)
