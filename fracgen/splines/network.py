"""The resistor network of a mesh, with some vertices pinned, solved from the leaves up.

Elimination only ever adds positive numbers, so floats keep their relative accuracy however
much the cells' sizes differ. The work is linear in the number of cells.
"""

from collections.abc import Iterator
from functools import lru_cache
from itertools import combinations
from typing import NamedTuple

import numpy as np

from fracgen.cells.mesh import Mesh
from fracgen.codegen.errors import InputError
from fracgen.codegen.model.arithmetic import EPSILON, FLOATS, Array, Number
from fracgen.codegen.model.structure import Structure

_LEAST_RESISTANCE = 1e-140


class _Order(NamedTuple):
    """An order of elimination within one cell. `slots[u, v]` numbers the edges that arise."""

    pivots: list[tuple[int, Array]]  # each vertex, with its neighbours at that time
    slots: Array


class _Pivot(NamedTuple):
    """One vertex eliminated in many cells: its value is load × inverse + shares · neighbours."""

    vertices: Array
    neighbours: Array
    shares: Array
    inverse: Array


@lru_cache(maxsize=64)
def _order(cliques: tuple[tuple[int, ...], ...], kept: int) -> _Order:
    """Eliminate all but the first `kept` vertices, each time one with the fewest neighbours."""
    size = max(map(max, cliques)) + 1
    linked = np.zeros((size, size), dtype=bool)
    for clique in (*cliques, range(kept)):
        linked[np.ix_(clique, clique)] = True
    remaining, pivots = np.ones(size, dtype=bool), []
    for _ in range(size - kept):
        degrees = np.where(remaining, linked[:, remaining].sum(axis=1), size + 1)
        vertex = kept + int(degrees[kept:].argmin())
        remaining[vertex] = False
        neighbours = np.flatnonzero(linked[vertex] & remaining)
        linked[np.ix_(neighbours, neighbours)] = True
        pivots.append((vertex, neighbours))
    slots = np.zeros((size, size), dtype=int)
    slots[np.triu(linked, 1)] = np.arange(np.triu(linked, 1).sum())
    return _Order(pivots, slots + slots.T)


class Edges:
    """The conductances between the corners of some cells."""

    def __init__(self, structure: Structure, corners: Array, resistances: Array) -> None:
        self._structure, self._corners, self._resistances = structure, corners, resistances

    def __iter__(self) -> Iterator[tuple[Array, Array, Array]]:
        for j, k in combinations(range(self._structure.boundary_size), 2):
            if (conductance := self._structure.conductances[j, k]) != 0:
                yield self._corners[:, j], self._corners[:, k], conductance / self._resistances

    def inflow(self, values: Array) -> Array:
        """Σ c_xy (value at y - value at x), for each vertex x."""
        total = self._structure.arithmetic.zeros(len(values)).astype(values.dtype, copy=False)
        for tails, heads, conductances in self:
            currents = conductances * (values[heads] - values[tails])
            np.add.at(total, tails, currents)
            np.subtract.at(total, heads, currents)
        return total

    def energy(self, first: Array, second: Array) -> Number:
        """The bilinear energy of two functions on the vertices."""
        total = self._structure.arithmetic.number(0)
        for tails, heads, conductances in self:
            steps = first[heads] - first[tails]
            if first.dtype != object:
                # Across a tiny resistance, a step of a few ulps is rounding, not energy.
                steps = steps * (np.abs(steps) > 8 * EPSILON * np.abs(first[tails]))
            total += (conductances * steps * (second[heads] - second[tails])).sum()
        return total


