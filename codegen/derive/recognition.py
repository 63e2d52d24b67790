"""Guess exact forms for high-precision numbers. Callers verify the guesses exactly."""

from collections.abc import Sequence

import sympy
from flint import fmpz_mat

from fracgen.codegen.model.arithmetic import Number

_TRUSTED_DIGITS = 120
_MAX_DEGREE = 12


def recognise(values: Sequence[Number]) -> list[sympy.Expr] | None:
    """Write the values as polynomials in one algebraic number of low degree."""
    mixture = sum((index + 1) * value for index, value in enumerate(values))
    for candidate in (*dict.fromkeys(values), mixture):
        polynomial = _minimal_polynomial(candidate)
        if polynomial is None:
            return None
        powers = [candidate**exponent for exponent in range(len(polynomial) - 1)]
        relations = [_integer_relation([value, *powers]) for value in values]
        if all(relation and relation[0] for relation in relations):
            root = nearest_root(polynomial, candidate)
            return [_solved_for_first(relation, root) for relation in relations if relation]
    return None


def nearest_root(coefficients: Sequence[int], value: Number) -> sympy.Expr:
    """The real root nearest to `value` of the polynomial Σ coefficients[k] x^k."""
    roots = sympy.Poly(coefficients[::-1], sympy.Symbol("x")).real_roots()
    return min(roots, key=lambda root: abs(float(root) - float(value)))


def _solved_for_first(relation: list[int], root: sympy.Expr) -> sympy.Expr:
    others = sympy.Add(*(factor * root**k for k, factor in enumerate(relation[1:])))
    return sympy.expand(-others / relation[0])


def _minimal_polynomial(value: Number) -> list[int] | None:
    for degree in range(1, _MAX_DEGREE + 1):
        if relation := _integer_relation([value**exponent for exponent in range(degree + 1)]):
            return relation
    return None


def _integer_relation(values: Sequence[Number]) -> list[int] | None:
    """Integers, far smaller than chance would give, whose combination of the values is 0."""
    size = len(values)
    lattice = [
        [*(int(row == column) for column in range(size)), int(value * 10**_TRUSTED_DIGITS)]
        for row, value in enumerate(values)
    ]
    shortest = [int(entry) for entry in fmpz_mat(lattice).lll().tolist()[0]]
    plausible = max(map(abs, shortest)) ** size < 10 ** (_TRUSTED_DIGITS - 25)
    return shortest[:-1] if plausible else None
