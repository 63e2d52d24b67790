"""Read Fractint's .ifs files.

An entry is `name { ... }`, with the numbers `a b c d e f p` for each map
(x, y) -> (ax + by + e, cx + dy + f) of weight p. With `(3D)` after its name, a map has nine
entries of a matrix, row by row, three of a shift, and a weight. A comment begins with `;`.
"""

import re
from pathlib import Path

from fracgen.codegen.errors import InputError, quoted, unknown_name
from fracgen.codegen.model.source import Source
from fracgen.codegen.specs.files import read_text
from fracgen.codegen.specs.source import MAX_BYTES, make_source

_NUMBER = re.compile(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?")


def read_fractint(path: Path, wanted: str | None) -> Source:
    """The entry of this name, or the only one."""
    text = re.sub(r";.*", "", read_text(path, MAX_BYTES))
    try:
        entries = _entries(text)
        chosen = [entry for entry in entries if wanted in (None, entry[0])] or [
            entry for entry in entries if entry[0].casefold() == str(wanted).casefold()
        ]
        if wanted is not None and not chosen:
            raise unknown_name("entry", wanted, (entry[0] for entry in entries))
        if not chosen:
            raise InputError("there is no entry of the form name { numbers }")
        if len(chosen) > 1:
            names = quoted(", ".join(entry[0] for entry in chosen), 300)
            raise InputError(f"there are several entries ({names}); name one, as in {path}:NAME")
        return _source(*chosen[0])
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _entries(text: str) -> list[tuple[str, int, int, str]]:
    """Each entry's name, dimension, first line and body."""
    entries, line = [], 1
    *parts, rest = text.split("}")
    if "{" in rest:
        raise InputError(f"line {text[: text.rindex('{')].count(chr(10)) + 1}: '{{' is not closed")
    for part in parts:
        head, brace, body = part.partition("{")
        title = head.strip().rpartition("\n")[2]
        name = re.sub(r"(?i)\(3d\)", "", title).strip()
        if not brace:
            raise InputError(f"line {line + part.count(chr(10))}: '}}' closes no entry")
        if name.lower() != "comment":
            entries.append((name, 3 if name != title.strip() else 2, line + head.count("\n"), body))
        line += part.count("\n")
    return entries


def _source(name: str, dimension: int, first_line: int, body: str) -> Source:
    numbers, width = [], dimension * (dimension + 1) + 1
    for line, text in enumerate(body.split("\n"), first_line):
        for word in text.replace(",", " ").replace("\u2212", "-").split():
            if not _NUMBER.fullmatch(word):
                raise InputError(f"line {line}: {quoted(word)} is not a number")
            numbers.append(word)
    rows = [len(text.replace(",", " ").split()) for text in body.split("\n") if text.strip()]
    is_other_width = len(rows) > 1 and len({*rows}) == 1 and rows[0] % width and rows[0] > 5
    if len(numbers) % width or is_other_width:
        raise InputError(
            f"line {first_line}: each map of {quoted(name)} needs {width} numbers, the last its "
            "weight; in space it needs 13, and (3D) after the name"
        )
    maps, size = [], dimension**2
    for start in range(0, len(numbers), width):
        row = numbers[start : start + width]
        matrix = [row[at : at + dimension] for at in range(0, size, dimension)]
        maps.append({"matrix": matrix, "shift": row[size:-1]})
    return make_source({"maps": maps, "measure": numbers[width - 1 :: width]}, name)
