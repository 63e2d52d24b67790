"""A block of nodes repeated on cells. Every rule is a list of these tiers."""

import math
from collections.abc import Sequence
from functools import partial
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from fracgen.arguments import MAX_ARRAY_ENTRIES, check_size
from fracgen.cells.addresses import Addresses
from fracgen.codegen.errors import InputError
from fracgen.codegen.model.arithmetic import FLOATS, Arithmetic, Array
from fracgen.codegen.model.recurrence import children
from fracgen.kernels.space import Depths, Layout, Space, for_kernel
from fracgen.kernels.walk import Walk
from fracgen.measures import Weighting, named_measure
from fracgen.running.schedule import over_cells

MAX_EXACT_ENTRIES = 2_000_000


class Tier(NamedTuple):
    """A block of nodes, repeated in every cell that lies `depths` levels down.

    The block is vertices, or else has a row for each coordinate and harmonic function. On a
    cell, the weights are the cell's row of the measure times `weights`.
    """

    measure: Weighting
    depths: Depths
    block: Addresses | Array
    weights: Array

    @property
    def size(self) -> int:
        return self.measure.space.cell_count(self.depths) * int(self.weights.shape[1])

    def features(self, harmonics: bool) -> Array:
        """The block's coordinates, and its harmonic functions if wanted: one row each."""
        space = self.measure.space
        if not isinstance(self.block, Addresses):
            if harmonics and len(self.block) < space.dimension + space.boundary_size:
                raise InputError("harmonic functions have no values at the nodes of this rule")
            return self.block[: None if harmonics else space.dimension]
        kernel = self.measure.kernel
        values = [self.block.harmonics(kernel.structure)] if harmonics else []
        return np.concatenate([self.block.coordinates(kernel), *values])

    def folded(self, limit: int, harmonics: bool) -> "Tier":
        """The same nodes, with the last levels moved into a block of at most `limit`."""
        outer, inner = self.measure.space.fold(self.weights.shape[1], self.depths, limit)
        block = list_features([self._replace(depths=inner)], harmonics)
        return Tier(self.measure, outer, block, self._block_weights(inner))

    def weighted_sums(self, values: Array) -> list[float]:
        """Terms that add up to Σ weight × value, found with no array of all the weights."""
        space = self.measure.space
        outer, inner = space.fold(self.weights.size, self.depths)
        layout = Layout(measures=self.measure.recurrences)
        walk = space.walk(layout, self.measure.row, outer, weights=self._block_weights(inner))
        cells = values.reshape(walk.count, -1)
        return over_cells(partial(_weigh, walk, cells), *cells.shape)

    def _block_weights(self, depths: Depths) -> Array:
        layout = Layout(measures=self.measure.recurrences)
        return self.measure.space.spread(layout, np.eye(len(self.weights)), depths, self.weights)


def listed(measure: Weighting, block: Addresses | Array, weights: Array) -> Tier:
    """Any nodes, with the weights that they have on the whole fractal."""
    return Tier(named_measure(measure.kernel), (0,), block, weights[None])


def cartesian(blocks: Sequence[Array]) -> Array:
    """Each choice of one column from every block, with the last block's changing fastest."""
    choices = np.indices([block.shape[1] for block in blocks], sparse=True)
    rows = [row[chosen] for block, chosen in zip(blocks, choices, strict=True) for row in block]
    return np.stack(np.broadcast_arrays(*rows)).reshape(len(rows), -1)


def _weigh(walk: Walk, cells: Array, start: int, stop: int) -> float:
    return walk.weigh(cells[start:stop].ravel(), start, stop)[0]


def _starts(tiers: Sequence[Tier]) -> list[int]:
    return [0, *accumulate(tier.size for tier in tiers)]


def allocate(arithmetic: Arithmetic, rows: int, size: int, what: str) -> Array:
    limit = MAX_ARRAY_ENTRIES if arithmetic is FLOATS else MAX_EXACT_ENTRIES
    check_size(rows * size, limit, f"the number of {what}")
    return np.empty((rows, size)) if arithmetic is FLOATS else arithmetic.zeros(rows, size)


def fill(
    space: Space,
    layout: Layout,
    roots: Array,
    depths: Depths,
    table: Array,
    out: Array,
    offsets: Array,
) -> None:
    """`Space.spread_into`, or for exact numbers the same recursion on the derived matrices."""
    if out.dtype != object:
        space.spread_into(out, offsets, layout, roots, depths, table)
        return
    (measure,), states = layout.measures, roots
    for _ in range(*depths):
        states = children(states, measure.green_steps if layout.green else measure.matrices)
    values = (states @ table).reshape(len(roots), -1)
    out[offsets[:, None] + np.arange(values.shape[1])] = values


def list_features(tiers: Sequence[Tier], harmonics: bool) -> Array:
    """The coordinates, and the harmonic functions if wanted, at every node: one row each."""
    space, starts = tiers[0].measure.space, _starts(tiers)
    size, corners = space.dimension, space.boundary_size * harmonics
    out = allocate(FLOATS, size + corners, starts[-1], "coordinates")
    for tier, start in zip(tiers, starts, strict=False):
        block, offsets = tier.features(harmonics), start + np.arange(len(out)) * starts[-1]
        if not any(tier.depths):
            out[:, start : start + tier.size] = block
            continue
        affine = np.insert(block[:size], size, 1, axis=0)
        spread = partial(space.spread_into, out.reshape(-1))
        spread(offsets[:size], Layout(coordinates=1), np.eye(size, size + 1), tier.depths, affine)
        if corners:
            spread(offsets[size:], Layout(harmonics=1), np.eye(corners), tier.depths, block[size:])
    return out


def list_weights(tiers: Sequence[Tier]) -> Array:
    starts = _starts(tiers)
    (out,) = allocate(tiers[0].measure.arithmetic, 1, starts[-1], "weights")
    for (measure, depths, _, table), start in zip(tiers, starts, strict=False):
        layout = Layout(measures=measure.recurrences)
        fill(measure.space, layout, measure.row[None], depths, table, out, np.array([start]))
    return np.asarray(out)


def weighted_sum(tiers: Sequence[Tier], values: Array) -> float:
    """Σ weight × value, for real values at all the nodes."""
    parts = np.split(for_kernel(values), _starts(tiers)[1:-1])
    terms = [t for tier, part in zip(tiers, parts, strict=True) for t in tier.weighted_sums(part)]
    return math.fsum(terms) if all(map(math.isfinite, terms)) else math.nan


def vertex_tiers(measure: Weighting, level: int, base: Array | None = None) -> list[Tier]:
    """V_level, with the rule `base` on V1 repeated in each cell of level - 1 (Corollary 4.3c).

    By default the weights are the natural ones. V0 comes first, then the junctions of the cells
    of level 0, 1, and so on. So each node stands once, and V_m is a prefix of V_(m+1).
    """
    recurrence = measure.recurrence
    size, (boundary, junctions) = (
        recurrence.structure.boundary_size,
        Addresses.of_v1(recurrence.structure),
    )
    tables = [recurrence.loads if base is None else base] if level else [recurrence.integrals]
    while len(tables) < level:
        tables.insert(0, recurrence.on_v1(tables[0][:, :size]))
    layers = (Tier(measure, (d,), junctions, tables[d][:, size:]) for d in range(level))
    return [Tier(measure, (0,), boundary, tables[0][:, :size]), *layers]
