"""The matrices of finite elements, whose basis is the splines of a sample set's nodes.

They are assembled on the mesh round the nodes, and then restricted to the splines.
"""

from functools import lru_cache
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from fracgen.arguments import MAX_ARRAY_ENTRIES, check_size
from fracgen.cells.mesh import Mesh
from fracgen.cells.tiers import MAX_EXACT_ENTRIES
from fracgen.codegen.model.arithmetic import Array, Number
from fracgen.codegen.model.geometry import Geometry
from fracgen.codegen.model.moments import Moments, variable_maps
from fracgen.codegen.model.recurrence import Recurrence
from fracgen.splines.sample_set import SampleSet

_patterns: WeakKeyDictionary[Mesh, tuple[Array, Array, Array]] = WeakKeyDictionary()


class _Form(NamedTuple):
    """On leaf c, the entry for corners j and k is rows[c] @ table[:, j, k]."""

    rows: Array
    table: Array


@lru_cache(maxsize=32)
def _products(measure: Recurrence) -> Array:
    """Entry (m, j, k) is ∫ h_j h_k against basis measure m."""
    arithmetic, count, size = (
        measure.arithmetic,
        len(measure.matrices),
        measure.structure.boundary_size,
    )
    nothing = Geometry(arithmetic.zeros(count, 0, 0), arithmetic.zeros(count, 0))
    units = np.eye(size, size - 1, dtype=int)  # the exponents of h_0, h_1, …, and then of 1
    monomials = map(tuple, (units[:, None] + units).reshape(size**2, -1).tolist())
    moments = Moments(variable_maps(nothing, measure, harmonics=True), measure).of(monomials)
    change = arithmetic.identity(size)
    change[-1, :-1] -= 1  # the last is 1 less the others
    return np.asarray(change @ moments.T.reshape(-1, size, size) @ change.T)


def stiffness_matrix(samples: SampleSet) -> Number:
    resistances = samples.mesh.leaves(samples.mesh.resistances(samples.structure))
    form = _Form(1 / resistances[:, None], samples.structure.laplacian[None])
    if samples.arithmetic.exact:
        return _exactly(samples, form)
    matrix = _on_mesh(samples, form)
    if samples.is_whole_mesh:
        return _in_order(samples, matrix)
    # A spline draws no current off the nodes. The entries beside the diagonal all have one sign,
    # so they are accurate, and each row sums to zero.
    beside = sparse.triu(matrix[samples.pins] @ _splines(samples, matrix), 1)
    beside = beside + beside.T
    return sparse.csr_array(beside - sparse.diags_array(beside.sum(axis=1)))


def mass_matrix(samples: SampleSet) -> Number:
    mesh, measure = samples.mesh, samples.measure
    form = _Form(
        mesh.leaves(mesh.carry(samples.weighting.row, measure.matrices)), _products(measure)
    )
    if samples.arithmetic.exact:
        return _exactly(samples, form)
    matrix = _on_mesh(samples, form)
    if samples.is_whole_mesh:
        return _in_order(samples, matrix)
    splines = _splines(samples, matrix)
    matrix = splines.T @ matrix @ splines
    return sparse.csr_array((matrix + matrix.T) / 2)


def _pattern(mesh: Mesh) -> tuple[Array, Array, Array]:
    """A matrix's pointers and columns, and for each entry its place in a list: the pairs of
    distinct corners of each leaf, and then the diagonal. Leaves may share a pair."""
    corners, count = mesh.leaves(mesh.corners), mesh.vertex_count
    ends, own = np.nonzero(~np.eye(corners.shape[1], dtype=bool)), np.arange(count, dtype=np.int32)
    check_size(len(corners) * len(ends[0]) + count, MAX_ARRAY_ENTRIES, "the number of entries")
    rows, columns = (np.concatenate([corners.take(end, axis=1).ravel(), own]) for end in ends)
    places = np.arange(len(rows) + 1, dtype=np.int32)
    by_row = sparse.csc_array((columns, rows, places), shape=(count, len(rows))).tocsr()
    matrix = sparse.csr_array((by_row.indices, by_row.data, by_row.indptr), shape=(count, count))
    matrix.sort_indices()
    return matrix.indptr, matrix.indices, matrix.data


