"""Show derived tables as text, JSON or LaTeX."""

import json
import re
from collections.abc import Iterator, Mapping
from typing import Any

import sympy

Contents = Mapping[str, tuple[str, Any]]  # name -> (caption, table)

_MAX_LATEX_COLUMNS = 12
_MAX_LATEX_ROWS = 30
_MAX_LATEX_WIDTH = 90  # characters; wider entries are listed one per line
_SYMBOLS = {
    "weights": r"\mu",
    "gluing": r"\mathrm{gluing}",
    "resistances": "r",
    "conductances": "c",
    "extension_matrices": "A",
    "interior_energy": "X",
    "interior_green": "G",
    "green_stencil": "g_{V_0}",
    "gram": "I",
    "biharmonic": "f_{1k}",
    "energy_matrices": "M",
    "energy_integrals": r"\left(\int h_i \, d\nu_{jk}\right)",
}


def _matrices(table: Any) -> Iterator[tuple[int | None, sympy.Matrix]]:
    """A table as matrices, each with its index if the table has several."""
    if isinstance(table, sympy.MatrixBase):
        yield None, table
    elif isinstance(table[0], sympy.MatrixBase):
        yield from enumerate(table)
    else:
        yield None, sympy.Matrix([table])


def tables_as_text(contents: Contents) -> str:
    blocks = []
    for name, (caption, table) in contents.items():
        lines = [f"{name}: {caption.replace('``', '')}"]
        for index, matrix in _matrices(table):
            rows = [[str(entry) for entry in row] for row in matrix.tolist()]
            widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
            lines += [] if index is None else [f"  i = {index}"]
            lines += ["    " + "  ".join(map(str.rjust, row, widths)) for row in rows]
        blocks.append("\n".join(lines))
    return "\n\n".join(blocks)


def tables_as_json(name: str, exact: bool, contents: Contents) -> str:
    """Every number is a string, so that none loses digits."""

    def plain(value: Any) -> Any:
        value = value.tolist() if isinstance(value, sympy.MatrixBase) else value
        return [plain(entry) for entry in value] if isinstance(value, list | tuple) else str(value)

    tables = {key: plain(table) for key, (_, table) in contents.items()}
    return json.dumps({"name": name, "exact": exact, **tables}, indent=2)


def _equations(contents: Contents) -> Iterator[str]:
    for name, (_, table) in contents.items():
        for index, matrix in _matrices(table):
            symbol = _SYMBOLS[name] + ("" if index is None else f"_{{{index}}}")
            yield from _matrix_equations(symbol, matrix)


def _matrix_equations(symbol: str, matrix: sympy.Matrix) -> Iterator[str]:
    """One equation if the matrix fits a page, and else one per entry that is not zero."""
    width = sum(max(len(str(entry)) for entry in matrix.col(k)) for k in range(matrix.cols))
    if (
        matrix.cols <= _MAX_LATEX_COLUMNS
        and matrix.rows <= _MAX_LATEX_ROWS
        and width <= _MAX_LATEX_WIDTH
    ):
        rows = (" & ".join(map(sympy.latex, row)) for row in matrix.tolist())
        yield symbol + r" &= \begin{pmatrix} " + r" \\[2pt] ".join(rows) + r" \end{pmatrix}"
        return
    for (row, column), entry in sorted(matrix.todok().items()):
        place = column if matrix.rows == 1 else f"{row},{column}"
        yield f"{symbol}({place}) &= {sympy.latex(entry)}"


def tables_as_latex(contents: Contents) -> str:
    return "\\begin{align*}\n" + " \\\\\n".join(_equations(contents)) + "\n\\end{align*}"


def tables_as_latex_document(name: str, contents: Contents) -> str:
    title = re.sub(r"[^A-Za-z0-9 .-]", " ", name)  # a name must never become a command
    lines = [
        r"\documentclass{article}",
        r"\usepackage{amsmath}",
        rf"\setcounter{{MaxMatrixCols}}{{{_MAX_LATEX_COLUMNS}}}",
        r"\begin{document}",
        rf"\section*{{Tables of {title}}}",
        "Where a matrix is listed entry by entry, the entries left out are zero.",
        *(rf"\begin{{align*}} {equation} \end{{align*}}" for equation in _equations(contents)),
        r"\end{document}",
    ]
    return "\n".join(lines)
