"""The rationals, number fields and high precision, as arithmetics on object arrays."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from fractions import Fraction
from functools import lru_cache

import mpmath
import numpy as np
import sympy
from flint import fmpq, fmpq_mat, fmpq_poly

from fracgen.codegen.errors import InputError
from fracgen.codegen.model.algebraic import Algebraic, Generator
from fracgen.codegen.model.arithmetic import Arithmetic, Array, Number
from fracgen.codegen.model.numbers import Real

MAX_UNKNOWNS = 2000
MAX_DEGREE = 128  # of a number field, as bounded from the radicals and cosines in it
WORKING_DIGITS = 150
_PUBLISHED_DIGITS = 40
NOT_FINITE = (sympy.nan, sympy.zoo, sympy.oo, -sympy.oo)


def as_sympy(value: Real) -> sympy.Expr:
    """A Fraction, float, integer or SymPy number as a SymPy number."""
    if isinstance(value, float):
        return sympy.Float(value, 17)
    if isinstance(value, Fraction | int | np.integer):
        return sympy.Rational(int(value.numerator), int(value.denominator))
    return value


def elementwise(function: Callable[[Number], Number], values: object) -> Array:
    """Apply a costly function to an array in which most entries repeat."""
    array = np.asarray(values, dtype=object)
    # Keyed by identity, which is far cheaper than the hash of a fraction.
    distinct = {id(entry): entry for entry in array.flat}
    images = {key: function(entry) for key, entry in distinct.items()}
    flat = np.fromiter((images[id(entry)] for entry in array.flat), object, array.size)
    return flat.reshape(array.shape)


class Field(Arithmetic, ABC):
    """Numbers held as Python objects, and published as SymPy numbers."""

    exact = True

    def __reduce__(self) -> str | tuple[object, ...]:
        return (_field, (self.atoms,)) if self.exact else "HIGH_PRECISION"

    @abstractmethod
    def number(self, value: Number) -> Number: ...

    @abstractmethod
    def to_sympy(self, value: Number) -> sympy.Expr: ...

    def array(self, values: object) -> Array:
        return elementwise(self.number, values)

    def zeros(self, *shape: int) -> Array:
        return np.full(shape, self.number(0), dtype=object)

    def publish(self, value: Number) -> Number:
        if isinstance(value, np.ndarray):
            return elementwise(self.publish, value)
        return as_sympy(value) if isinstance(value, int) else self.to_sympy(value)

    def publish_root(self, value: Number) -> Number:
        square = self.publish(value)
        if square.is_Rational and square.q.bit_length() > 1000:
            # SymPy would spend seconds looking for square factors.
            return sympy.Pow(square, sympy.S.Half, evaluate=False)
        return sympy.sqrt(square)

    def solve(self, matrix: Array, right: Array) -> Array:
        solution = self._eliminate(matrix, right)
        if solution is None:
            raise np.linalg.LinAlgError("singular matrix")
        return solution

    def least_norm(self, matrix: Array, right: Array) -> Array | None:
        multipliers = self._eliminate(self.product(matrix, matrix.T), right)
        return None if multipliers is None else self.product(matrix.T, multipliers)

    def fixed_point(self, lefts: Array, rights: Array, source: Array) -> Array:
        check_unknowns(source.size)
        return self.solve_fixed_point(lefts, rights, source)

    def _pivot(self, column: Array) -> int | None:
        return next((row for row, entry in enumerate(column) if entry != 0), None)

    def _eliminate(self, matrix: Array, right: Array) -> Array | None:
        """One solution of a square system by Gauss-Jordan elimination, or None."""
        size = len(matrix)
        table = np.concatenate([matrix, right], axis=1)
        pivots: list[int] = []
        for column in range(size):
            top = len(pivots)
            if (offset := self._pivot(table[top:, column])) is None:
                continue
            table[[top, top + offset]] = table[[top + offset, top]]
            used = np.flatnonzero(table[top] != 0)
            table[top, used] *= 1 / table[top, column]
            rows = np.setdiff1d(np.flatnonzero(table[:, column] != 0), [top])
            table[np.ix_(rows, used)] -= np.outer(table[rows, column], table[top, used])
            pivots.append(column)
        if (table[len(pivots) :, size:] != 0).any():
            return None
        solution = self.zeros(*right.shape)
        solution[pivots] = table[: len(pivots), size:]
        return solution


def check_unknowns(count: int) -> None:
    """Refuse an exact linear system that would take too long."""
    if count > MAX_UNKNOWNS:
        raise InputError(
            f"this needs an exact linear system of {count:,} unknowns; "
            f"the limit is {MAX_UNKNOWNS:,}"
        )


class Rationals(Field):
    """The field Q, on FLINT's fractions and matrices."""

    def number(self, value: Number) -> Number:
        return fmpq(int(value.numerator), int(value.denominator))

    def to_sympy(self, value: Number) -> sympy.Expr:
        return sympy.Rational(int(value.p), int(value.q))

    def product(self, left: Array, right: Array) -> Array:
        return self._from_flint(self._to_flint(left) * self._to_flint(right))

    def solve(self, matrix: Array, right: Array) -> Array:
        return self._from_flint(self._to_flint(matrix).solve(self._to_flint(right)))

    @staticmethod
    def _to_flint(array: Array) -> fmpq_mat:
        return fmpq_mat(*array.shape, array.ravel().tolist())

    @staticmethod
    def _from_flint(matrix: fmpq_mat) -> Array:
        return np.fromiter(matrix.entries(), object).reshape(matrix.nrows(), matrix.ncols())


