"""Find how the cells of level 1 are glued: which points F_i q_n coincide."""

from collections.abc import Iterator

import numpy as np

from fracgen.codegen.derive.overlap import check_cells_meet_in_junctions
from fracgen.codegen.errors import InputError
from fracgen.codegen.model.arithmetic import Array
from fracgen.codegen.model.geometry import reachable
from fracgen.codegen.model.numbers import are_equal, is_rounded
from fracgen.codegen.specs.spec import Spec, to_floats

MAX_CORNERS = 16_384  # maps times boundary points
_NEAR = 0.02  # a gap below this share of a cell's size is taken for a typing error
_ADVICE = 'write numbers exactly, as in "1/3" or "sqrt(3)/2", or with 16 digits'


def glue(spec: Spec) -> Array:
    """Number the points of V1, and return the table whose entry (i, n) is that of F_i q_n.

    V0 comes first, then the other points in the order in which they appear.
    """
    size, count = len(spec.boundary), len(spec.maps)
    if size * count > MAX_CORNERS:
        raise InputError(f"maps times boundary points is past the limit of {MAX_CORNERS:,}")
    for index, values in enumerate(np.linalg.svd(spec.geometry.linear, compute_uv=False)):
        if values[-1] <= 1e-9:
            raise InputError(f"maps[{index}] is not invertible, which a spec with a boundary needs")
    boundary = to_floats(spec.boundary)
    points = np.concatenate([boundary, *spec.geometry.images(boundary)])
    earliest = _earliest_copies(spec, points)
    labels = np.unique(earliest, return_inverse=True)[1]
    cells = labels[size:].reshape(count, size)
    for index in np.setdiff1d(np.arange(size), cells):
        raise InputError(
            f"boundary[{index}] is not the image of a boundary point under any map, but V0 must "
            f"lie in V1; check the maps, and {_ADVICE}"
        )
    check_cells_meet_in_junctions(spec.geometry, cells, points[np.unique(earliest)])
    _check_connected(cells)
    return cells


def _earliest_copies(spec: Spec, points: Array) -> Array:
    """For each point, the first point that equals it. Floats propose, SymPy confirms."""
    size = len(spec.boundary)
    exact = [*spec.boundary, *(f(q) for f in spec.maps for q in spec.boundary)]
    rounded = any(map(is_rounded, {entry for point in exact for entry in point}))
    scale = float(np.abs(points).max())
    diameter = float(np.linalg.norm(points[:size, None] - points[:size], axis=2).max())
    near = _NEAR * diameter * float(spec.geometry.ratios.min())
    earliest = np.arange(len(points))
    for later, earlier in _close_pairs(points, max(near, 1e-12 * scale)):
        gap = float(np.linalg.norm(points[later] - points[earlier]))
        pairs = zip(exact[later], exact[earlier], strict=True)
        same = gap <= 1e-12 * scale and (
            rounded or all(a == b or are_equal(a, b, scale) for a, b in pairs)
        )
        if later // size == earlier // size:
            if same:
                raise InputError(f"boundary[{earlier % size}] and [{later % size}] are one point")
        elif same:
            earliest[later] = min(earliest[later], earliest[earlier])
        elif not _explained_by_neighbour(points, earlier, later, size, 1e-12 * scale):
            raise InputError(
                f"maps: the cells nearly touch, but {_name(earlier, size)} and "
                f"{_name(later, size)} are {gap:.1e} apart; {_ADVICE}"
            )
    return earliest


def _explained_by_neighbour(points: Array, first: int, second: int, size: int, tiny: float) -> bool:
    """Whether two points are close only because two corners of one cell are."""
    cells = points.reshape(-1, size, points.shape[1])
    for own, other in ((first, second), (second, first)):
        siblings = np.delete(cells[own // size], own % size, axis=0)
        if (np.linalg.norm(siblings - points[other], axis=1) <= tiny).any():
            return True
    return False


def _close_pairs(points: Array, distance: float) -> Iterator[tuple[int, int]]:
    centred = points - points.mean(axis=0)
    squares = (centred**2).sum(axis=1)
    slack = 1e-14 * squares.max()
    for start in range(0, len(points), 512):
        rows = slice(start, start + 512)
        gaps = squares[rows, None] + squares - 2 * centred[rows] @ centred.T
        for row, earlier in np.argwhere(gaps <= distance**2 + slack).tolist():
            if earlier < start + row:
                yield start + row, earlier


def _name(index: int, size: int) -> str:
    cell, corner = divmod(index, size)
    return f"F{cell - 1} q{corner}" if cell else f"boundary[{corner}]"


def _check_connected(cells: Array) -> None:
    incidence = np.zeros((len(cells), cells.max() + 1))
    np.put_along_axis(incidence, cells, 1, axis=1)
    apart = np.flatnonzero(~reachable(incidence @ incidence.T > 0)[0])
    if apart.size:
        raise InputError(
            f"maps: the network is disconnected, since no chain of cells joins maps[0] to "
            f"maps[{apart[0]}]. If the cells should touch, {_ADVICE}; if not, leave out boundary"
        )
