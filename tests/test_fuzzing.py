"""Whatever a reader is fed, the outcome is a result or a FracgenError, in bounded time and memory.

Run this file as a script, with a reader's name, a seed and a count, for a longer campaign.
"""

import random
import re
import resource
import signal
import sys
import tempfile
import warnings
from contextlib import redirect_stderr, redirect_stdout
from io import StringIO
from pathlib import Path

import pytest

import fracgen
from fracgen.cli.main import main
from fracgen.codegen.specs import builtins
from fracgen.integrands.intake import make_integrand

SPECS = [
    Path(builtins.__file__).with_name("presets") / f"{n}.toml"
    for n in ("sg", "hata", "dragon", "koch-curve", "interval")
]
NUMBERS = "0 1 2 -(@) @/2 @*1.9 @+1e-9 @+1e-17 @*1e90 @*1e-90 1e-300 pi/7 2^(1/7) sin(1) 0.999"
WORDS = """
    0 1 2 9 -1 0.5 .9999 1e308 1e-308 1e999 99999999999999999999 1/3 1/0 1,5 nan inf
    x y h0 I pi E sqrt( exp( log( tan( asin( min( where( abs( floor( atan2( cbrt(
    + - * / ** ^ < == ( ) [ ] { } , ; . = # _ F q F0 q1 true [] [[maps]] ratio rotation
    weight value address " ' \\ \0 é ² ٣ \ufeff \U0001d7d8
"""
PIECES = [*WORDS.split(), " ", "\n", "\t", "measure = [0.5, 0.5]\n", "resistances = [1, 2, 1]\n"]


def read_formula(text, path):
    sg = fracgen.load("sg")
    make_integrand(sg._kernel, text, "cartesian", None)
    sg.rule(points=["F0 q1"], exact=True).integrate(text)
    sg.integrate(text, exact=True)


def read_address(text, path):
    for name in ("sg", "sg4"):
        fracgen.load(name).rule(points=[text if "," not in text else text.split(",")]).weights.sum()


def read_spec(text, path):
    path.write_text(text, "utf-8")
    fracgen.load(path).rule(points=["q0", "F1 q1"]).weights.sum()


def read_samples(text, path):
    path.write_text(text, "utf-8")
    for options in ([], ["--exact"]):
        with redirect_stdout(StringIO()), redirect_stderr(StringIO()):
            assert main(["integrate", "sg", "--samples", str(path), *options]) in (0, 2)


READERS = {
    "formula": (
        read_formula,
        ["exp(x*y)*cos(3*x + y)", "(1 + x)^3*h0/2", "where(x < 1/2, 2**y, I)"],
    ),
    "address": (read_address, ["F0 F1 q2", "F_{01}q_2", "0.25,sqrt(3)/4"]),
    "spec": (read_spec, [path.read_text("utf-8").split("format = 1")[1] for path in SPECS]),
    "samples": (
        read_samples,
        ["address,x,y,weight,value\nq1,0,0,1/2,1.5\nq2,1,0,0.5,2\n", "0;0;1,5\n0,5;0;2\n"],
    ),
}


def mutated(text, choose):
    if "[[maps]]" in text and choose.random() < 0.7:  # change numbers, and keep the TOML valid
        for _ in range(choose.randint(1, 2)):
            found = choose.choice([*re.finditer(r'"[^"]*[0-9][^"]*"|[0-9]+', text)])
            number = choose.choice(NUMBERS.split()).replace("@", found[0].strip('"'))
            text = f'{text[: found.start()]}"{number}"{text[found.end() :]}'
        return text
    for _ in range(choose.randint(1, 3)):
        digits = [index for index, character in enumerate(text) if character.isdigit()]
        start = choose.choice(digits if digits and choose.random() < 0.5 else range(len(text) + 1))
        piece = choose.choice(PIECES) * choose.choice([0, 1, 1, 1, 1, 2, 300])
        text = text[:start] + piece + text[start + choose.choice([0, 1, 1, 3]) :]
    return text


def fuzz(name, seed, count):
    """Print each text that ends in anything but a result or a FracgenError."""

    def give_up(*arguments):
        raise TimeoutError

    resource.setrlimit(resource.RLIMIT_AS, (3 * 2**30,) * 2)
    signal.signal(signal.SIGALRM, give_up)
    warnings.simplefilter("error")
    warnings.simplefilter("ignore", fracgen.FracgenWarning)
    (read, seeds), choose = READERS[name], random.Random(seed)
    with tempfile.TemporaryDirectory() as folder:
        for _ in range(count):
            text = mutated(choose.choice(seeds), choose)
            signal.alarm(30)
            try:
                read(text, Path(folder, "input.toml"))
            except fracgen.FracgenError:
                pass
            except Exception as error:
                print(f"{error!r:.200} from {text!r:.700}")
    print("done")


@pytest.mark.skipif(sys.platform != "linux", reason="the cap on memory needs Linux")
@pytest.mark.parametrize("name", READERS)
def test_reader(python, name):
    script = f"import runpy; runpy.run_path({__file__!r})['fuzz']({name!r}, 0, 300)"
    assert python(script, CC="none")[0] == "done\n"


if __name__ == "__main__":
    fuzz(sys.argv[1], int(sys.argv[2]), int(sys.argv[3]))
