"""Floating-point arithmetic, and the interface that the exact fields share with it.

Algorithms are written once, on NumPy arrays of an `Arithmetic`'s numbers. With floats
they are the fast path, and with a field's elements the symbolic one.
"""

import math
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from fracgen.codegen.errors import InputError

Array: TypeAlias = NDArray[Any]
Number: TypeAlias = Any  # an element of an Arithmetic, or its published form

EPSILON = float(np.finfo(float).eps)
_MAX_ITERATIONS = 200_000


class Arithmetic:
    """Double-precision floats."""

    exact = False
    atoms: tuple[Number, ...] = ()  # the irrational numbers that generate an exact field

    def __reduce__(self) -> str | tuple[object, ...]:
        return "FLOATS"  # arithmetics are compared by identity

    def number(self, value: Number) -> Number:
        """Convert an integer, a Fraction, a float or a SymPy number."""
        return float(value)

    def array(self, values: object) -> Array:
        return np.array(values, dtype=float)

    def zeros(self, *shape: int) -> Array:
        return np.zeros(shape)

    def identity(self, size: int) -> Array:
        return self.array(np.eye(size, dtype=int))

    def publish(self, value: Number) -> Number:
        """A number or an array in the form that users get."""
        return value if isinstance(value, np.ndarray) else float(value)

    def publish_root(self, value: Number) -> Number:
        return math.sqrt(max(value, 0.0))

    def extended(self, values: Array) -> Array:
        """With digits to spare, for a table whose rounding would show in every weight."""
        return values if values.dtype == object else values.astype(np.longdouble)

    def product(self, left: Array, right: Array) -> Array:
        return np.asarray(left @ right)

    def solve(self, matrix: Array, right: Array) -> Array:
        """Solve a regular system."""
        return np.linalg.solve(matrix, right)

    def least_norm(self, matrix: Array, right: Array) -> Array | None:
        """The smallest solution of any system, or None if it has none."""
        sizes = np.abs(matrix).max(axis=1, keepdims=True)
        sizes[sizes == 0] = 1
        matrix, right = matrix / sizes, right / sizes
        solution = np.linalg.lstsq(matrix, right, rcond=1e-12)[0]
        solved = np.abs(matrix @ solution - right).max() <= 1e-11 * np.abs(right).max()
        return solution if solved else None

    def fixed_point(self, lefts: Array, rights: Array, source: Array) -> Array:
        """Solve X = source + Σ lefts[i] X rights[i], where the sum is a contraction."""
        return iterate(lambda x: source + (lefts @ x @ rights).sum(axis=0), source)

    def solve_fixed_point(self, lefts: Array, rights: Array, source: Array) -> Array:
        """The same as one linear system, where the sum need not contract."""
        count, rows, columns = len(lefts), *source.shape
        if source.size == 1:
            return np.asarray(source / (1 - (lefts * rights).sum()))
        terms = self.product(lefts.reshape(count, -1).T, rights.reshape(count, -1))
        operator = terms.reshape(rows, rows, columns, columns).transpose(0, 3, 1, 2)
        matrix = self.identity(source.size) - operator.reshape(source.size, source.size)
        return self.solve(matrix, source.reshape(-1, 1)).reshape(source.shape)

    def stationary(self, stochastic: Array) -> Array:
        """The row vector with sum 1 that a matrix with unit row sums leaves fixed."""
        size = len(stochastic)
        matrix, ones = self.identity(size) - stochastic.T + 1, self.zeros(size, 1) + 1
        if stochastic.dtype != np.longdouble:
            return self.solve(matrix, ones)[:, 0]
        row = np.zeros_like(ones, dtype=np.longdouble)
        for _ in range(2):  # solve in floats, then correct by the extended residual
            row += self.solve(matrix.astype(float), (ones - matrix @ row).astype(float))
        return np.asarray(row[:, 0] / row.sum(), dtype=float)


def iterate(step: Callable[[Array], Array], start: Array) -> Array:
    """Apply a contraction until only rounding is left."""
    value, least, stalled = start, math.inf, 0
    for count in range(_MAX_ITERATIONS):
        previous, value = value, step(value)
        change = np.abs(value - previous).max()
        stalled = stalled + 1 if change >= least else 0
        least = min(least, change)
        size = np.abs(value).max()
        if change <= EPSILON * size / 16 or (stalled > 5 + count // 10 and least < 1e-13 * size):
            return value
    raise InputError("the fractal's maps contract too weakly for its recurrences to settle")


FLOATS = Arithmetic()
