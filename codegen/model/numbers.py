"""Real numbers that remember whether they are exact. Nothing here imports SymPy."""

import math
import numbers
import sys
from decimal import Decimal
from typing import Any, TypeAlias

from fracgen.codegen.errors import InputError, quoted

# A Fraction or a SymPy expression is exact. A float is known to be rounded.
Real: TypeAlias = Any


def is_sympy(value: object) -> bool:
    """Whether a value is a SymPy object, found out without importing SymPy."""
    return isinstance(value, getattr(sys.modules.get("sympy"), "Basic", ()))


def number_text(value: object, field: str) -> str:
    """Write any kind of real number as text that `read_number` takes."""
    if isinstance(value, str):
        return value
    if is_sympy(value) and not getattr(value, "is_Float", False):
        return str(value)
    if isinstance(value, bool) or not isinstance(value, numbers.Real | Decimal):
        raise InputError(f"{field} must be a real number, not {quoted(value)}")
    if isinstance(value, numbers.Rational):
        if max(abs(int(value.numerator)), int(value.denominator)) > 10**400:
            raise InputError(f"{field} has too many digits")
        return str(value)
    if not math.isfinite(value):
        raise InputError(f"{field} must be finite, not {value}")
    return repr(float(value))


def is_rounded(value: Real) -> bool:
    """Whether a number, or any part of it, is a float."""
    if is_sympy(value):
        return bool(value.has(sys.modules["sympy"].Float))
    return isinstance(value, float)


def are_equal(left: Real, right: Real, scale: float = 1.0) -> bool:
    """Compare exactly, or to twelve digits of `scale` if a number is rounded."""
    difference = left - right
    if is_rounded(left) or is_rounded(right):
        return abs(float(difference)) <= 1e-12 * scale
    if is_sympy(difference):
        difference = difference.expand()
        if not difference.is_Rational:
            # SymPy has no normal form for numbers such as cos(2π/7).
            return bool(abs(difference.evalf(5, maxn=400)) < 1e-120 * scale)
    return bool(difference == 0)
