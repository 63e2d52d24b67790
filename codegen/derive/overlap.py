"""Check the p.c.f. condition: two cells meet only in images of boundary points."""

import numpy as np

from fracgen.codegen.errors import InputError
from fracgen.codegen.model.arithmetic import Array
from fracgen.codegen.model.geometry import Geometry

_CONTACT = 1e-9  # cells closer than this, relative to the fractal, count as touching
_AROUND_JUNCTION = 1e-2  # contact within this share of a cell belongs to its junction
_BEAM = 600  # the closest pairs of subcells that are followed
_MAX_STEPS = 2000


def check_cells_meet_in_junctions(geometry: Geometry, cells: Array, vertices: Array) -> None:
    """Raise an error that names two cells which touch away from their common vertices."""
    centre, radius = geometry.ball
    centres, radii = geometry.images(centre[None])[:, 0], geometry.ratios * radius
    distances = np.linalg.norm(centres[:, None] - centres, axis=2)
    close = np.triu(distances <= radii[:, None] + radii + _CONTACT * radius, 1)
    # When no map turns or flips, the fixed points span the hull of the fractal.
    scalings = geometry.linear[:, :1, :1].clip(0) * np.eye(geometry.dimension)
    hulls = geometry.images(geometry.fixed_points) if (geometry.linear == scalings).all() else None
    for first, second in np.argwhere(close).tolist():
        junctions = vertices[np.intersect1d(cells[first], cells[second])]
        if hulls is not None and _separated(hulls[first], hulls[second], junctions, radius):
            continue
        point = _contact(geometry, first, second, junctions)
        if point is not None:
            raise InputError(
                f"the cells of maps[{first}] and maps[{second}] overlap or share more than "
                f"boundary points, near {np.round(point, 6).tolist()}, so this is not a p.c.f. "
                "fractal with that boundary. Add the missing boundary points, or leave out "
                "boundary to integrate without a harmonic structure"
            )


def _separated(first: Array, second: Array, junctions: Array, radius: float) -> bool:
    """Whether a plane parts two hulls, touching the first in one junction at most."""
    direction = second.mean(axis=0) - first.mean(axis=0)
    tiny = _CONTACT * radius
    heights, floor = first @ direction, (second @ direction).min()
    touching = first[heights >= floor - tiny * np.linalg.norm(direction)]
    if len(touching) != 1 or heights.max() > floor + tiny * np.linalg.norm(direction):
        return len(touching) == 0
    return bool((np.linalg.norm(junctions - touching, axis=1) <= tiny).any())


def _contact(geometry: Geometry, first: int, second: int, junctions: Array) -> Array | None:
    """Refine the pairs of subcells whose balls meet, and return a point where they still do."""
    centre, radius = geometry.ball
    count = len(geometry)
    margin = _AROUND_JUNCTION * radius * min(geometry.ratios[[first, second]])
    split, other = geometry[np.array([first])], geometry[np.array([second])]
    for _ in range(_MAX_STEPS):
        split, other = _larger_first(split, other)
        split, other = split.then(geometry), other[np.repeat(np.arange(len(other)), count)]
        here, there = split.images(centre[None])[:, 0], other.images(centre[None])[:, 0]
        reach = radius * (_sizes(split) + _sizes(other))
        closeness = np.linalg.norm(here - there, axis=1) / reach
        clearance = np.linalg.norm(here[:, None] - junctions, axis=2).min(axis=1, initial=np.inf)
        open_pairs = np.flatnonzero((closeness <= 1 + 1e-3) & (clearance + reach > margin))
        if not open_pairs.size:
            return None
        if reach[open_pairs].min() < _CONTACT * radius:
            return np.asarray(here[open_pairs[reach[open_pairs].argmin()]])
        kept = open_pairs[np.argsort(closeness[open_pairs], kind="stable")[:_BEAM]]
        split, other = split[kept], other[kept]
    return np.asarray(split.images(centre[None])[0, 0])


def _sizes(maps: Geometry) -> Array:
    """An upper bound on each map's ratio that is cheap, and exact for similarities."""
    gram = maps.linear.transpose(0, 2, 1) @ maps.linear
    return np.asarray(np.sqrt(np.abs(gram).sum(axis=2).max(axis=1)))


def _larger_first(left: Geometry, right: Geometry) -> tuple[Geometry, Geometry]:
    both = left.joined(right)
    index, swap = np.arange(len(left)), len(left) * (_sizes(left) < _sizes(right))
    return both[index + swap], both[index + len(left) - swap]
