"""Find out what each column of a table holds."""

import re
from typing import NamedTuple

from fracgen.cells.addresses import ADDRESS
from fracgen.codegen.errors import InputError, quoted, unknown_name, warn
from fracgen.files.cells import is_note, looks_numeric
from fracgen.files.table import Row, Table

_PLACE = "pos|position|coord|coordinate"
_AXIS = re.compile(f"(?:{_PLACE})?([xyz])(?:{_PLACE}|[cmk]m)?")
_UNNAMED = re.compile(r"[vx]?[0-9]+|f[0-9]|col(umn)?[0-9]+")
_ROLES = {
    **dict.fromkeys(("address", "addresses", "point", "vertex", "node"), "address"),
    **dict.fromkeys(("value", "values", "f"), "value"),
    **dict.fromkeys(("weight", "weights"), "weight"),
    **dict.fromkeys(("", "index", "id", "row", "unnamed0"), "index"),
    **{"re": "real", "im": "imag", "imaginary": "imag"},
}
_CHOOSE = "with --column (column= in Python)"


class Columns(NamedTuple):
    """The rows of data, and for each role the index of its column and the file's name for it."""

    rows: list[Row]
    places: dict[str, int]
    names: dict[str, str]

    def cells(self, role: str) -> list[tuple[int, str]]:
        place = self.places[role]
        return [(line, row[place] if place < len(row) else "") for line, row in self.rows]


def find_columns(table: Table, axes: list[str], column: str | None) -> Columns:
    """The roles are "address", each axis, "weight", "value", and "imag" for its other part."""
    headings, rows = _split_off_headings(table, axes)
    if not rows:
        raise InputError(
            "there are no samples; each row needs an address or coordinates, and a value"
        )
    if column is not None and not headings.cells:
        raise InputError("choosing a column needs a row of headings, such as address,value")
    names = headings.cells
    if _has_row_names(names, rows, table.separator):
        names = ["", *names]
    roles = _roles(names, rows, axes) if names else _by_position(rows[0].cells, axes)
    width = _width(names) if names else len(roles)
    for line, cells in rows:
        if _width(cells) > width and not is_note(next(filter(None, cells[width:])).lstrip("#")):
            raise InputError(
                f"line {line} has {_width(cells)} fields where {width} are expected; give every "
                "column a heading, and with decimal commas, separate the fields by semicolons"
            )
    known = ["address", *axes, "weight", "value", "imag"]
    try:
        if names:
            roles = _with_value(names, roles, rows, known, column)
        for role in known:
            if roles.count(role) > 1:
                twins = (name for name, own in zip(names, roles, strict=True) if own == role)
                raise InputError(f"the columns {' and '.join(map(quoted, twins))} mean the same")
        if "address" not in roles and f"x{len(axes)}" in roles:
            raise InputError(f"the file has more coordinates than the fractal's {len(axes)}")
    except InputError as error:
        raise InputError(f"line {headings.line}: {error}") from None
    places = {role: roles.index(role) for role in known if role in roles}
    return Columns(rows, places, {r: (names and names[at]) or r for r, at in places.items()})


def _name(cell: str) -> str:
    """A heading without its case, spacing and unit."""
    return re.sub(r"[(\[].*|[\s_:*.\"-]", "", cell.casefold())


def _role(cell: str) -> str:
    axis = _AXIS.fullmatch(_name(cell))
    return f"x{'xyz'.index(axis[1])}" if axis else _ROLES.get(_name(cell), _name(cell))


def _width(cells: list[str]) -> int:
    return max(index for index, cell in enumerate(cells) if cell) + 1


def _names_points(cells: list[str], axes: list[str]) -> bool:
    roles = set(map(_role, cells))
    return ("address" in roles or roles >= {*axes}) and sum(map(bool, cells)) > 1


def _is_data(cells: list[str], least_numbers: int) -> bool:
    filled = list(filter(None, cells))
    return bool(ADDRESS.match(filled[0])) or sum(map(looks_numeric, filled)) >= least_numbers


def _split_off_headings(table: Table, axes: list[str]) -> tuple[Row, list[Row]]:
    """The headings, which may be empty, and the rows of data. Titles above them are skipped."""
    rows = table.rows
    at = next((i for i, row in enumerate(rows[:1000]) if _names_points(row.cells, axes)), None)
    if at is not None:
        for line, cells in rows[:at]:
            if _is_data(cells, max(len(axes), 2)):
                raise InputError(f"line {line} holds data, but comes before the headings")
        data = [row for row in rows[at + 1 :] if row.cells != rows[at].cells]
        if (
            len(data) > 1
            and not re.search("[0-9]", "".join(data[0].cells))
            and not _is_data(data[0].cells, 1)
        ):
            warn(f"line {data.pop(0).line} holds no number, so it is taken for units")
        return rows[at], data
    at = next((i for i, row in enumerate(rows) if _is_data(row.cells, 1)), len(rows))
    titles, rows = rows[:at], rows[at:]
    if not rows:
        return Row(0, []), []
    if len(rows) > 1 and _numbers_its_columns(rows):
        if rows[0].cells[0]:
            warn(f"line {rows[0].line} only numbers the columns, so it is taken for headings")
        return rows[0], rows[1:]
    width = _width(rows[0].cells)
    for line, text in reversed(table.comments):
        words = re.sub(r"^\w+( \w+)?\s*[:=]|[(\[][^)\]]*[)\]]", "", text)
        cells = [cell.strip() for cell in re.split(r"[,;|\t]", words)]
        cells = cells if len(cells) > 1 else words.split()
        if line < rows[0].line and len(cells) == width and _could_head(cells, axes):
            return Row(line, cells), rows
        named = [role for role in map(_role, re.findall(r"\w+", words)) if role in axes]
        if line < rows[0].line and len(named) == len({*named}) == len(axes) and named != axes:
            raise InputError(f"line {line} reorders the coordinates; give it one name per column")
    if titles and 0 <= width - _width(titles[-1].cells) <= 1:
        cells = titles[-1].cells
        if _width(cells) == width or _has_row_names(cells, rows, table.separator):
            return titles[-1], rows
    return Row(0, []), rows


