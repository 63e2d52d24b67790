"""Split a text table into cells, and read its numbers, as spreadsheets and people write them."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterable
from fractions import Fraction
from typing import NamedTuple

from fracgen.codegen.errors import InputError, quoted
from fracgen.codegen.specs.numbers import Real, read_number

_SEPARATORS = ("\t", ";", "|", ",")
_MAX_LINE = 1_000_000
# A row that opens with a spreadsheet's error, such as #DIV/0! or #N/A, is no comment.
_COMMENT = re.compile(r"\s*#(?!(?:[^\s,;|]+[!?]|N/?[A-Z]|#+)\s*[\t,;|].*[0-9])")
_DECIMAL = re.compile(r"[-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]{1,3})?")
_FRACTION = re.compile(r"[-+]?[0-9]+/0*[1-9][0-9]*")
_NUMERIC = re.compile(r"[-+]?[0-9.,' ]*[0-9][0-9.,' ]*(?:[eE][-+]?[0-9]+)?")
_GROUPED = re.compile(r"[-+]?[1-9][0-9]{0,2}([.,' ])[0-9]{3}(?:\1[0-9]{3})*")
_TYPOGRAPHY = str.maketrans("\u2212\u2013\u202f\u2009\u2019", "--  '", "\u200b\ufeff")


class Row(NamedTuple):
    line: int
    cells: list[str]


def split_rows(text: str) -> tuple[list[Row], str]:
    """The rows that are neither empty nor comments, and the separator."""
    lines = [
        "" if _COMMENT.match(line) else line for line in text.translate(_TYPOGRAPHY).split("\n")
    ]
    for number, line in enumerate(lines, 1):
        if len(line) > _MAX_LINE:
            raise InputError(f"line {number} is longer than the limit of {_MAX_LINE:,} characters")
    if declared := re.fullmatch(r'"?sep=([\t;|,])"?[\t;|, ]*', lines[0], re.IGNORECASE):
        lines[0] = ""
    separator = declared[1] if declared else _separator([line for line in lines if line.strip()])
    if separator == " ":
        # Spaces also stand inside addresses, so close those up first.
        lines = [
            re.sub(r"(?i)(?<=\d)\s+(?=[fq]_?\{?\d)", "", line).replace("\t", " ").strip()
            for line in lines
        ]
    reader = csv.reader(io.StringIO("\n".join(lines)), delimiter=separator, skipinitialspace=True)
    try:
        rows = [Row(reader.line_num, [cell.strip() for cell in cells]) for cells in reader]
    except csv.Error as error:
        raise InputError(f"line {reader.line_num}: {error}; check its quotes") from None
    return [row for row in rows if any(row.cells)], separator


def _separator(lines: list[str]) -> str:
    """The first separator that most lines have outside quotes. Commas may be decimal marks."""
    bare = [re.sub(r'"[^"]*"', "", line).strip(" ") for line in lines[-200:]]
    counts = Counter(mark for line in bare for mark in _SEPARATORS if mark in line.rstrip("\t"))
    return next(
        (mark for mark in _SEPARATORS if 2 * counts[mark] > len(bare)),
        max(counts, key=counts.__getitem__, default=" "),
    )


def looks_numeric(cell: str) -> bool:
    return bool(_NUMERIC.fullmatch(cell) or _FRACTION.fullmatch(cell))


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
                "say which the decimal mark is, with --decimal point or --decimal comma"
            )
    return usual


def read_cell(cell: str, mark: str, field: str) -> Real:
    """A decimal, a fraction, or a constant formula such as sqrt(3)/2."""
    if not cell:
        raise InputError(f"{field} is empty")
    text = cell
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
