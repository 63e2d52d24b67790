"""FLINT's balls as an arithmetic, and exact numbers as balls."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from fractions import Fraction

import numpy as np
import sympy
from flint import acb, arb, arb_mat, ctx, fmpq, fmpq_poly

from fracgen.codegen.errors import InputError, quoted
from fracgen.codegen.model.arithmetic import Arithmetic, Array, Number
from fracgen.codegen.model.fields import as_sympy, elementwise

UNBOUNDED = arb(0, "inf")
_METHODS = ("exp", "log", "sin", "cos", "tan", "asin", "acos", "atan", "sinh", "cosh", "tanh")
_METHODS_OF = {getattr(sympy, name): name for name in _METHODS} | {sympy.Abs: "__abs__"}
_lock = threading.RLock()


@contextmanager
def precision(bits: int) -> Iterator[None]:
    """FLINT has one precision for all threads."""
    with _lock:
        before, ctx.prec = ctx.prec, bits
        try:
            yield
        finally:
            ctx.prec = before


def ball(value: Number) -> arb:
    """A ball that holds a number. A float is its binary value."""
    if isinstance(value, arb | float | int):
        return arb(value)
    if isinstance(value, Fraction):
        return arb(fmpq(value.numerator, value.denominator))
    value = as_sympy(value)
    if value.is_Rational or value.is_Float:
        fraction = sympy.Rational(value)
        return arb(fmpq(fraction.p, fraction.q))
    if value in (sympy.pi, sympy.E):
        return arb.pi() if value is sympy.pi else arb.const_e()
    if isinstance(value, sympy.CRootOf) and value.is_real:  # SymPy counts the real roots first
        coefficients = [fmpq(c.p, c.q) for c in reversed(value.poly.all_coeffs())]
        roots = fmpq_poly(coefficients).complex_roots()
        reals = [root.real for root, _ in roots if root.imag.is_zero()]
        return sorted(reals, key=arb.mid)[value.index]
    if value.is_Add or value.is_Mul:
        return (np.sum if value.is_Add else np.prod)(list(map(ball, value.args)))
    if value.is_Pow:
        result = ball(value.base) ** ball(value.exp)
    elif value.func in _METHODS_OF and len(value.args) == 1:
        result = getattr(ball(*value.args), _METHODS_OF[value.func])()
    else:
        result = UNBOUNDED
    if not result.is_finite():
        raise InputError(f"the constant {quoted(value)} cannot be enclosed; write it as a fraction")
    return result


def complex_ball(value: Number) -> arb | acb:
    if isinstance(value, complex):
        return acb(value)
    if isinstance(value, sympy.Basic) and not value.is_real:
        return acb(*map(ball, value.as_real_imag()))
    return ball(value)


def spanning(*balls: arb) -> arb:
    """A ball that holds them all."""
    result = balls[0]
    for other in balls[1:]:
        result = result.union(other)
    return result


class Balls(Arithmetic):
    """Balls at FLINT's present precision."""

    def number(self, value: Number) -> Number:
        return ball(value)

    def array(self, values: object) -> Array:
        return elementwise(ball, values)

    def zeros(self, *shape: int) -> Array:
        return np.full(shape, arb(0), dtype=object)

    def product(self, left: Array, right: Array) -> Array:
        if min(*left.shape, right.shape[1]) < 4:  # converting would cost more than it saves
            return np.asarray(left @ right)
        return _from_flint(_to_flint(left) * _to_flint(right))

    def solve(self, matrix: Array, right: Array) -> Array:
        return _from_flint(_to_flint(matrix).solve(_to_flint(right), nonstop=True))

    def fixed_point(self, lefts: Array, rights: Array, source: Array) -> Array:
        return self.solve_fixed_point(lefts, rights, source)


def _to_flint(array: Array) -> arb_mat:
    return arb_mat(*array.shape, array.ravel().tolist())


def _from_flint(matrix: arb_mat) -> Array:
    return np.fromiter(matrix.entries(), object).reshape(matrix.nrows(), matrix.ncols())


BALLS = Balls()
