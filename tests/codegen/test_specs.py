import json
import warnings
from fractions import Fraction

import numpy as np
import pytest
import sympy
from witnesses.network import BruteForce
from witnesses.specimens import HALVES, TRIANGLE

import fracgen
from fracgen import FracgenError, FracgenWarning
from fracgen.codegen.driver import generate, make_source

GASKET = """\
# Sierpiński
boundary = [["1/2", "sqrt(3)/2"], [0, 0], [1, 0]]

[[maps]]
ratio = "1/2"
fixed_point = ["1/2", "sqrt(3)/2"]

[[maps]]
ratio = "1/2"
fixed_point = [0, 0]

[[maps]]
matrix = [["1/2", 0], [0, "1/2"]]
shift = ["1/2", 0]
"""
SQUARE = [[0, 0], [1, 0], [1, 1], [0, 1]]


@pytest.fixture
def load(tmp_path):
    def from_file(content):
        path = tmp_path / "mine.toml"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return fracgen.load(path)

    return from_file


def line(*maps, **fields):
    tables = [{"ratio": ratio, "shift": [shift]} for ratio, shift in maps]
    return {"boundary": [[0], [1]], "maps": tables, **fields}


@pytest.mark.parametrize(
    "content",
    [
        *(GASKET.encode(code) for code in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1250")),
        GASKET.replace("\n", "\r\n"),
        GASKET.replace("\n", "\r"),
        GASKET.replace(" = ", "\u00a0= "),
        GASKET.replace("sqrt(3)", "3^(1/2)"),
        GASKET.replace('"1/2"', "0.5"),
        GASKET.replace('"sqrt(3)/2"', "0.8660254037844386"),
        GASKET.replace('"sqrt(3)/2"', '"cos(pi/6)"', 1),
        "format = 1\nmeasure = [0.3333333333333333, 0.3333333333333333, 0.3333333333333333]\n"
        + GASKET,
        "resistances = [7, 7, 7]\nconductances = [[0, 1, 1], [1, 0, 1], [1, 1, 0]]\n" + GASKET,
    ],
)
def test_specs_as_people_write_them(load, content):
    fractal = load(content)
    assert fractal.name == "mine"
    assert fractal.rule(level=0, exact=True).delta0 ** 2 == sympy.Rational(1, 18)
    assert fractal.integrate("y**2", exact=True).value == sympy.Rational(5, 36)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (GASKET.replace("boundary", "boundry"), "unknown key 'boundry'. Did you mean 'boundary'"),
        (GASKET.replace("fixed_point", "fixedpoint"), r"maps\[0\] key.*Did you mean 'fixed_point'"),
        ("format = 2\n" + GASKET, "format 2 is newer.*upgrade"),
        ("measure = [0.33, 0.33, 0.32]\n" + GASKET, "measure must sum to 1"),
        ("measure = [1, 0, 0]\n" + GASKET, r"measure\[1\] must be positive"),
        ("resistances = [1, 1]\n" + GASKET, "resistances needs 3 numbers"),
        (GASKET + "measure = [1]", r"move measure above the first \[\[maps\]\]"),
        (GASKET.replace('ratio = "1/2"', "ratio = 1", 1), r"maps\[0\] does not contract"),
        (GASKET.replace('ratio = "1/2"', "ratio = 1/2", 1), "not valid TOML.*quotes"),
        (GASKET.replace('"sqrt(3)/2"', "0.866", 1), "nearly touch.*sqrt"),
        (GASKET.replace('"sqrt(3)/2"', '"sqrt(-3)"'), r"boundary\[0\]\[1\].*not a finite real"),
        (GASKET.replace('"sqrt(3)/2"', "\"__import__('os')\""), "unknown function '__import__'"),
        (GASKET.replace('"sqrt(3)/2"', '"9**9**9**9"'), "too large"),
        (GASKET.replace('"sqrt(3)/2"', "nan"), "nan"),
        (GASKET.replace("[0, 0], [1, 0]]", "[0, 0], [1]]"), r"boundary\[2\] needs 2 numbers"),
        ('name = "../x"\n' + GASKET, "name.*slashes"),
        ("conductances = [[0, 1, 2], [1, 0, 1], [2, 1, 0]]\n" + GASKET, "not a harmonic structure"),
        ("conductances = [[0, 1, 2], [1, 0, 1], [1, 1, 0]]\n" + GASKET, "symmetric"),
        ("conductances = [[0, 1, 0], [1, 0, 0], [0, 0, 0]]\n" + GASKET, "disconnected"),
        ("resistances = [1, 1, 100]\n" + GASKET, "resistances: .* (degenerate|not regular)"),
        ("", "at least two"),
        ("a = " + "[" * 5000, "nested"),
        ("a." * 100_000 + "a = 1", "nested deeper than the limit"),
        ("#" * 5_000_000, "larger than the limit"),
        ("[[maps]]\n" * 600, "the limit is 512"),
        (b"PK\x03\x04", "archive"),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) else "bytes",
)
def test_a_faulty_file_is_refused_with_its_cause(load, content, message):
    with pytest.raises(FracgenError, match=message) as caught:
        load(content)
    assert isinstance(caught.value, ValueError)
    assert "mine.toml" in str(caught.value)


def test_a_guessed_encoding_is_pointed_out(load):
    with pytest.warns(FracgenWarning, match="not UTF-8"):
        assert load('name = "café"\n'.encode("cp1252") + GASKET.encode()).name == "café"


