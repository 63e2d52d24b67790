"""Read measured values at vertices from a CSV file."""

import re
from itertools import dropwhile
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from fracgen.codegen.algebra.arithmetic import Array
from fracgen.codegen.errors import InputError, quoted, unknown_name
from fracgen.codegen.files import read_text
from fracgen.codegen.specs.numbers import Real
from fracgen.files.table import Row, decimal_mark, looks_numeric, read_cell, split_rows

MAX_BYTES = 1_000_000_000

_ADDRESS = re.compile(r"[fq][\s_{]*[0-9\u2080-\u2089]", re.IGNORECASE)
_ROLES = {
    **dict.fromkeys(("address", "addresses", "point", "vertex", "node"), "address"),
    **dict.fromkeys(("value", "values", "f"), "value"),
    **dict.fromkeys(("weight", "weights"), "weight"),
    **{"x": "x0", "y": "x1", "z": "x2"},
}


class Samples(NamedTuple):
    """`points` is None for a saved rule whose nodes have no addresses."""

    lines: list[int]
    points: list[Any] | None
    coordinates: Array | None  # if the file has them as well as addresses
    values: list[Real]
    weights: list[Real] | None

    def label(self, index: int) -> str:
        return f"line {self.lines[index]}"


def read_samples(
    path: Path, dimension: int, column: str | None, decimal: str | None, use_weights: bool
) -> Samples:
    text = read_text(path, MAX_BYTES)
    try:
        return parse_samples(text, dimension, column, decimal, use_weights)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def parse_samples(
    text: str,
    dimension: int,
    column: str | None = None,
    decimal: str | None = None,
    use_weights: bool = True,
) -> Samples:
    rows, separator = split_rows(text)
    axes = [f"x{axis}" for axis in range(dimension)]
    columns, rows = _find_columns(rows, axes, column)
    if not rows:
        raise InputError(
            "there are no samples; each row needs an address or coordinates, and a value"
        )
    if not use_weights:
        columns.pop("weight", None)

    def cells(role: str) -> list[tuple[int, str]]:
        return [
            (line, row[columns[role]] if columns[role] < len(row) else "") for line, row in rows
        ]

    numeric = [cell for role in columns if role != "address" for cell in cells(role)]
    mark = {"point": ".", "comma": ","}[decimal] if decimal else decimal_mark(numeric, separator)

    def numbers(role: str) -> list[Real]:
        name = f"the {role}" if role not in axes else f"coordinate {role}"
        return [read_cell(cell, mark, f"line {line}: {name}") for line, cell in cells(role)]

    lines, values = [row.line for row in rows], numbers("value")
    weights = numbers("weight") if "weight" in columns else None
    coordinates = None
    if columns.keys() >= {*axes}:
        coordinates = np.array([numbers(axis) for axis in axes], dtype=float).T
    addresses = [cell for _, cell in cells("address")] if "address" in columns else []
    if any(addresses) or coordinates is None:
        return Samples(lines, addresses, coordinates, values, weights)
    has_no_vertices = addresses and weights
    return Samples(lines, None if has_no_vertices else coordinates.tolist(), None, values, weights)


def _name(cell: str) -> str:
    """A heading without its case, spacing and unit."""
    return re.sub(r"[(\[].*|[\s_:*]", "", cell.casefold())


def _find_columns(
    rows: list[Row], axes: list[str], column: str | None
) -> tuple[dict[str, int], list[Row]]:
    """The index of each role's column, and the rows of data. Titles above them are skipped."""
    headings = next((index for index, row in enumerate(rows) if _has_points(row.cells, axes)), None)
    if headings is None:
        columns, width, data = _without_headings(rows, axes, column)
    else:
        for line, cells in rows[:headings]:
            if _is_data(cells, len(axes)):
                raise InputError(f"line {line} holds data, but comes before the headings")
        names = rows[headings].cells
        data = [row for row in rows[headings + 1 :] if row.cells != names]
        columns, width = _from_headings(rows[headings], axes, column), _width(names)
    for line, cells in data:
        if _width(cells) > width:
            raise InputError(
                f"line {line} has {_width(cells)} fields where {width} are expected; give every "
                "column a heading, and with decimal commas, separate the fields by semicolons"
            )
    return columns, data


def _width(cells: list[str]) -> int:
    return max(index for index, cell in enumerate(cells) if cell) + 1


def _roles(cells: list[str]) -> list[str]:
    return [_ROLES.get(_name(cell), _name(cell)) for cell in cells]


def _has_points(cells: list[str], axes: list[str]) -> bool:
    roles = set(_roles(cells))
    return ("address" in roles or roles >= {*axes}) and sum(map(bool, cells)) > 1


def _is_data(cells: list[str], dimension: int) -> bool:
    filled = [cell for cell in cells if cell]
    is_address = _ADDRESS.match(filled[0]) and re.search(r"(?i)q[\s_{]*\d+\}?$", filled[0])
    return bool(is_address) or sum(map(looks_numeric, filled)) >= max(dimension, 2)


def _from_headings(headings: Row, axes: list[str], column: str | None) -> dict[str, int]:
    roles = _roles(headings.cells)
    if column is not None:
        if _name(column) not in map(_name, headings.cells):
            raise unknown_name("column", column, filter(None, headings.cells))
        roles = [
            "value" if _name(c) == _name(column) else role.replace("value", "")
            for c, role in zip(headings.cells, roles, strict=True)
        ]
    known = ["address", *axes, "weight", "value"]
    if "value" not in roles:
        others = [index for index, role in enumerate(roles) if role and role not in known]
        if len(others) != 1:
            choice = ", ".join(headings.cells[index] for index in others)
            advice = (
                f"choose one of {quoted(choice)} with --column"
                if others
                else "add one headed 'value'"
            )
            raise InputError(f"line {headings.line}: there is no single column of values; {advice}")
        roles[others[0]] = "value"
    for role in known:
        if roles.count(role) > 1:
            raise InputError(
                f"line {headings.line}: more than one column holds the {role}; rename one"
            )
    if "address" not in roles and f"x{len(axes)}" in roles:
        raise InputError(
            f"line {headings.line}: the file has more coordinates than the fractal's {len(axes)}"
        )
    return {role: roles.index(role) for role in known if role in roles}


def _without_headings(
    rows: list[Row], axes: list[str], column: str | None
) -> tuple[dict[str, int], int, list[Row]]:
    """The columns are then an address or the coordinates, and a value."""
    if column is not None:
        raise InputError("--column needs a row of headings, such as address,value")

    def is_title(row: Row) -> bool:
        return not (any(map(looks_numeric, row.cells)) or _is_data(row.cells, len(axes)))

    rows = list(dropwhile(is_title, rows))
    if not rows:
        return {}, 0, []
    first = next(index for index, cell in enumerate(rows[0].cells) if cell)
    roles = ["address", "value"] if _ADDRESS.match(rows[0].cells[first]) else [*axes, "value"]
    return {role: first + index for index, role in enumerate(roles)}, first + len(roles), rows
