"""What a compiled formula and its caller agree on."""

from typing import NamedTuple

from fracgen.codegen.model.program import BESSEL, ELEMENTARY, Program

INSTRUCTIONS = ("sqrt", "floor", "ceil")  # one machine instruction each
LIBRARY_FUNCTIONS = (*(f for f in ELEMENTARY if f not in INSTRUCTIONS), "atan2", "hypot", "pow")
BY_SERIES = ("exp", "log", "sin", "cos")
STEPS_PER_PART = 200  # a compiler takes quadratic time over one long function
_MAX_INLINED = 12  # more would slow the compiler
_BY_SCIPY = {"besselj": "jv", "bessely": "yv", "besseli": "iv", "besselk": "kv"}
_OF_COMPLEX = {**_BY_SCIPY, **{name: name for name in (*BESSEL[4:], "gamma", "loggamma")}}


class Special(NamedTuple):
    """A function of `scipy.special.cython_special`, whose address is set after loading."""

    operation: str
    name: str
    has_order: bool
    is_complex: bool


def special_functions(program: Program) -> list[Special]:
    found = set()
    for step in program.steps:
        name, _, part = step.operation.partition("_")
        if part or name in _BY_SCIPY:
            found.add(Special(name, _OF_COMPLEX[name], name in BESSEL, bool(part)))
    return sorted(found)


class Variable(NamedTuple):
    """A variable at a node: Σ cell[slot] * features[row] over `terms`, plus cell[constant]."""

    name: str
    terms: tuple[tuple[int, int], ...]
    constant: int | None


class BlockLayout(NamedTuple):
    """Where an integrand finds its inputs in a cell's state.

    If `is_scaled`, the block has the cells' common scale already, and only needs a shift.
    """

    variables: tuple[Variable, ...]
    mass_slot: int
    mass_size: int
    is_scaled: bool


def uses_series(program: Program) -> bool:
    """Whether exp, log, sin and cos are worked out in line."""
    count = sum(step.operation in BY_SERIES for step in program.steps)
    return 0 < count <= _MAX_INLINED and len(program.steps) <= 2 * STEPS_PER_PART
