from pathlib import Path

import numpy as np
import pytest
from matplotlib import pyplot as plt

import fracgen
from fracgen import FracgenError, plot

sg = fracgen.load("sg")


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    plt.close("all")


@pytest.mark.parametrize("name", ["interval", "sg", "st"])
@pytest.mark.parametrize(
    "draw",
    [
        lambda k, ax: plot.cells(k, ax=ax),
        lambda k, ax: plot.rule(k.rule(level=2), ax=ax),
        lambda k, ax: plot.function(k, k.rule(points=["q0", "q1"]).spline([0, 1]), level=3, ax=ax),
        lambda k, ax: plot.green(k.rule(level=0, exact=True), level=3, ax=ax),
        lambda k, ax: plot.mass(k, measure=k.kusuoka_measure(), level=2, ax=ax),
    ],
)
def test_each_picture_paints_the_axes_that_it_is_given(name, draw):
    ax = plt.figure(dpi=40).add_subplot(projection="3d" if name == "st" else None)
    assert draw(fracgen.load(name), ax) is ax
    ax.figure.canvas.draw()
    pixels = np.asarray(ax.figure.canvas.buffer_rgba())[..., :3]
    assert (np.ptp(pixels, axis=2) > 40).sum() > 30


def test_areas_follow_weights():
    rule = sg.rule(level=1, measure=sg.energy_measure([1, 0, 0]))
    dots = plot.rule(rule).collections[-1]
    assert np.array(dots.get_offsets()) == pytest.approx(rule.nodes)
    assert dots.get_sizes() / dots.get_sizes().sum() == pytest.approx(rule.weights / 2)


def test_the_boundary_is_labelled():
    assert {"$q_{0}$", "$q_{2}$", "$F_{1}K$"} <= {text.get_text() for text in plot.cells(sg).texts}


def test_the_bound_stands_above_the_true_error():
    bound, error = (
        line.get_ydata() for line in plot.convergence(sg, "h0**2", energy=8, level=4).lines
    )
    assert error == pytest.approx([8 / 45 / 5**m for m in range(5)])
    assert bound == pytest.approx([(8 / 18 / 5**m) ** 0.5 for m in range(5)])


def test_what_cannot_be_drawn_is_refused():
    with pytest.raises(FracgenError, match="projection='3d'"):
        plot.function(sg, "x", surface=True, ax=plt.gca())
    with pytest.raises(FracgenError, match="one real function"):
        plot.function(sg, "I*x")
    with pytest.raises(FracgenError, match="too large"):
        plot.cells(sg, level=30)


@pytest.mark.parametrize(
    ("words", "file", "start"),
    [
        (["sg", "--kind", "rule", "--size", 5], "a.png", b"\x89PNG"),
        (["sg", "sin(9*x)*y", "--surface", "--level", 4], "a.pdf", b"%PDF"),
        (["interval", "--kind", "green", "--points", "q0", "F0 q1"], "a.svg", b"<?xml"),
    ],
)
def test_the_command_writes_files(cli, words, file, start):
    cli("plot", *words, "-o", file)
    assert Path(file).read_bytes().startswith(start)


def test_without_matplotlib_the_message_says_what_to_install(python):
    script = """
        import sys; sys.modules["matplotlib"] = None
        from fracgen.cli.main import main
        print(main(["plot", "sg", "-o", "a.png"]))
    """
    out, err = python(script)
    assert out == "2\n"
    assert 'pip install ".[plot]"' in err


def test_values_on_cells():
    sg = fracgen.load("sg")
    cells = sg.cells(level=2)
    colours = [
        fracgen.plot.function(*arguments).collections[0].get_facecolors()
        for arguments in ((cells, cells.centres[:, 0]), (sg, cells.centres[:, 0]), (cells, "x"))
    ]
    assert len(np.unique(colours[0], axis=0)) == 7  # the centres have seven abscissae
    np.testing.assert_allclose(colours[1:], [colours[0]] * 2, atol=0.02)
