"""Elements of a real number field Q(θ), with exact comparisons."""

from collections.abc import Callable
from functools import total_ordering
from typing import Any, TypeAlias

import sympy
from flint import fmpq, fmpq_poly, fmpz, fmpz_poly

Operand: TypeAlias = Any  # an Algebraic, or one of FLINT's fractions and polynomials
Operator = Callable[["Algebraic", Operand], Operand]


class Generator:
    """A real algebraic number θ, with its minimal polynomial."""

    def __init__(self, value: sympy.Expr, minimal_polynomial: fmpq_poly) -> None:
        self.value = value
        self.modulus = minimal_polynomial
        self._approximations: dict[int, fmpq] = {}

    def __reduce__(self) -> tuple[object, ...]:
        return _generator, (self.value, self.modulus.coeffs())

    def lifted(self, value: Operand) -> tuple[fmpz_poly, fmpz]:
        """A number as a polynomial in θ with whole coefficients, and a denominator."""
        polynomial = value.polynomial if isinstance(value, Algebraic) else fmpq_poly([value])
        return polynomial.numer(), polynomial.denom()

    def dot(self, *sides: list[tuple[fmpz_poly, fmpz]]) -> "Algebraic":
        """The sum of the products of two lists of lifted numbers."""
        terms = [(a * b, p * q) for (a, p), (b, q) in zip(*sides, strict=True) if a and b]
        total, common = fmpz_poly(), fmpz(1)
        for _, denominator in reversed(terms):
            common = common.lcm(denominator)
        for numerator, denominator in terms:
            total += numerator * (common // denominator)
        return Algebraic(fmpq_poly(total) % self.modulus / common, self)

    def approximation(self, digits: int) -> fmpq:
        """A fraction within 10^-digits of θ, relative to its size."""
        if digits not in self._approximations:
            rational = sympy.Rational(self.value.evalf(digits + 10))
            self._approximations[digits] = fmpq(rational.p, rational.q)
        return self._approximations[digits]


def _binary(operation: Operator) -> Operator:
    """Turn an operation on polynomials in θ into an operator that takes rationals too."""

    def method(self: "Algebraic", other: Operand) -> Operand:
        if isinstance(other, Algebraic):
            other = other.polynomial
        elif not isinstance(other, int | fmpq):
            return NotImplemented
        return Algebraic(operation(self, other), self.generator)

    return method


@total_ordering
class Algebraic:
    """A polynomial in θ of lower degree than the minimal one."""

    __slots__ = ("generator", "polynomial")

    def __init__(self, polynomial: fmpq_poly, generator: Generator) -> None:
        self.polynomial = polynomial
        self.generator = generator

    def __reduce__(self) -> tuple[object, ...]:
        return _algebraic, (self.polynomial.coeffs(), self.generator)

    def _times(self, other: Operand) -> Operand:
        return self.polynomial * other % self.generator.modulus

    def _inverse(self, polynomial: Operand) -> Operand:
        if polynomial == 0:
            raise ZeroDivisionError("division by zero in a number field")
        return fmpq_poly(polynomial).xgcd(self.generator.modulus)[1]

    __add__ = __radd__ = _binary(lambda self, other: self.polynomial + other)
    __sub__ = _binary(lambda self, other: self.polynomial - other)
    __rsub__ = _binary(lambda self, other: other - self.polynomial)
    __mul__ = __rmul__ = _binary(_times)
    __truediv__ = _binary(lambda self, other: self._times(self._inverse(other)))
    __rtruediv__ = _binary(
        lambda self, other: self._inverse(self.polynomial) * other % self.generator.modulus
    )

    def __neg__(self) -> "Algebraic":
        return Algebraic(-self.polynomial, self.generator)

    def __abs__(self) -> "Algebraic":
        return -self if self < 0 else self

    def __pow__(self, exponent: int) -> Operand:
        result = self * 0 + 1
        for bit in bin(abs(exponent))[2:]:
            result = result * result * self if bit == "1" else result * result
        return result if exponent >= 0 else 1 / result

    def __eq__(self, other: object) -> bool:
        difference = self.__sub__(other)
        return NotImplemented if difference is NotImplemented else not difference

    def __lt__(self, other: object) -> bool:
        difference = self.__sub__(other)
        return NotImplemented if difference is NotImplemented else difference.approximation() < 0

    def __bool__(self) -> bool:
        return bool(self.polynomial != 0)

    def __hash__(self) -> int:
        return hash(tuple(self.polynomial.coeffs()))

    def __float__(self) -> float:
        value = self.approximation()
        return int(value.p) / int(value.q)

    def approximation(self) -> fmpq:
        """A fraction that agrees with this number to 25 digits, and so has its sign."""
        degree = self.polynomial.degree()
        if degree < 1:
            return self.polynomial[0]
        sizes = fmpq_poly([abs(coefficient) for coefficient in self.polynomial.coeffs()])
        digits = 50
        while True:  # this ends because the number is not zero
            point = self.generator.approximation(digits)
            value = self.polynomial(point)
            if abs(value) * 10 ** (digits - 25) > 2 * degree * sizes(abs(point)):
                return fmpq(value)
            digits *= 2


# FLINT's polynomials do not pickle, so they travel as coefficients.
def _generator(value: sympy.Expr, coefficients: list[fmpq]) -> Generator:
    return Generator(value, fmpq_poly(coefficients))


def _algebraic(coefficients: list[fmpq], generator: Generator) -> Algebraic:
    return Algebraic(fmpq_poly(coefficients), generator)
