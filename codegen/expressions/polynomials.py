"""Expand a program into polynomials, with exact coefficients."""

import math
from collections.abc import Mapping, Sequence
from functools import partial

import sympy

from fracgen.codegen.errors import InputError
from fracgen.codegen.expressions.exact import to_sympy
from fracgen.codegen.model.moments import Monomial
from fracgen.codegen.model.program import Program, Step

MAX_DEGREE = 200
MAX_MONOMIALS = 50_000  # in a polynomial's variables, up to its degree


def expand_polynomials(
    program: Program, variables: Sequence[str], parameters: Mapping[str, sympy.Expr]
) -> list[dict[Monomial, sympy.Expr]]:
    """Each output of a program as {exponents of the variables: coefficient}."""
    degree = max(program.interpret(partial(_degree, program, variables)))
    if degree > MAX_DEGREE or math.comb(degree + len(variables), degree) > MAX_MONOMIALS:
        raise InputError(
            f"the polynomial is past the limits of exact=True: degree {MAX_DEGREE}, and "
            f"{MAX_MONOMIALS:,} monomials in its variables"
        )
    symbols = {name: sympy.Dummy(name) for name in variables}
    expressions = to_sympy(program, {**parameters, **symbols})
    if not variables:
        return [{(): expression} for expression in expressions]
    return [dict(sympy.poly(e, *symbols.values()).terms()) for e in expressions]


def _degree(program: Program, variables: Sequence[str], step: Step, degrees: list[int]) -> int:
    if not any(degrees):
        return int(step.name in variables)
    if step.operation in ("add", "sub", "neg"):
        return max(degrees)
    if step.operation == "mul" or (step.operation == "div" and not degrees[1]):
        return sum(degrees)
    if step.operation == "pow":
        exponent = program.steps[step.arguments[1]]
        is_whole = exponent.operation == "number" and exponent.number.denominator == 1
        if is_whole and exponent.number >= 0:
            return degrees[0] * int(exponent.number)
    raise InputError(
        "exact=True needs a polynomial in the coordinates and h0, h1, ...; for another function, "
        "leave it out, or give a level to get the exact sum of that rule"
    )
