"""Read one real number as a user wrote it, keeping track of whether it is exact."""

import math
import numbers
import re
import sys
from decimal import Decimal
from fractions import Fraction
from functools import lru_cache
from typing import Any, TypeAlias

from fracgen.codegen.errors import InputError, quoted
from fracgen.codegen.expressions.parser import parse
from fracgen.codegen.model.program import Builder

# A Fraction or a SymPy expression is exact. A float is known to be rounded.
Real: TypeAlias = Any

MAX_LENGTH = 1000
_ROUNDED_DIGITS = 14  # a decimal this long was pasted from a computer, not meant exactly
_RECOGNITION_TOLERANCE = 4e-15
_MAX_RECOGNISED_DENOMINATOR = 10_000
_DECIMAL = re.compile(r"[0-9]*\.[0-9]+")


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


def read_number(value: object, field: str) -> Real:
    """Read a number or a constant formula such as "sqrt(3)/2". Errors name `field`."""
    if is_sympy(value) and _is_exact_real(value):
        exact: Any = value
        return Fraction(exact.p, exact.q) if exact.is_Rational else exact
    text = number_text(value, field)
    if len(text) > MAX_LENGTH:
        raise InputError(f"{field} is longer than the limit of {MAX_LENGTH} characters")
    try:
        return _read_text(text)
    except InputError as error:
        raise InputError(f"{field}: {error}") from None


def read_numbers(values: Any, count: int, field: str, per: str) -> list[Real]:
    """Read a sequence that must hold one number `per` something."""
    if isinstance(values, str | bytes | dict | set) or not hasattr(values, "__len__"):
        raise InputError(f"{field} must be a list of {count} numbers, not {quoted(values)}")
    length = len(values) if getattr(values, "ndim", 1) else 1
    if length != count or not getattr(values, "ndim", 1):
        raise InputError(f"{field} needs {count} numbers, one per {per}, but has {length}")
    return [read_number(value, f"{field}[{index}]") for index, value in enumerate(values)]


def read_positive(values: object, count: int, field: str) -> list[Real]:
    """Read one positive number per map."""
    entries = read_numbers(values, count, field, "map")
    for index, entry in enumerate(entries):
        if not float(entry) > 1e-100:
            raise InputError(f"{field}[{index}] must be positive, not {entry}")
    return entries


def read_probabilities(values: Any, count: int, field: str) -> list[Real]:
    """Read the weights of a self-similar measure. Decimals may miss 1 by their rounding."""
    weights = read_positive(values, count, field)
    total = sum(weights)
    if are_equal(total, 1):
        return weights
    texts = [number_text(value, field).strip() for value in values]
    places = [len(text.partition(".")[2]) for text in texts if _DECIMAL.fullmatch(text)]
    # One decimal is too coarse to tell rounding from a slip. Long ones may be single precision.
    slack = len(places) * Fraction(1, 2 * 10 ** min(max(places), 7)) if places else 0
    if not (places and max(places) > 1 and abs(total - 1) < slack):
        raise InputError(
            f'{field} must sum to 1, not to {float(total)!r}; write fractions exactly, as in "1/3"'
        )
    return [weight / total for weight in weights]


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


def _is_exact_real(value: Any) -> bool:
    usable = getattr(value, "is_number", False) and value.is_real and not is_rounded(value)
    return bool(usable and math.isfinite(float(value)))


@lru_cache(maxsize=4096)
def _read_text(text: str) -> Real:
    builder = Builder()
    index = parse(text, {}, builder)
    value: Real = builder.rational(index)
    if value is None:
        from fracgen.codegen.expressions.exact import to_sympy

        (value,) = to_sympy(builder.finish([index]), {})
        if not ((rough := value.evalf(20)).is_Number and math.isfinite(float(rough))):
            raise InputError(f"{quoted(text)} is not a finite real number")
        if value.is_Rational:
            value = Fraction(value.p, value.q)
    decimals = (match.replace(".", "").strip("0") for match in _DECIMAL.findall(text))
    if any(len(digits) >= _ROUNDED_DIGITS for digits in decimals):
        return _recognise(float(value))
    return value


def _recognise(value: float) -> Real:
    """The simple fraction, or root of one, that a long decimal stands for; else the float."""
    if not 1e-4 < abs(value) < 1e3:
        return value
    for power in (1, 2):
        fraction = Fraction(value**power).limit_denominator(_MAX_RECOGNISED_DENOMINATOR)
        close = math.isclose(fraction, value**power, rel_tol=power * _RECOGNITION_TOLERANCE)
        if close and abs(fraction.numerator) <= 10 * _MAX_RECOGNISED_DENOMINATOR:
            sign = "-" if value < 0 else ""
            return fraction if power == 1 else _read_text(f"{sign}sqrt({fraction})")
    return value
