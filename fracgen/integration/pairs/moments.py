"""∬ r^a log^n r · p(x) q(y) on every type of a graph.

Splitting writes a type's integrals in terms of its children's. Those of far types come from
rules, and those of the touching ones solve a linear system (Gibbs, Hewett and Major,
arXiv:2303.13141), here with polynomials and with matrices M_i.
"""

import math
from collections.abc import Iterator
from itertools import count, product

import numpy as np

from fracgen.codegen.model.arithmetic import Array
from fracgen.codegen.model.geometry import Geometry
from fracgen.codegen.model.moments import raised
from fracgen.integration.pairs.types import Graph, Types

Powers = list[tuple[float, int]]  # (a, n) for r^a log^n r; each n > 0 comes after n - 1


def exponents_up_to(size: int, degree: int) -> Array:
    rows = [()]
    for _ in range(size):
        rows = [(*row, n) for row in rows for n in range(degree + 1 - sum(row))]  # type: ignore[misc]
    return np.array(sorted(rows, key=sum))


def monomials(points: Array, exponents: Array) -> Array:
    return np.asarray((points[:, None] ** exponents).prod(axis=2))


def radial(distances: Array, powers: Powers) -> Iterator[Array]:
    """The functions at some distances, one after another."""
    logarithms, last, value = (
        np.log(distances) if any(n for _, n in powers) else 0,
        math.nan,
        distances,
    )
    for power, logs in powers:
        if not logs:
            value, last = value * distances if power == last + 1 else distances**power, power
        yield value * logarithms**logs if logs else value


def _compositions(maps: Geometry, exponents: Array) -> Array:
    """Entry (i, a, b) is the coefficient of monomial b in monomial a composed with F_i."""
    places = {tuple(row): index for index, row in enumerate(exponents.tolist())}
    raising = np.zeros((maps.dimension, len(places), len(places)))
    for (row, index), axis in product(places.items(), range(maps.dimension)):
        if (higher := raised(row, axis)) in places:
            raising[axis, index, places[higher]] = 1
    table = np.tile(np.eye(len(places)), (len(maps), 1, 1))
    for row, index in list(places.items())[1:]:
        axis = next(k for k, exponent in enumerate(row) if exponent)
        lower = table[:, places[raised(row, axis, -1)]]
        table[:, index] = (
            np.einsum("ik,kib->ib", maps.linear[:, axis], lower @ raising)
            + maps.shifts[:, axis, None] * lower
        )
    return table


def system_matrix(types: Types, touching: Array, steps: tuple[Array, Array], power: float) -> Array:
    """How the touching types' integrals of r^power depend on each other."""
    total, size = len(touching), steps[0].shape[1]
    places = np.full(len(types.numbers), total)
    places[touching] = np.arange(total)
    matrix, sides = np.zeros((total, total + 1, size, size)), types.sides(touching)[:, None, None]
    for i, ratio in enumerate(types.maps.ratios):
        blocks = np.where(sides, steps[1][i], steps[0][i] * ratio**power)
        matrix[np.arange(total), places[types.children[touching, i]]] += blocks
    return matrix[:, :-1].swapaxes(1, 2).reshape(total * size, -1)


def diverges(matrix: Array) -> bool:
    """Whether the spectral radius is 1 or more, up to rounding."""
    for _ in range(38):
        matrix = matrix @ matrix
        if not 1e-3 < (norm := np.abs(matrix).sum(axis=1).max()) < 1e100:
            return bool(norm > 1)
    return True


class Recursion:
    """A table has the axes (type, power, first measure and monomial, second likewise)."""

    def __init__(
        self, types: Types, graph: Graph, matrices: tuple[Array, Array], steps: tuple[Array, Array]
    ) -> None:
        """`matrices` are each measure's M_i, and `steps` the same on pairs of basis measures."""
        self.types, self.graph, self.matrices, self.steps = types, graph, matrices, steps
        self._inverses: dict[float, Array] = {}

    def complete(self, table: Array, powers: Powers, exponents: Array) -> None:
        """Fill in the near types' entries from the leaves'."""
        maps, touching = self.types.maps, self.graph.touching
        compositions = _compositions(maps, exponents)
        lefts, rights = (
            [np.kron(m, c) for m, c in zip(side, compositions, strict=True)]
            for side in self.matrices
        )
        scalings = np.zeros((len(maps), len(powers), len(powers)))
        for index, (power, logs) in enumerate(powers):
            for n in range(logs + 1):
                scalings[:, index, index - n] = (
                    math.comb(logs, n) * maps.ratios**power * np.log(maps.ratios) ** n
                )

        def from_children(parents: Array) -> Array:
            children, second = self.types.children[parents], self.types.sides(parents)
            total = np.zeros_like(table[parents])
            for i in range(len(maps)):
                total[second] += table[children[second, i]] @ rights[i].T
                moved = np.tensordot(table[children[~second, i]], lefts[i], (2, 1)).swapaxes(2, 3)
                total[~second] += np.tensordot(scalings[i], moved, (1, 1)).swapaxes(0, 1)
            return total

        for layer in self.graph.layers:
            table[layer] = from_children(layer)
        # Only the constant's entries settle slowly, so they are solved for at each step.
        constants = (slice(None), *[slice(None, None, len(exponents))] * 2)
        least, stalled = math.inf, 0
        for step in count():
            change = from_children(touching) - table[touching]
            for index, (power, _) in enumerate(powers):
                own = change[:, index][constants]
                own[...] = (self._inverse(power) @ own.ravel()).reshape(own.shape)
            table[touching] += change
            sizes = [np.abs(part).max(axis=(0, 2, 3)) for part in (change, table[touching])]
            moved = (sizes[0] / sizes[1].clip(1e-300)).max()
            least, stalled = min(least, moved), (stalled + 1) * (not moved < least)
            if (
                moved < 1e-15
                or stalled > 20
                or (len(exponents) == 1 and step >= max(n for _, n in powers))
            ):
                return

    def _inverse(self, power: float) -> Array:
        if power not in self._inverses:
            matrix = system_matrix(self.types, self.graph.touching, self.steps, power)
            self._inverses[power] = np.linalg.inv(np.eye(len(matrix)) - matrix)
        return self._inverses[power]
