"""Files of every released format still open. Add files for a new format; never edit these."""

import json
from pathlib import Path

import pytest
from sympy import Rational, sqrt

import fracgen

HERE = Path(__file__).parent


@pytest.mark.parametrize("file", ["format-1.toml", "format-1-kernel.json"])
def test_a_spec(file):
    fractal = fracgen.load(HERE / file)
    assert fractal.name == "stored"
    assert fractal.tables.weights == (Rational(1, 2), Rational(1, 4), Rational(1, 4))
    assert fractal.tables.conductances[0, 1] == 2
    assert list(fractal.rule(points=["F1 q2"], exact=True).nodes[0]) == [
        Rational(1, 4),
        sqrt(3) / 4,
    ]


@pytest.mark.parametrize("file", ["format-1.toml", "format-1-kernel.json"])
def test_a_suffix_in_capitals(file, tmp_path):
    copy = tmp_path / "COPY.JSON"
    copy.write_bytes((HERE / file).read_bytes())
    assert fracgen.load(copy).tables.conductances[0, 1] == 2


def test_a_rule_as_csv(cli):
    lines = (HERE / "format-1-rule.csv").read_text().splitlines()
    Path("data.csv").write_text("\n".join(map("{},{}".format, lines, ["value", 1, 2, 3, 6])))
    assert cli("integrate", "sg", "--samples", "data.csv").out.startswith("3.0\n")


def test_a_rule_as_json(cli):
    saved = json.loads((HERE / "format-1-rule.json").read_text())
    options = {"points": saved["addresses"], "weights": saved["weights"], "exact": saved["exact"]}
    assert str(fracgen.load(saved["fractal"]).rule(**options).delta1) == saved["delta1"] == "11/225"
    again = cli("rule", "sg", "--points", *saved["addresses"], "--exact", "--format", "json")
    assert json.loads(again.out).items() >= saved.items()


def test_a_program_written_against_the_release_still_runs(python, tmp_path):
    program = Path(__file__).with_name("released_program.py").read_text("utf-8")
    assert python(program, FRACGEN_CACHE_DIR=tmp_path / "cache")[0] == "All hold\n"
