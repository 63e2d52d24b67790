"""The constants with which compiled formulas evaluate exp, sin and cos."""

import math
from collections.abc import Iterable
from fractions import Fraction
from functools import cache
from itertools import cycle
from typing import NamedTuple

_HEAD_BITS = 32  # so that a part times a whole number below 2^21 is exact
_TERMS = 20
_TRUNCATION = 2.0**-55


class Reduction(NamedTuple):
    """A period as a sum of floats, and its reciprocal."""

    parts: list[float]
    inverse: float


def _inverse_tangent(denominator: int, sign: int) -> Fraction:
    """atan (sign -1) or atanh (sign 1) of 1 / denominator, to over 120 bits."""
    terms = (Fraction(sign**k, (2 * k + 1) * denominator ** (2 * k + 1)) for k in range(42))
    return sum(terms, Fraction(0))


def _reduction(period: Fraction, count: int) -> Reduction:
    parts, rest = [], period
    for index in range(1, count):
        scale = 2 ** (_HEAD_BITS * index)
        parts.append(round(rest * scale) / scale)
        rest -= Fraction(parts[-1])
    return Reduction([*parts, float(rest)], float(1 / period))


def _tail(signs: Iterable[int], start: int, period: Fraction) -> list[float]:
    """A Taylor series from r^start on, divided by that, and shortened by Chebyshev's economy."""
    radius = float(period) / 2
    terms = [s / math.factorial(k) for k, s in zip(range(start, _TERMS), cycle(signs))]
    while True:
        n, top = len(terms) - 1, terms[-1]
        if abs(top) * radius ** (n + start) / 2 ** (n - 1) > _TRUNCATION:
            return terms
        for k in range(1, n // 2 + 1):  # trade r^n for the lower terms of T_n(r / radius)
            terms[n - 2 * k] -= top * n / (n - k) * math.comb(n - k, k) * (-(radius**2) / 4) ** k
        terms.pop()


@cache
def constants() -> dict[str, object]:
    """For exp r = 1 + r + r² tail, sin r = r + r³ tail and cos r = 1 + r² tail."""
    log_2 = 2 * _inverse_tangent(3, 1)
    half_pi = 8 * _inverse_tangent(5, -1) - 2 * _inverse_tangent(239, -1)  # Machin's formula
    return {
        "log_2": _reduction(log_2, 2),
        "half_pi": _reduction(half_pi, 3),
        "exp": _tail([1], 2, log_2),
        "sin": _tail([-1, 0, 1, 0], 3, half_pi)[::2],
        "cos": _tail([-1, 0, 1, 0], 2, half_pi)[::2],
    }