class Network:
    """Solves Dirichlet problems on a mesh. Boundary points that are not pinned are free."""

    def __init__(self, structure: Structure, mesh: Mesh, pins: Array) -> None:
        self._arithmetic = arithmetic = structure.arithmetic
        self._free = np.ones(mesh.vertex_count, dtype=bool)
        self._free[pins] = False
        self._pivots: list[_Pivot] = []
        resistances = mesh.resistances(structure)
        if arithmetic is FLOATS and resistances[-1].min() < _LEAST_RESISTANCE:
            raise InputError("the points lie too deep for floats; use exact=True")
        self.edges = Edges(structure, mesh.leaves(mesh.corners), mesh.leaves(resistances))

        size, pairs = structure.boundary_size, structure.pairs
        cells = tuple(map(tuple, structure.cells.tolist()))
        below: tuple[Array, ...] = ()
        for level in reversed(range(mesh.depth + 1)):
            # Every cell is first taken for a leaf; the split ones are then condensed.
            links = structure.conductances[pairs][:, None] / resistances[level]
            grounds = arithmetic.zeros(size, links.shape[1])
            if level < mesh.depth:
                split = mesh.splits[level]
                links[:, split], grounds[:, split] = self._condense(
                    cells, size, mesh.inner[level], *below
                )
            below = (links, grounds)
        self._condense((tuple(range(size)),), 0, mesh.corners[0], *below)

    def _condense(
        self,
        cliques: tuple[tuple[int, ...], ...],
        kept: int,
        vertices: Array,
        links: Array,
        grounds: Array,
    ) -> tuple[Array, Array]:
        """Join the children of some cells, and eliminate all but the cells' corners.

        `links` are the conductances between a child's corners, and `grounds` those from
        each corner to the pinned vertices inside it.
        """
        pivots, slots = _order(cliques, kept)
        zeros, one = self._arithmetic.zeros, self._arithmetic.number(1)
        edges, ground = zeros(slots.max() + 1, len(vertices)), zeros(len(slots), len(vertices))
        for child, clique in enumerate(map(np.array, cliques)):
            edges[_slots_among(slots, clique)] += links[:, child :: len(cliques)]
            ground[clique] += grounds[:, child :: len(cliques)]
        for vertex, neighbours in pivots:
            free, spokes = self._free[vertices[:, vertex]], edges[slots[vertex, neighbours]]
            total = np.where(free, ground[vertex] + spokes.sum(axis=0), one)
            inverse = np.where(free, one / total, 0 * one)
            shares = spokes * inverse
            ground[neighbours] += spokes * np.where(free, ground[vertex] * inverse, one)
            first, second = np.triu_indices(len(neighbours), 1)
            edges[_slots_among(slots, neighbours)] += shares[first] * spokes[second]
            self._pivots.append(
                _Pivot(vertices[:, vertex], vertices.T[neighbours], shares, inverse)
            )
        return edges[_slots_among(slots, np.arange(kept))], ground[:kept]

    def _reduced(self, loads: Array) -> Array:
        loads = loads.copy()
        for vertices, neighbours, shares, _ in self._pivots:
            np.add.at(loads, neighbours.ravel(), (shares * loads[vertices]).ravel())
        return loads

    def solve(self, loads: Array) -> Array:
        """The function that is 0 at the pins, and draws the given currents elsewhere."""
        values = self._reduced(loads)
        for vertices, neighbours, shares, inverse in reversed(self._pivots):
            drawn = (shares * values[neighbours]).sum(axis=0)
            values[vertices] = values[vertices] * inverse + drawn
        return values

    def dissipation(self, loads: Array) -> Number:
        """The energy of `solve(loads)`, as a sum of squares."""
        reduced = self._reduced(loads)
        return sum((reduced[pivot.vertices] ** 2 * pivot.inverse).sum() for pivot in self._pivots)

    def extend(self, pins: Array, values: Array) -> Array:
        """The function that takes these values at the pins, and is harmonic elsewhere."""
        pinned = self._arithmetic.zeros(len(self._free))
        pinned[pins] = values
        return np.asarray(pinned + self.solve(self.edges.inflow(pinned)))


def _slots_among(slots: Array, vertices: Array) -> Array:
    first, second = np.triu_indices(len(vertices), 1)
    return np.asarray(slots[vertices[first], vertices[second]])
