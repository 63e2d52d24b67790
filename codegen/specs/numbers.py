"""Read one real number as a user wrote it, keeping track of whether it is exact."""

import math
import re
from fractions import Fraction
from functools import lru_cache
from typing import Any

from fracgen.codegen.errors import InputError, quoted
from fracgen.codegen.expressions.parser import parse
from fracgen.codegen.model.numbers import Real, are_equal, is_rounded, is_sympy, number_text
from fracgen.codegen.model.program import Builder

MAX_LENGTH = 1000
_ROUNDED_DIGITS = 14  # a decimal this long was pasted from a computer, not meant exactly
_RECOGNITION_TOLERANCE = 4e-15
_MAX_RECOGNISED_DENOMINATOR = 10_000
_DECIMAL = re.compile(r"[0-9]*\.[0-9]+")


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