class NumberField(Field):
    """The smallest field that holds some real algebraic numbers."""

    def __init__(self, atoms: tuple[sympy.Expr, ...]) -> None:
        self.atoms = atoms
        minimal, multiples, forms = sympy.primitive_element(atoms, ex=True, polys=True)
        value = sympy.Add(*(m * atom for m, atom in zip(multiples, atoms, strict=True)))
        self._generator = Generator(value, self._polynomial(minimal.all_coeffs()))
        self._elements = {
            atom: Algebraic(self._polynomial(form), self._generator)
            for atom, form in zip(atoms, forms, strict=True)
        }
        self._powers = [sympy.S.One]
        while len(self._powers) < minimal.degree():
            self._powers.append(sympy.expand(self._powers[-1] * value))

    @staticmethod
    def _polynomial(leading_first: list[Number]) -> fmpq_poly:
        return fmpq_poly([RATIONALS.number(entry) for entry in reversed(leading_first)])

    def number(self, value: Number) -> Number:
        value = as_sympy(value)
        if value.is_Rational:
            return Algebraic(self._polynomial([value]), self._generator)
        if value.is_Add or value.is_Mul:
            return (sum if value.is_Add else math.prod)(map(self.number, value.args))
        if value.is_Pow and value.exp.is_Integer:
            return self.number(value.base) ** int(value.exp)
        return self._elements[value]

    def to_sympy(self, value: Number) -> sympy.Expr:
        terms = zip(value.polynomial.coeffs(), self._powers, strict=False)
        return sympy.Add(*(RATIONALS.to_sympy(factor) * power for factor, power in terms))

    def product(self, left: Array, right: Array) -> Array:
        """Each entry is summed over one denominator, since reducing fractions is the cost."""
        rows = [[self._generator.lifted(entry) for entry in row] for row in left]
        columns = [[self._generator.lifted(entry) for entry in column] for column in right.T]
        sums = [self._generator.dot(row, column) for row in rows for column in columns]
        return np.array(sums, dtype=object).reshape(len(rows), len(columns))

    def solve(self, matrix: Array, right: Array) -> Array:
        """As a larger system over Q, which FLINT solves far sooner than elimination here."""
        degree, size = len(self._powers), len(matrix)
        if size * degree > MAX_UNKNOWNS:
            return super().solve(matrix, right)
        theta = Algebraic(fmpq_poly([0, 1]), self._generator)
        blocks = np.stack([self._coefficients(matrix * theta**k) for k in range(degree)], axis=2)
        solution = RATIONALS.solve(blocks.reshape(size * degree, -1), self._coefficients(right))
        entries = solution.reshape(size, degree, -1).transpose(0, 2, 1).reshape(-1, degree)
        numbers = [Algebraic(fmpq_poly(entry), self._generator) for entry in entries.tolist()]
        return np.array(numbers, dtype=object).reshape(right.shape)

    def _coefficients(self, matrix: Array) -> Array:
        """Each row becomes one row per power of θ."""
        polynomials = [[entry.polynomial for entry in row] for row in matrix + self.number(0)]
        powers = range(len(self._powers))
        return np.array([[p[k] for p in row] for row in polynomials for k in powers], dtype=object)


class HighPrecision(Field):
    """Floats of 150 digits, for numbers that have no exact form."""

    exact = False

    def __init__(self) -> None:
        self.context = mpmath.MPContext()
        self.context.dps = WORKING_DIGITS

    def number(self, value: Number) -> Number:
        if isinstance(value, float | int | self.context.mpf):
            return self.context.mpf(value)
        return self.context.mpf(as_sympy(value).evalf(WORKING_DIGITS))

    def to_sympy(self, value: Number) -> sympy.Expr:
        return sympy.Float(str(value), _PUBLISHED_DIGITS) if value else sympy.S.Zero

    def _pivot(self, column: Array) -> int | None:
        return int(np.argmax(np.abs(column)))


RATIONALS = Rationals()
HIGH_PRECISION = HighPrecision()


def field_of(values: Iterable[Real]) -> Field:
    """An exact field that holds all the values, or high precision if none is in reach."""
    atoms = {atom for value in set(values) for atom in _atoms(as_sympy(value))}
    return _field(tuple(sorted(atoms, key=sympy.default_sort_key)))


@lru_cache(maxsize=64)
def _field(atoms: tuple[sympy.Expr, ...]) -> Field:
    if not atoms:
        return RATIONALS
    parts = {part for atom in atoms for part in sympy.preorder_traversal(atom)}
    if any(part.is_Float for part in parts) or not all(atom.is_algebraic for atom in atoms):
        return HIGH_PRECISION
    if math.prod(map(_degree_bound, parts)) > MAX_DEGREE:
        return HIGH_PRECISION
    try:
        return NumberField(atoms)
    except (sympy.polys.polyerrors.BasePolynomialError, NotImplementedError):
        return HIGH_PRECISION


def _atoms(value: sympy.Expr) -> list[sympy.Expr]:
    """The irrational parts from which sums, products and whole powers build a number."""
    if value.is_Add or value.is_Mul or (value.is_Pow and value.exp.is_Integer):
        return [atom for argument in value.args for atom in _atoms(argument)]
    return [] if value.is_Rational else [value]


def _degree_bound(part: sympy.Expr) -> int:
    if part.is_Pow and part.exp.is_Rational:
        return int(part.exp.q)
    if isinstance(part, sympy.CRootOf):
        return int(part.poly.degree())
    if part.func in (sympy.sin, sympy.cos, sympy.tan) and (part.args[0] / sympy.pi).is_Rational:
        # Sines and cosines of related angles share a field, so count each lightly.
        return max(2, int((part.args[0] / sympy.pi).q) // 3)
    return 1
