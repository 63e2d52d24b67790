from pathlib import Path

import pytest

from fracgen.codegen.driver import generate
from fracgen.codegen.specs.builtins import SHIPPED, builtin_source

GENERATED = Path(__file__).parents[2] / "generated"


@pytest.mark.parametrize("name", SHIPPED)
def test_the_committed_kernels_are_current(name):
    for file, text in generate(builtin_source(name)).items():
        assert (GENERATED / file).read_text("utf-8") == text, "run `fracgen generate`"


def test_a_stencil_can_be_checked_by_eye():
    stencil = "f0q1 = (2 * q0 + 2 * q1 + q2) * (1.0 / 5) + scale * (1.0 / 15)"
    assert stencil in generate(builtin_source("sg"))["sg_kernel.pyx"]


def test_every_run_writes_the_same_bytes(python):
    script = """
        from fracgen.codegen.driver import generate
        from fracgen.codegen.specs.builtins import builtin_source
        print(generate(builtin_source("pentagasket")))
    """
    assert python(script, PYTHONHASHSEED=1) == python(script, PYTHONHASHSEED=2)
