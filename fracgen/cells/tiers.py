"""Arrays over V_m, filled by the kernel one layer at a time.

Layer l lists the junctions of the cells of level l, cell by cell. V_m is V0 followed by
the layers 0 to m - 1, which is why V_m is a prefix of V_(m+1).
"""

import math
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from fracgen.arguments import MAX_ARRAY_ENTRIES, check_size
from fracgen.codegen.model.arithmetic import FLOATS, Array
from fracgen.codegen.model.recurrence import Recurrence, children
from fracgen.kernels.kernel import Kernel, Layout
from fracgen.running.schedule import over_cells

MAX_EXACT_ENTRIES = 2_000_000


def allocate(recurrence: Recurrence, rows: int, level: int) -> Array:
    """Room for some functions on V_level."""
    arithmetic, size = recurrence.arithmetic, recurrence.structure.vertices_up_to(level)
    limit = MAX_ARRAY_ENTRIES if arithmetic is FLOATS else MAX_EXACT_ENTRIES
    check_size(rows * size, limit, f"the number of values at level {level}")
    return np.empty((rows, size)) if arithmetic is FLOATS else arithmetic.zeros(rows, size)


def fill(
    kernel: Kernel,
    layout: Layout,
    roots: Array,
    depth: int,
    table: Array,
    out: Array,
    offsets: Array,
) -> None:
    """`Kernel.spread_into`, or for exact numbers the same recursion on the derived matrices."""
    if out.dtype != object:
        kernel.spread_into(out, offsets, layout, roots, depth, table)
        return
    assert layout.measure is not None
    steps = layout.measure.green_steps if layout.green else layout.measure.matrices
    states = roots
    for _ in range(depth):
        states = children(states, steps)
    values = (states @ table).reshape(len(roots), -1)
    out[offsets[:, None] + np.arange(values.shape[1])] = values


def vertex_features(kernel: Kernel, level: int, harmonics: bool = True) -> Array:
    """The coordinates, and the harmonic functions if wanted, on V_level: one row each."""
    structure, dimension = kernel.structure, kernel.dimension
    size = structure.boundary_size
    out = allocate(kernel.own_measure, dimension + size * harmonics, level)
    out[:, :size] = kernel.v1_features[: len(out), :size]
    for layer in range(level):
        start = structure.vertices_up_to(layer)
        fill_features(kernel, kernel.v1_features[:, size:], layer, out, start)
    return out


def fill_features(kernel: Kernel, features: Array, depth: int, out: Array, start: int) -> None:
    """Write the images of some nodes in every cell of a level, from column `start` on."""
    dimension, offsets = kernel.dimension, start + np.arange(len(out)) * out.shape[1]
    affine = np.concatenate([features[:dimension], np.ones((1, features.shape[1]))])
    roots, flat = np.eye(dimension, dimension + 1), out.reshape(-1)
    kernel.spread_into(flat, offsets[:dimension], Layout(coordinates=1), roots, depth, affine)
    if len(out) > dimension:
        roots, table = np.eye(kernel.boundary_size), features[dimension:]
        kernel.spread_into(flat, offsets[dimension:], Layout(harmonics=1), roots, depth, table)


def layer_weights(measure: Recurrence, base: Array, level: int) -> tuple[Array, list[Array]]:
    """Repeat the rule `base` on V1 in every cell of level - 1 (Corollary 4.3c).

    Return the weights on V0, and for each layer those on a cell's junctions.
    """
    size = measure.structure.boundary_size
    if level == 0:
        return measure.integrals, []
    tables = [base]
    while len(tables) < level:
        tables.append(measure.on_v1(tables[-1][:, :size]))
    return tables[-1][:, :size], [table[:, size:] for table in reversed(tables)]


def vertex_weights(
    kernel: Kernel, measure: Recurrence, rows: Array, boundary: Array, layers: Sequence[Array]
) -> Array:
    """The weights on V_m that `layer_weights` describes, for each of some measures' rows."""
    structure = measure.structure
    out = allocate(measure, len(rows), len(layers))
    out[:, : structure.boundary_size] = rows @ boundary
    for layer, table in enumerate(layers):
        offsets = structure.vertices_up_to(layer) + np.arange(len(rows)) * out.shape[1]
        fill(kernel, Layout(measure=measure), rows, layer, table, out.reshape(-1), offsets)
    return out


def weighted_sum(
    kernel: Kernel,
    measure: Recurrence,
    row: Array,
    boundary: Array,
    layers: Sequence[Array],
    values: Any,
) -> float:
    """Σ weight × value over V_m, without an array of weights."""
    structure, layout = kernel.structure, Layout(measure=measure)
    terms = [float(row @ boundary @ values[: structure.boundary_size])]
    for layer, table in enumerate(layers):
        folded = kernel.block_depth(table.size, layer)
        block = kernel.spread(layout, np.eye(len(row)), folded, table)
        walk = kernel.walk(layout, row, layer - folded, weights=block)
        part = values[structure.vertices_up_to(layer) : structure.vertices_up_to(layer + 1)]
        cells = part.reshape(walk.count, -1)
        terms += over_cells(partial(_weigh, walk, cells), *cells.shape)
    return math.fsum(terms) if all(map(math.isfinite, terms)) else math.nan


def _weigh(walk: Any, cells: Array, start: int, stop: int) -> float:
    return float(walk.weigh(cells[start:stop].ravel(), start, stop)[0])
