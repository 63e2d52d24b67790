"""Enclose the resistance radius R = min over centres z of max over x of R(z, x).

The resistances between the vertices of a mesh bound those between all points. The cells
that could hold a better centre, or a farther point, are split until the bounds meet.
"""

from functools import lru_cache

import numpy as np

from fracgen.cells.mesh import Mesh
from fracgen.codegen.model.arithmetic import Array
from fracgen.codegen.model.structure import Structure
from fracgen.results import Enclosure

_WIDTH = 1e-9
_ROUNDING = 1e-12
_CENTRE_VERTICES = 1300  # past this many, only the upper bound is improved
_MAX_VERTICES = 2000
_SPLITS_PER_ROUND = 12


@lru_cache(maxsize=32)
def resistance_radius(structure: Structure) -> Enclosure:
    words: list[tuple[int, ...]] = [()]
    while True:
        mesh = Mesh.splitting(structure, words)
        green = mesh.green_matrix()
        between = np.add.outer(green.diagonal(), green.diagonal()) - 2 * green
        corners = mesh.leaves(mesh.corners)
        farthest = _farthest(structure, between, corners, mesh.leaves(mesh.resistances(structure)))
        # A point of a cell is nearer to z than its nearest corner by half its diameter at most.
        diameters = between[corners[:, :, None], corners[:, None]].max(axis=(1, 2))
        to_boundary = between[: structure.boundary_size].mean(axis=0)
        nearest = np.maximum(
            between[corners].min(axis=1).max(axis=1), to_boundary[corners].min(axis=1)
        )
        as_centre = nearest - diameters / 2
        lower, upper = max(as_centre.min(), between.max() / 2), farthest.max(axis=1).min()
        reaches = between.max(axis=1)
        best = int(np.argmax(reaches <= reaches.min() * (1 + _ROUNDING)))  # the first of equals
        excesses = [farthest[best] - reaches[best]]
        if mesh.vertex_count < _CENTRE_VERTICES:
            excesses.append(reaches[best] - as_centre)
        chosen = {
            int(cell)
            for excess in excesses
            for cell in np.argsort(-excess, kind="stable")[:_SPLITS_PER_ROUND]
            if excess[cell] > max(excess.max() / 2, _WIDTH * upper / 2)
        }
        if not chosen or mesh.vertex_count > _MAX_VERTICES or mesh.depth > 150:
            return Enclosure(float(lower) * (1 - _ROUNDING), float(upper) * (1 + _ROUNDING))
        leaves = mesh.words()[0]
        words += [leaves[cell] for cell in sorted(chosen)]


def _farthest(structure: Structure, between: Array, corners: Array, resistances: Array) -> Array:
    """Entry (z, c) bounds the resistance from the vertex z to any point of the leaf c."""
    to_corners = between[:, corners.T]
    # The resistance from any point to V0, summed over the levels that Theorem 4.3 gives.
    inward = structure.interior_green.diagonal().max() / (1 - structure.resistances.max())
    bounds = to_corners.max(axis=1) + resistances * inward
    # The triangle inequality through a corner, with ever better bounds for the corners of K.
    size = structure.boundary_size
    for _ in range(60):
        reach = bounds[:size].max(axis=1)[:, None] * resistances
        bounds[:size] = np.minimum(bounds[:size], (to_corners[:size] + reach).min(axis=1))
    return np.asarray(np.minimum(bounds, (to_corners + reach).min(axis=1)))
