"""Render a real program as the small C library that a kernel calls for each block."""

from collections.abc import Collection
from typing import NamedTuple

from fracgen.codegen.model.program import (
    ARITY,
    BESSEL,
    COMPARISONS,
    CONSTANTS,
    ELEMENTARY,
    Program,
    Step,
)

_INFIX = {"add": "+", "sub": "-", "mul": "*", "div": "/"}
_INSTRUCTIONS = ("sqrt", "floor", "ceil")  # one machine instruction each
_BY_SERIES = ("exp", "sin", "cos")
_MAX_INLINED = 12  # more would slow the compiler
LIBRARY_FUNCTIONS = (*(f for f in ELEMENTARY if f not in _INSTRUCTIONS), "atan2", "hypot", "pow")


_IN_LIBM = {"jn": 2, "yn": 2, "gamma": 1, "loggamma": 1, "mod": 2}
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
    """Where an integrand finds its inputs in a cell's state."""

    variables: tuple[Variable, ...]
    mass_slot: int
    mass_size: int


def uses_series(program: Program) -> bool:
    """Whether exp, sin and cos are worked out in line."""
    return 0 < sum(step.operation in _BY_SERIES for step in program.steps) <= _MAX_INLINED


def render_integrand(
    program: Program,
    layout: BlockLayout,
    parameters: tuple[str, ...],
    vector_functions: Collection[str],
) -> str:
    """C source with `block_sum` and `evaluate`. Users' names become numbered ones."""
    from fracgen.codegen.render import series
    from fracgen.codegen.render.environment import render  # Jinja2 is slow to import

    inputs = {variable.name: f"v{index}" for index, variable in enumerate(layout.variables)}
    inputs.update({name: f"splat(parameters[{index}])" for index, name in enumerate(parameters)})
    used = {step.operation for step in program.steps}
    last, by_series = program.steps[program.outputs[0]], uses_series(program)
    return render(
        "integrand/library.c.j2",
        series=series.constants(),
        uses_series=by_series,
        quotient=last.arguments if last.operation == "div" and len(program.outputs) == 1 else (),
        specials=special_functions(program),
        in_libm=[(name, arity) for name, arity in _IN_LIBM.items() if name in used],
        layout=layout,
        steps=[_formula(step, inputs, by_series) for step in program.steps],
        outputs=program.outputs,
        functions=[
            (name, ARITY[name], name in vector_functions)
            for name in (*_INSTRUCTIONS, *LIBRARY_FUNCTIONS)
            if name in used
        ],
    )


def _formula(step: Step, inputs: dict[str, str], by_series: bool) -> str:
    operation, arguments = step.operation, [f"t{index}" for index in step.arguments]
    if operation == "name":
        return inputs[step.name]
    if operation == "number":
        return f"splat({float(step.number)!r})"
    if operation in CONSTANTS:
        return f"splat({CONSTANTS[operation]!r})"
    if operation == "undefined":
        return 'splat(__builtin_nan(""))'
    if operation == "neg":
        return f"-{arguments[0]}"
    if operation in _INFIX:
        return f" {_INFIX[operation]} ".join(arguments)
    if operation in COMPARISONS:
        return "truth({0} {2} {1}, {0}, {1})".format(*arguments, COMPARISONS[operation])
    call = f"v_{operation}({', '.join(arguments)})"
    if by_series and operation in _BY_SERIES:
        return f"quick ? quick_{operation}({arguments[0]}, doubt) : {call}"
    return call
