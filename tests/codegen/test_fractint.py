import pytest
from sympy import Rational

import fracgen
from fracgen import FracgenError

SHAPES = """; from a collection
comment { not numbers }
Fern { ; Barnsley's
  0    0    0    .16 0 0    .01
  .85  .04  -.04 .85 0 1.6  .85
  .2   -.26 .23  .22 0 1.6  .07
  -.15 .28  .26  .24 0 .44  .07
  }
triangle {.5 0 0 .5 0 0 .333333  .5 0 0 .5 1 0 .333333
          .5 0 0 .5 0 2 .333333}
3Dpair (3D) {
  .5 .25 0  0 .5 0  0 0 .5   0 0 0  .5
  .5 .25 0  0 .5 0  0 0 .5   1 2 3  .5 }
"""


@pytest.fixture(autouse=True)
def shapes(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "shapes.ifs").write_text(SHAPES.replace("\n", "\r\n") + "\x1a")


def means(name):
    fractal = fracgen.load(name)
    return list(fractal.integrate(list("xyz"[: fractal.dim]), exact=True).value)


def test_entries():
    assert means("shapes.ifs:fern") == means("fern")
    assert means("shapes.ifs:triangle") == [Rational(2, 3), Rational(4, 3)]
    assert means("shapes.ifs:3Dpair") == [2, 2, 3]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (SHAPES, "several entries .*Fern, triangle, 3Dpair"),
        ("a {\n.5 0 0 .5 0 0 .5\n.5 0 0 .5 1 O .5 }", "line 3: 'O' is not a number"),
        ("a { .5 0 0 .5 0 0 .5 .5 0 0 .5 1 0 }", "needs 7 numbers"),
        ("a { .5 0 0 .5 0 0 .5 .5 0 0 .5 1 0 .4 }", "must sum to 1"),
        ("a { .5", "not closed"),
        ("", "no entry"),
    ],
)
def test_faults(tmp_path, text, message):
    (tmp_path / "one.ifs").write_text(text)
    with pytest.raises(FracgenError, match=message):
        fracgen.load("one.ifs")


def test_presets_and_other_names():
    assert means("square") == means("menger")[:2] == [Rational(1, 2)] * 2
    assert means("levy") == [Rational(1, 2)] * 2
    assert means("twindragon") == [Rational(1, 2), 0]
    names = [fracgen.load(name).name for name in ("Gasket", "sierpinski", "tetrahedron", "koch")]
    assert names == ["sg", "sg", "st", "koch-curve"]


def test_a_folder_of_the_users_keeps_its_name(cli):
    cli("generate", "interval", "-o", "fern")
    assert fracgen.load("fern").name == "interval"


def test_names_ignore_case():
    sg = fracgen.load("sg")
    assert sg.rule(size=4, method="Natural", weights="UNIFORM", measure="KUSUOKA").weights[0] == 1.5
