"""The constants with which compiled formulas evaluate exp, sin and cos."""

import math
from fractions import Fraction
from typing import NamedTuple

_HEAD_BITS = 32  # so that a part times a whole number below 2^21 is exact
_TRUNCATION = 2.0**-56


class Series(NamedTuple):
    """Taylor coefficients that suffice within half a period, and the period as a sum of floats."""

    coefficients: list[float]
    period: list[float]
    inverse_period: float


def _inverse_tangent(denominator: int, sign: int) -> Fraction:
    """atan (sign -1) or atanh (sign 1) of 1 / denominator, to over 120 bits."""
    terms = (Fraction(sign**k, (2 * k + 1) * denominator ** (2 * k + 1)) for k in range(42))
    return sum(terms, Fraction(0))


def _series(period: Fraction, parts: int, signs: tuple[int, ...]) -> Series:
    coefficients: list[float] = []
    while (period / 2) ** (k := len(coefficients)) / math.factorial(k) > _TRUNCATION:
        coefficients.append(signs[k % len(signs)] / math.factorial(k))
    heads = [Fraction(0)]
    for count in range(1, parts):
        scale = 2 ** (_HEAD_BITS * count)
        heads.append(Fraction(round((period - sum(heads)) * scale), scale))
    return Series(
        coefficients, [*map(float, heads[1:]), float(period - sum(heads))], float(1 / period)
    )


def exponential() -> Series:
    """exp, reduced by multiples of log 2."""
    return _series(2 * _inverse_tangent(3, 1), 2, (1,))


def wave() -> Series:
    """cos (the even coefficients) and sin (the odd), reduced by multiples of Machin's π/2."""
    return _series(8 * _inverse_tangent(5, -1) - 2 * _inverse_tangent(239, -1), 3, (1, 1, -1, -1))
