"""Turn a file of samples into a rule and its values."""

from functools import partial
from pathlib import Path

import numpy as np

from fracgen.arguments import MAX_LEVEL
from fracgen.cells.addresses import Addresses
from fracgen.cells.points import locate, locate_rounded
from fracgen.cells.tiers import listed
from fracgen.codegen.errors import InputError, unknown_name, warn
from fracgen.codegen.model.arithmetic import Array
from fracgen.codegen.model.numbers import Real
from fracgen.files.cells import decimal_mark, joined, read_cell, rounding_errors
from fracgen.files.columns import Columns, find_columns
from fracgen.files.table import read_table
from fracgen.integrands.values import read_values
from fracgen.measures import Weighting
from fracgen.rules.choice import choose_nodes
from fracgen.rules.nodes import Nodes

_MARKS = {"point": ".", "comma": ",", ".": ".", ",": ","}
_SAVED_DIGITS = 1e-6  # a spreadsheet may keep no more of a file's own weights


def read_samples(
    path: Path,
    measure: Weighting,
    column: str | None,
    decimal: str | None,
    weights: str | None,
    exact: bool,
) -> tuple[Nodes, Array]:
    if decimal is not None and decimal not in tuple(_MARKS):
        raise unknown_name("decimal", decimal, _MARKS)
    table, axes = read_table(path), [f"x{axis}" for axis in range(measure.kernel.dimension)]
    try:
        columns = find_columns(table, axes, None if column is None else str(column))
        if weights is not None:
            columns.places.pop("weight", None)
        numeric = (cell for r in columns.places if r != "address" for cell in columns.cells(r))
        mark = _MARKS[decimal] if decimal else decimal_mark(numeric, table.separator)
        reader = _Reader(columns, axes, mark, measure, exact)
        values = reader.values()
        return reader.nodes(weights or "natural"), values
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


class _Reader:
    def __init__(
        self, columns: Columns, axes: list[str], mark: str, measure: Weighting, exact: bool
    ) -> None:
        self.columns, self.axes, self.mark = columns, axes, mark
        self.measure, self.kernel, self.exact = measure, measure.kernel, exact
        self.count = len(columns.rows)

    def label(self, index: int) -> str:
        return f"line {self.columns.rows[index].line}"

    def numbers(self, role: str) -> list[Real]:
        name = f"{'coordinate' if role in self.axes else 'the'} {self.columns.names[role]}"
        numbers = []
        for line, cell in self.columns.cells(role):
            numbers.append(read_cell(cell, self.mark, f"line {line}: {name}", self.exact))
            if role != "value" and complex(numbers[-1]).imag:
                raise InputError(f"line {line}: {name} must be real")
        return numbers

    def values(self) -> Array:
        values = self.numbers("value")
        if "imag" in self.columns.places:
            values = [
                joined(*z, self.exact) for z in zip(values, self.numbers("imag"), strict=True)
            ]
        return read_values(values, self.count, self.exact)

    def nodes(self, weights: str) -> Nodes:
        places = self.columns.places
        addresses = (
            [cell for _, cell in self.columns.cells("address")] if "address" in places else []
        )
        saved = self.numbers("weight") if "weight" in places else None
        given = [self.numbers(axis) for axis in self.axes] if places.keys() >= {*self.axes} else []
        coordinates = np.array(given, dtype=float).T
        is_listed = bool(addresses) or not self.kernel.boundary_size
        if given and saved and is_listed and not any(addresses):
            return self.listed(given, saved)
        where: dict[str, object]
        if given and not any(addresses):
            where = {"points": self.located(coordinates)}
        else:
            where = {"points": addresses} if addresses else {"level": self.whole_level()}

        def with_weights(weights: object) -> Nodes:
            options = {"weights": weights, "exact": self.exact, "label": self.label}
            return choose_nodes(self.measure, **where, **options)  # type: ignore[arg-type]

        nodes = with_weights(weights)
        if given and any(addresses):
            self.check_agreement(nodes, coordinates)
        if saved is None:
            return nodes
        floats, natural = np.array(saved, dtype=float), nodes.weights.astype(float)
        if np.abs(floats - natural).sum() <= _SAVED_DIGITS * np.abs(natural).sum():
            return nodes
        try:
            return with_weights(saved if self.exact else floats)
        except InputError as error:
            raise InputError(
                f"{error}; give the rule's --measure, or --weights natural to ignore them"
            ) from None

    def whole_level(self) -> int:
        sizes = map(self.kernel.structure.vertices_up_to, range(MAX_LEVEL))
        level, size = next((m, size) for m, size in enumerate(sizes) if size >= self.count)
        if size != self.count:
            raise InputError(
                f"there are {self.count:,} values with no addresses or coordinates, but no V_m has "
                f"that many points (V_{level} has {size:,})"
            )
        warn(f"the values are taken to be those on V_{level}, in the order of vertices({level})")
        return level

    def located(self, coordinates: Array) -> list[object]:
        found = locate(self.kernel, coordinates)
        if None in found:
            cells = [cell for axis in self.axes for _, cell in self.columns.cells(axis)]
            errors = np.linalg.norm(rounding_errors(cells, coordinates, self.mark), axis=1)
            strict, found = found, locate_rounded(self.kernel, coordinates, errors)
        if None in found:
            index = max(range(self.count), key=lambda i: (found[i] is None, strict[i] is None))
            raise InputError(
                f"{self.label(index)}: the point {tuple(coordinates[index].tolist())} is not a "
                "vertex of the fractal; give its address, or its coordinates to more digits"
            )
        addresses = Addresses.of([address for address in found if address])
        gap = np.abs(addresses.coordinates(self.kernel).T - coordinates).max()
        if gap > 1e-12 * np.abs(self.kernel.tables.vertices).max():
            level = addresses.lengths.max()
            warn(f"the coordinates are rounded; they are taken for vertices of V_{level}")
        return list(addresses.texts())

    def check_agreement(self, nodes: Nodes, coordinates: Array) -> None:
        addresses = nodes.samples.addresses
        true = addresses.coordinates(self.kernel).T
        gaps = np.abs(true - coordinates).max(axis=1)
        for index in np.flatnonzero(gaps > 0.01 * np.abs(self.kernel.tables.vertices).max())[:1]:
            raise InputError(
                f"{self.label(index)}: {addresses.texts()[index]} lies at {true[index].tolist()}, "
                "not at the coordinates given; is the file for this fractal?"
            )

    def listed(self, coordinates: list[list[Real]], saved: list[Real]) -> Nodes:
        """A saved rule whose nodes are no vertices, and so have no addresses."""
        weights, mass = np.array(saved, dtype=float), self.measure.mass
        if abs(weights.sum() - mass) > _SAVED_DIGITS * np.abs(weights).sum():
            raise InputError(
                f"the weights sum to {weights.sum()}, not to the measure's mass, {mass}; "
                "restore any missing rows, or give the rule's --measure"
            )
        weighting = self.measure.exactly() if self.exact else self.measure
        points, weights = (read_values(a, self.count, self.exact) for a in (coordinates, saved))
        unknown = np.full((self.kernel.boundary_size, self.count), np.nan)
        tier = listed(weighting, np.concatenate([points, unknown]), weights)
        return Nodes(weighting, "listed weights", self.count, partial(list, [tier]))
