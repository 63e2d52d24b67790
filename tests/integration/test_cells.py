import math
from itertools import product

import numpy as np
import pytest
from witnesses.specimens import measure_of, specimen

import fracgen
from fracgen import FracgenError, FracgenWarning

sg, line = fracgen.load("sg"), fracgen.load("interval")


def test_sizes():
    assert sg.similarity_dimension == pytest.approx(math.log(3) / math.log(2), rel=1e-15)
    assert fracgen.load("koch-snowflake").similarity_dimension == pytest.approx(2, rel=1e-15)
    known = {
        "sg": 1,
        "st": 1,
        "cantor": 1,
        "carpet": 2**0.5,
        "menger": 3**0.5,
        "hedron6": 1,
        "levy": 17**0.5 / 2,
    }
    assert {name: fracgen.load(name).diameter for name in known} == pytest.approx(known, rel=1e-13)
    with pytest.raises(FracgenError, match="not all similarities"):
        fracgen.load("fern").similarity_dimension  # noqa: B018


@pytest.mark.parametrize("name", ["lopsided", "fern", "dragon", "koch-snowflake"])
def test_cells_by_diameter(name):
    fractal = specimen(name)
    limit, (linear, shifts) = fractal.diameter / 5, fractal.maps
    cells = fractal.cells(diameter=limit)
    words = [[int(letter[1:]) for letter in address.split()] for address in cells.addresses]
    assert words == sorted(words)
    assert cells.masses.sum() == pytest.approx(1)
    assert cells.diameters.max() <= limit
    points = fractal.sample(400, seed=0)
    for word, diameter, centre in list(zip(words, cells.diameters, cells.centres, strict=True))[
        ::7
    ]:
        images, mean = points, fractal.integrate([f"x{a}" for a in range(fractal.dim)]).value
        for i in reversed(word):
            images, mean = images @ linear[i].T + shifts[i], linear[i] @ mean + shifts[i]
        np.testing.assert_allclose(centre, mean, atol=1e-12)
        assert (
            0.7 * diameter
            <= np.linalg.norm(images[:, None] - images, axis=2).max()
            <= diameter + 1e-14
        )
        parents = fractal.cells(level=len(word) - 1) if len(word) < 6 else None
        assert (
            parents is None
            or parents.diameters[np.polyval(word[:-1], len(linear)) if word[1:] else 0] > limit
        )


@pytest.mark.parametrize("kind", ["own", "weights", "kusuoka"])
def test_integrals_over_cells(kind):
    measure = measure_of(sg, kind)
    cells = sg.cells(level=5, measure=measure)
    np.testing.assert_allclose(
        cells.integrate(["x", "y"]).T, cells.centres * cells.masses[:, None], rtol=1e-12
    )
    for f in ("h0*exp(I*x)", lambda x, y: np.abs(x - 0.3 - y)):
        assert cells.integrate(f).sum() == pytest.approx(
            sg.integrate(f, measure=measure).value, rel=1e-7
        )


def test_a_sliver_is_judged_against_the_largest_cell():
    found = line.cells(level=2).integrate("x > 0.5 - 1e-9", rtol=1e-12)
    np.testing.assert_allclose(found, [0, 1e-9, 0.25, 0.25], rtol=0, atol=3e-13)
    with pytest.warns(FracgenWarning, match="1 of 4 entries"):
        line.cells(level=2).integrate("1/x")


@pytest.mark.parametrize("options", [{"level": 4}, {"diameter": 0.1}])
@pytest.mark.parametrize("kernel", ["log(r)", lambda x, y: np.log(abs(x - y))])
def test_a_galerkin_matrix_in_closed_form(options, kernel):
    maps = [
        {"ratio": "1/4", "fixed_point": [0]},
        {"ratio": "-1/2", "shift": ["3/4"]},
        {"ratio": "1/4", "fixed_point": [1]},
    ]
    cells = fracgen.define(maps=maps).cells(**options)
    ends = cells.centres + cells.diameters[:, None] * [-0.5, 0.5]
    true = 0
    for a, b in product(range(2), repeat=2):
        gap = np.abs(ends[:, a, None] - ends[:, b]).astype(np.longdouble).clip(1e-30)
        true = true + (-1) ** (a + b + 1) * gap**2 * (np.log(gap) / 2 - 0.75)
    found = cells.double_integral(kernel, singularity="log", rtol=1e-9)
    assert (abs(found - true) <= 1e-9 * abs(true).max(axis=1, keepdims=True)).all()


@pytest.mark.parametrize(
    ("name", "kind", "kernel"),
    [
        ("sg", "own", "exp(5*I*r)/r"),
        ("sg", "energy", "log(r)"),
        ("twisted", "own", "1/r"),
        ("sg", "weights", "x0/sqrt(r)"),
        ("fern", "own", "cos((x0 + y1)/9)"),
    ],
)
def test_galerkin_matrices_add_up(name, kind, kernel):
    fractal = specimen(name)
    measure, count = measure_of(fractal, kind), len(fractal.maps[0])
    coarse, fine = (fractal.cells(level=m, measure=measure).double_integral(kernel) for m in (1, 2))
    np.testing.assert_allclose(
        fine.reshape((count,) * 4).sum(axis=(1, 3)), coarse, rtol=0, atol=1e-7 * abs(coarse).max()
    )
    assert fine.sum() == pytest.approx(
        fractal.double_integral(kernel, measure=measure).value, rel=1e-7
    )


def test_rows_belong_to_x():
    cells = line.cells(level=2)
    np.testing.assert_allclose(
        cells.double_integral("x"), np.outer(cells.integrate("x"), cells.masses)
    )


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: sg.cells(), "exactly one"),
        (lambda: sg.cells(level=30), "too large"),
        (lambda: sg.cells(diameter=1e-9), "too large"),
        (lambda: sg.cells(diameter=0), "diameter must"),
        (lambda: sg.cells(level=10).double_integral("1/r"), "the matrix is too large"),
        (lambda: sg.cells(level=1).double_integral("1/r^2"), "diverges"),
    ],
)
def test_what_is_refused(call, message):
    with pytest.raises(FracgenError, match=message):
        call()


def test_a_sweep_comes_before_the_cells():
    found = line.cells(level=1).integrate(["8*k*x", "2"], params={"k": [1, 2, 3]})
    np.testing.assert_allclose(found, [[[1, 3], [2, 6], [3, 9]], [[1, 1]] * 3])
    found = line.rule(level=0).load_vector("6*k*x", params={"k": [1, 2, 3]})
    np.testing.assert_allclose(found, [[1, 2], [2, 4], [3, 6]])
