"""Read the numbers in a table's cells, as programs, spreadsheets and people write them."""

import math
import re
from collections.abc import Iterable, Sequence
from fractions import Fraction

import numpy as np

from fracgen.codegen.driver import read_number
from fracgen.codegen.errors import InputError, quoted
from fracgen.codegen.model.arithmetic import Array
from fracgen.codegen.model.numbers import Real

_UNSIGNED = r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]{1,3})?"
_DECIMAL = re.compile(rf"[-+]?{_UNSIGNED}")
_COMPLEX = re.compile(rf"([-+]?{_UNSIGNED}(?=[-+]))?\+?([-+]?(?:{_UNSIGNED})?)\*?(?:[ijIJ]|im)")
_FRACTION = re.compile(r"[-+]?[0-9]+/0*[1-9][0-9]*")
_NUMERIC = re.compile(r"[-+]?[.,' ]*[0-9][0-9.,' ]*(?:[eE][-+]?[0-9]+)?")
_GROUPED = re.compile(r"[-+]?[1-9][0-9]{0,2}([.,' ])[0-9]{3}(?:\1[0-9]{3})*")
# Fortran writes D for E, and no letter at all before an exponent of three digits.
_FORTRAN = re.compile(
    r"([-+]?[0-9]*\.?[0-9]+\.?)(?:[dDqQ]([-+]?[0-9]+)|(?<=[0-9]{4})([-+][0-9]{3}))"
)
_MISSING = re.compile(r"[-+]?(nan|n/?a|inf(inity)?|null|none|#.*|\*+)", re.IGNORECASE)
_OPENS_AS_A_NUMBER = re.compile(r"[-+(.,$€£<>~ ]*([0-9]|sqrt\(|pi\b)|[-+]$")
_DIGITS = re.compile(r"[-+]?([0-9]*)\.?([0-9]*)(?:[eEdD]([-+]?[0-9]{1,3}))?")
_DATE = re.compile(r"[0-9]{4}-[0-9]{2}-[0-9]{2}")


def looks_numeric(cell: str) -> bool:
    """Whether a cell is a number, or says that one is missing."""
    patterns = (_NUMERIC, _FRACTION, _FORTRAN, _MISSING)
    is_complex = _COMPLEX.fullmatch(cell.strip("()")) and len(cell) > 2
    return bool(is_complex) or any(pattern.fullmatch(cell) for pattern in patterns)


def is_note(cell: str) -> bool:
    """Whether a cell could not be meant as a value."""
    return bool(_DATE.match(cell)) or not (looks_numeric(cell) or _OPENS_AS_A_NUMBER.match(cell))


def decimal_mark(cells: Iterable[tuple[int, str]], separator: str) -> str:
    """Find the file's decimal mark from the numbers that can be read in only one way."""
    certain: dict[str, tuple[int, str]] = {}
    doubtful: dict[str, tuple[int, str]] = {}
    for line, cell in cells:
        marks = [character for character in cell if character in ".,"]
        if marks and _NUMERIC.fullmatch(cell):
            if not _GROUPED.fullmatch(cell):
                certain.setdefault(marks[-1], (line, cell))
            elif len(marks) > 1:
                certain.setdefault("." if marks[0] == "," else ",", (line, cell))
            else:
                doubtful.setdefault(marks[0], (line, cell))
    if len(certain) == 2:
        first, second = (
            f"line {line} has {quoted(cell)}" for line, cell in sorted(certain.values())
        )
        raise InputError(f"the file mixes decimal points and commas: {first}, and {second}")
    if certain:
        return next(iter(certain))
    usual = "," if separator == ";" else "."
    for mark, (line, cell) in doubtful.items():
        if mark != usual:
            raise InputError(
                f"line {line}: in {quoted(cell)}, {mark!r} may mark decimals or thousands; "
                "say which the decimal mark is, with --decimal point or --decimal comma "
                "(decimal= in Python)"
            )
    return usual


def read_cell(cell: str, mark: str, field: str, exact: bool) -> Real:
    """A decimal, a fraction, a complex number, or a constant formula such as sqrt(3)/2."""
    if not exact and mark == "." and _DECIMAL.fullmatch(cell) and math.isfinite(float(cell)):
        return float(cell)
    if not cell:
        raise InputError(f"{field} is empty")
    text = cell
    if fortran := _FORTRAN.fullmatch(cell):
        text = f"{fortran[1]}e{fortran[2] or fortran[3]}"
        return read_cell(text, ".", field, exact)
    if parts := _COMPLEX.fullmatch(re.sub(r"[() ]", "", cell[:1000]).replace(mark, ".")):
        height = parts[2] + "1" * (parts[2] in ("", "+", "-"))
        real, imaginary = (read_cell(part, ".", field, exact) for part in (parts[1] or "0", height))
        return joined(real, imaginary, exact)
    if _NUMERIC.fullmatch(cell):
        whole, *rest = cell.split(mark)
        if grouped := _GROUPED.fullmatch(whole):
            whole = whole.replace(grouped[1], "")
        text = ".".join([whole, *rest])
        if not _DECIMAL.fullmatch(text) or "." in whole or len(text) > 1000:
            raise InputError(
                f"{field} is not a number with the decimal mark {mark!r}: {quoted(cell)}"
            )
    elif re.search(r"[0-9]-[0-9]|/.*/[0-9]+$", cell) and not re.search("[a-z]", cell):
        raise InputError(f"{field} looks like a date: {quoted(cell)}; format the column as text")
    elif cell.startswith("(") and looks_numeric(cell.strip("()")):
        raise InputError(f"{field} may be negative or not: {quoted(cell)}; use a minus sign")
    elif not _FRACTION.fullmatch(cell):
        try:
            return read_number(cell.lower(), field)
        except InputError:
            raise InputError(f"{field} is not a finite number: {quoted(cell)}") from None
    try:
        number = Fraction(text)
        rounded = float(number)
    except (ValueError, OverflowError):
        raise InputError(f"{field} is too large: {quoted(cell)}") from None
    # A long decimal was rounded by a computer, and must not pass for an exact number.
    return rounded if "/" not in text and len(text.strip("+-0.")) > 14 else number


def joined(real: Real, imaginary: Real, exact: bool) -> Real:
    """A complex number from its parts."""
    if not imaginary:
        return real
    if not exact:
        return complex(real, imaginary)
    from sympy import I

    from fracgen.integrands.exact import exact_value

    return exact_value(real, "") + exact_value(imaginary, "") * I


def rounding_errors(cells: Sequence[str], numbers: Array, mark: str) -> Array:
    """How far each number may be from the true one, if all were written in the same format."""
    decimals, digits = -300, 1
    for cell in set(cells):
        if found := _DIGITS.fullmatch(cell.replace(mark, ".")):
            decimals = max(decimals, len(found[2]) - int(found[3] or 0))
            digits = max(digits, len((found[1] + found[2]).lstrip("0")))
        else:
            decimals = digits = 17
    leading = np.floor(np.log10(np.abs(numbers) + 1e-300))
    errors = 0.5 * 10.0 ** np.maximum(-min(decimals, 300), leading + 1 - digits)
    return np.asarray(errors + np.abs(numbers) * 2.0**-23)  # they may have been single precision