def _could_head(cells: list[str], axes: list[str]) -> bool:
    return _names_points(cells, axes) or "value" in map(_role, cells)


def _numbers_its_columns(rows: list[Row]) -> bool:
    """pandas heads unnamed columns 0, 1, ..., but writes its floats with a point."""
    first, *_ = cells = rows[0].cells
    numbered = cells[not first :]
    if numbered != list(map(str, range(len(numbered)))):
        return False
    if not first:
        return bool(rows[1].cells[0])
    is_float = all("." in row.cells[-1] for row in rows[1:])
    return is_float and (len(cells) > 1 and all(not r.cells[0].isdigit() for r in rows[1:]))


def _has_row_names(names: list[str], rows: list[Row], separator: str) -> bool:
    """R's write.table gives the column of row names no heading."""
    if not names or any(len(row.cells) != len(names) + 1 for row in rows):
        return False
    if _role(names[0]) == "index":
        return False
    labels = [row.cells[0] for row in rows]
    if all(map(ADDRESS.match, labels)):
        return "address" not in map(_role, names) and not names[0].isdigit()
    are_counts = all(label.isdecimal() and label[0] != "0" for label in labels)
    # With commas between the fields, a decimal comma also makes one too many.
    is_sure = separator != "," or labels == [str(n + 1) for n in range(max(len(rows), 3))]
    return are_counts and is_sure and len({*labels}) == len(labels) and bool(rows[0].cells[-1])


def _by_position(cells: list[str], axes: list[str]) -> list[str]:
    """Without headings, a row is an address, coordinates or nothing, and then a value."""
    first = next(index for index, cell in enumerate(cells) if cell)
    points = ["address"] if ADDRESS.match(cells[first]) else axes * (_width(cells) > first + 1)
    return ["index"] * first + [*points, "value"]


def _roles(names: list[str], rows: list[Row], axes: list[str]) -> list[str]:
    roles, cells = list(map(_role, names)), [*rows[0].cells, *[""] * len(names)]
    if "address" in roles and {*roles} >= {*axes} and cells[roles.index("address")].isdecimal():
        roles[roles.index("address")] = "index"  # a mesh's own number for the node
    if "address" in roles or {*roles} >= {*axes}:
        return roles
    for index in range(len(roles)):
        if ADDRESS.match(cells[index]):
            return [*roles[:index], "address", *roles[index + 1 :]]
    free = [i for i, role in enumerate(roles) if role not in ("index", "value", "weight")]
    free = [index for index in free if not is_note(cells[index])]
    if len(free) + ("value" in roles) <= 1 + ({*roles} >= {"real", "imag"}):
        return roles
    if len(free) + ("value" in roles) != len(axes) + 1 or any(
        roles[i] in axes and not _UNNAMED.fullmatch(_name(names[i])) for i in free
    ):
        raise InputError(
            f"the headings {quoted(', '.join(names))} do not say where the samples lie; head a "
            "column 'address', or the coordinates x, y, z or x0, x1, ..."
        )
    if len(axes) > 1 and not all(_UNNAMED.fullmatch(_name(names[index])) for index in free):
        taken = ", ".join(quoted(names[index]) for index in free[: len(axes)])
        warn(f"the columns {taken} are taken for the coordinates, in that order")
    for index, role in zip(free, [*axes, "other"], strict=False):
        roles[index] = role
    return roles


def _with_value(
    names: list[str], roles: list[str], rows: list[Row], known: list[str], column: str | None
) -> list[str]:
    if column is not None:
        chosen = [i for i, name in enumerate(names) if name == column]
        chosen = chosen or [i for i, name in enumerate(names) if _name(name) == _name(column)]
        if not chosen:
            raise unknown_name("column", column, filter(None, names))
        others = ["other" if role in ("value", "imag") else role for role in roles]
        return ["value" if index in chosen else role for index, role in enumerate(others)]
    if "value" not in roles and {*roles} >= {"real", "imag"}:
        return ["value" if role == "real" else role for role in roles]
    roles = ["other" if role == "imag" else role for role in roles]
    if "value" in roles:
        return roles
    chosen = [i for i, role in enumerate(roles) if names[i] and role not in known]
    if len(chosen) > 1:
        chosen = [
            index
            for index in chosen
            if roles[index] != "index"
            and not all(is_note(cell) for _, cells in rows for cell in cells[index : index + 1])
        ]
    if len(chosen) != 1:
        choice = ", ".join(names[index] for index in chosen)
        advice = f"choose one of {quoted(choice)} {_CHOOSE}" if chosen else "add one headed 'value'"
        raise InputError(f"there is no single column of values; {advice}")
    return ["value" if index in chosen else role for index, role in enumerate(roles)]