def _on_mesh(samples: SampleSet, form: _Form) -> Number:
    mesh = samples.mesh
    pointers, columns, places = _patterns.get(mesh) or _patterns.setdefault(mesh, _pattern(mesh))
    corners, count = mesh.leaves(mesh.corners), mesh.vertex_count
    beside, entries = ~np.eye(corners.shape[1], dtype=bool), np.empty(len(places))
    np.dot(form.rows, form.table[:, beside].copy(), out=entries[:-count].reshape(len(corners), -1))
    diagonal = np.dot(form.rows, form.table[:, ~beside])
    entries[-count:] = np.bincount(corners.ravel(), diagonal.ravel(), count)
    matrix = sparse.csr_array(
        (entries[places], columns.copy(), pointers.copy()), shape=(count, count)
    )
    matrix.sum_duplicates()
    return matrix


def _in_order(samples: SampleSet, matrix: Number) -> Number:
    is_sorted = (np.diff(samples.pins) == 1).all()
    return matrix if is_sorted else matrix[samples.pins][:, samples.pins]


def _splines(samples: SampleSet, links: Number) -> Number:
    """Column j is node j's spline on the mesh.

    The nodes cut the other vertices into pieces. Nodes that border no common piece have splines
    that do not meet, so one solve serves them all.
    """
    pins, free = samples.pins, np.setdiff1d(np.arange(links.shape[0]), samples.pins)
    links = sparse.csr_array((np.ones(links.nnz), links.indices, links.indptr), shape=links.shape)
    count, pieces = connected_components(links[free][:, free], directed=False)
    members = sparse.csr_array((np.ones(len(free)), (pieces, free)), shape=(count, links.shape[0]))
    borders = sparse.csr_array(members @ links[:, pins])
    widths = np.diff(borders.indptr).astype(np.int64)
    check_size(
        int(widths @ (widths + np.bincount(pieces))),
        MAX_ARRAY_ENTRIES // 4,
        "the number of entries",
        "use fewer points",
    )
    rivals, colours = sparse.csr_array(borders.T @ borders), np.full(len(pins), -1)
    for node in range(len(pins)):
        taken = set(colours[rivals.indices[rivals.indptr[node] : rivals.indptr[node + 1]]].tolist())
        colours[node] = next(colour for colour in range(len(taken) + 1) if colour not in taken)
    support = sparse.coo_array(members.T @ borders)
    values = np.empty(support.nnz)
    for colour in range(colours.max() + 1):
        chosen = colours[support.col] == colour
        values[chosen] = samples.spline_on_mesh(1.0 * (colours == colour))[support.row[chosen]]
    places = (np.append(support.row, pins), np.append(support.col, np.arange(len(pins))))
    return sparse.csr_array(
        (np.append(values, np.ones(len(pins))), places), shape=(links.shape[0], len(pins))
    )


def _exactly(samples: SampleSet, form: _Form) -> Number:
    import sympy

    mesh, field = samples.mesh, samples.arithmetic
    check_size(
        mesh.vertex_count * samples.size,
        MAX_EXACT_ENTRIES,
        "the exact matrix",
        "leave out exact=True",
    )
    corners = mesh.leaves(mesh.corners)
    entries = np.tensordot(form.rows, form.table, 1)
    if samples.is_whole_mesh:
        matrix = field.zeros(samples.size, samples.size)
        np.add.at(matrix, (corners[:, :, None], corners[:, None]), entries)
        matrix = matrix[np.ix_(samples.pins, samples.pins)]
    else:
        splines = np.column_stack(
            [samples.spline_on_mesh(unit) for unit in field.identity(samples.size)]
        )
        loads = field.zeros(*splines.shape)
        np.add.at(loads, corners, entries @ splines[corners])
        matrix = field.product(splines.T, loads)
    places = list(zip(*np.nonzero(matrix != 0), strict=True))
    return sympy.SparseMatrix(
        *matrix.shape, {(int(i), int(j)): field.publish(matrix[i, j]) for i, j in places}
    )