def grid(*cells):
    return [{"ratio": "1/3", "shift": [f"{a}/3", f"{b}/3"]} for a, b in cells]


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        (line((0.333, 0), (0.333, 0.333), (0.333, 0.667)), "nearly touch"),
        (line(("1/3", 0), ("1/3", "2/3")), "disconnected"),
        (line(("2/3", 0), ("2/3", "1/3")), r"maps\[0\] and maps\[1\] overlap"),
        (line(("1/2", 0), ("1/4", "1/2")), r"boundary\[1\] is not the image"),
        (line(("1/2", 0), ("1/2", "1/2"), (0, "1/2")), r"maps\[2\] is not invertible"),
        (
            {"boundary": SQUARE, "maps": grid(*({*np.ndindex(3, 3)} - {(1, 1)}))},
            "share more than boundary points",
        ),
        ({"boundary": TRIANGLE + TRIANGLE[:1], "maps": HALVES}, "are one point"),
        ({"maps": HALVES, "resistances": [1, 1, 1]}, "needs a boundary"),
        ({"maps": [{**HALVES[0], "rotation": 60}, *HALVES]}, "radians"),
        ({"maps": HALVES, "boundary": np.zeros((200, 2))}, "boundary has 200 entries"),
    ],
)
def test_a_faulty_geometry_is_refused_with_its_cause(fields, message):
    with pytest.raises(FracgenError, match=message):
        fracgen.define(**fields)


def test_a_structure_that_is_not_regular():
    # The tip of a branch that carries no current between the ends may have any resistance.
    branch = {"ratio": "1/4", "rotation": "pi/2", "shift": ["1/2", 0]}
    halves = [{"ratio": "1/2", "fixed_point": end} for end in ([0, 0], [1, 0])]
    with pytest.raises(FracgenError, match="not regular.*r_2 = 1.5"):
        fracgen.define(boundary=[[0, 0], [1, 0]], maps=[*halves, branch], resistances=[1, 1, 3])


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("vicseck", "unknown fractal 'vicseck'. Did you mean 'vicsek'"),
        ("sg1000", "past the limits"),
        ("missing.toml", "cannot read missing.toml"),
        (3, "give the name"),
    ],
)
def test_unknown_fractals(name, message):
    with pytest.raises(FracgenError, match=message):
        fracgen.load(name)


@pytest.mark.parametrize(
    "corners",
    [
        np.array([[0.5, np.sqrt(3) / 2], [0, 0], [1, 0]]),
        sympy.Matrix([[sympy.S.Half, sympy.sqrt(3) / 2], [0, 0], [1, 0]]),
    ],
)
def test_define_from_arrays(corners):
    half = np.eye(2) / 2 if isinstance(corners, np.ndarray) else sympy.eye(2) / 2
    maps = [{"matrix": half, "fixed_point": corners[k, :]} for k in range(3)]
    fractal = fracgen.define(maps=maps, boundary=corners, measure=[Fraction(1, 3)] * 3)
    assert fractal.tables.energy_matrices == fracgen.load("sg").tables.energy_matrices
    assert fractal.integrate("x*y", exact=True).value == sympy.sqrt(3) / 12


def test_hausdorff_weights_are_exact_where_they_can_be():
    assert fracgen.define(**line(("1/3", 0), ("2/3", "1/3"))).tables.weights == (
        sympy.Rational(1, 3),
        sympy.Rational(2, 3),
    )
    golden = (sympy.sqrt(5) - 1) / 2
    dust = fracgen.define(**line(("1/2", 0), ("1/4", "3/4"), boundary=None))
    assert dust.tables.weights == (golden, sympy.expand(golden**2))


def test_weights_without_an_exact_form_go_on_in_high_precision():
    with pytest.warns(FracgenWarning, match="Hausdorff weights.*high precision"):
        dust = fracgen.define(**line(("1/2", 0), ("1/3", "2/3"), boundary=None))
    first, second = dust.tables.weights
    assert not dust.tables.exact
    assert abs(sympy.log(first, 2) - sympy.log(second, 3)).evalf(40) < 1e-35
    with pytest.raises(FracgenError, match="exact=True is not possible.*Hausdorff"):
        dust.integrate("x", exact=True)
    even = dust.self_similar_measure(["1/2", "1/2"])
    assert dust.integrate("x", measure=even, exact=True).value == sympy.Rational(4, 7)


def test_a_structure_without_an_exact_form_goes_on_in_high_precision():
    with pytest.warns(FracgenWarning, match="harmonic structure.*high precision"):
        fractal = fracgen.define(**line(("1/2", 0), ("1/2", "1/2"), resistances=[1, "pi"]))
    assert abs(fractal.tables.resistances[0] - 1 / (1 + sympy.pi)).evalf(40) < 1e-35
    assert fractal.rule(points=["q0", "q1"]).weights.sum() == pytest.approx(1)
    with pytest.raises(FracgenError, match="exact=True is not possible.*harmonic structure"):
        fractal.rule(level=1, exact=True)


def test_unequal_resistances_give_a_fixed_point_of_the_trace():

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FracgenWarning)
        fractal = fracgen.define(boundary=TRIANGLE, maps=HALVES, resistances=[10, 11, 11])
    network = BruteForce(fractal, 2)
    trace = network.harmonics.T @ network.laplacian @ network.harmonics
    assert np.diag(np.diag(trace)) - trace == pytest.approx(network.conductances, abs=1e-12)


@pytest.mark.parametrize("name", ['x"""; import os', "{{ 7*7 }}", "..", "é 1"])
def test_a_name_never_becomes_code_or_a_path(name):
    files = generate(make_source({"name": name, **line(("1/2", 0), ("1/2", "1/2"))}, ""))
    code, tables = sorted(files, reverse=True)
    assert code.removesuffix(".pyx").isidentifier()
    assert name not in files[code]
    assert json.loads(files[tables])["name"] == name
