"""A pair of cells (F_u K, F_v K) is similar to (K, T K), where T = F_u⁻¹ F_v is its type."""

import copy
from typing import NamedTuple

import numpy as np

from fracgen.codegen.model.arithmetic import Array
from fracgen.codegen.model.geometry import Geometry

MAX_NEAR = 40_000
MAX_UNKNOWNS = 2500  # touching types times basis measures
_GRID = 2.0**36  # types that agree to this resolution are one
_NEGLIGIBLE = 1e-17


def on_grid(values: Array) -> Array:
    """Whole numbers that are equal for equal values, unless these straddle an unlikely step."""
    return np.floor(values * _GRID + 0.381966).astype(np.int64)


def scales(maps: Geometry) -> Array:
    """The ratios of similarities."""
    return np.asarray(np.sqrt(np.square(maps.linear[:, :, 0]).sum(axis=1)))


def splits_second(first: Array, second: Array) -> Array:
    """The larger cell of a pair is split, and of equals the first."""
    return np.asarray(second > first * (1 + 1e-9))


def relative(first: Geometry, second: Geometry) -> Geometry:
    inverse = first.linear.transpose(0, 2, 1) / scales(first)[:, None, None] ** 2
    return Geometry(
        inverse @ second.linear, (inverse @ (second.shifts - first.shifts)[..., None])[..., 0]
    )


class Types:
    """The types met so far, for maps that are similarities of the unit ball. Type 0 is (K, K)."""

    def __init__(self, maps: Geometry) -> None:
        size = maps.dimension
        self.maps, self.numbers = maps, dict[bytes, int]()
        self.relative, self.children = maps[:0], np.zeros((0, len(maps)), dtype=int)
        self.whole = Geometry(np.eye(size)[None], np.zeros((1, size)))
        self.inverses = relative(maps, self.whole)
        self.find(self.whole)

    def copy(self) -> "Types":
        other = copy.copy(self)
        other.numbers, other.children = dict(self.numbers), self.children.copy()
        return other

    def find(self, pairs: Geometry) -> Array:
        """The number of each type, which is new if the type is."""
        # A distant type is known to fewer places.
        distant = np.frexp(np.abs(pairs.shifts).max(axis=1, initial=256))[1][:, None] - 9
        moved = Geometry(pairs.linear, np.ldexp(pairs.shifts, -distant)).table
        rows, known = on_grid(np.hstack([moved, distant])), len(self.numbers)
        keys = rows.view(f"V{rows.shape[1] * 8}").ravel().tolist()
        found = np.array(
            [self.numbers.setdefault(key, len(self.numbers)) for key in keys], dtype=int
        )
        numbers, first = np.unique(found, return_index=True)
        self.relative = self.relative.joined(pairs[first[numbers >= known]])
        self.children = np.pad(
            self.children, ((0, len(self.numbers) - known), (0, 0)), constant_values=-1
        )
        return found

    def sides(self, types: Array) -> Array:
        return splits_second(np.ones(1), scales(self.relative[types]))

    def gaps(self, types: Array) -> Array:
        """The distance between the cells' centres, over the sum of their radii."""
        pairs = self.relative[types]
        return np.asarray(np.linalg.norm(pairs.shifts, axis=1) / (1 + scales(pairs)))

    def split(self, types: Array) -> Array:
        """One row of children's types for each."""
        new = np.unique(types[self.children[types, 0] < 0])
        second, count = new[self.sides(new)], len(self.maps)
        first = np.setdiff1d(new, second)
        found = self.find(self.relative[second].then(self.maps)).reshape(-1, count)
        self.children[second] = found
        found = self.find(self.inverses.then(self.relative[first])).reshape(count, -1)
        self.children[first] = found.T
        return np.asarray(self.children[types])


class Graph(NamedTuple):
    """The types that (K, K) splits into before its pairs are far apart."""

    leaves: Array  # far ones
    layers: list[Array]  # near ones that do not touch; each splits into earlier ones and leaves
    touching: Array
    cut: Array  # near ones that matter too little to be followed
    is_closed: bool


def explore(types: Types, near: float, importances: Array, most_touching: int) -> Graph:
    """Row s of `importances` tells what share of an integral each child takes on side s."""
    frontier, shares = np.zeros(1, dtype=int), np.ones(1)
    generations, cut = list[Array](), list[Array]()
    while frontier.size and sum(map(len, generations)) + len(frontier) <= MAX_NEAR:
        generations.append(frontier)
        known = len(types.numbers)
        children = types.split(frontier).ravel()
        best = np.zeros(len(types.numbers))
        np.maximum.at(
            best, children, (shares[:, None] * importances[types.sides(frontier) * 1]).ravel()
        )
        fresh = np.arange(known, len(best))
        fresh = fresh[types.gaps(fresh) < near]
        cut.append(fresh[best[fresh] < _NEGLIGIBLE])
        frontier = fresh[best[fresh] >= _NEGLIGIBLE]
        shares = best[frontier]
    remaining, unfinished, layers = (
        np.concatenate(generations),
        np.concatenate([*cut, frontier]),
        [],
    )
    is_done = np.ones(len(types.numbers), dtype=bool)
    is_done[remaining], is_done[unfinished] = False, False
    leaves = np.flatnonzero(is_done)
    while (is_ready := is_done[types.children[remaining]].all(axis=1)).any():
        layers.append(remaining[is_ready])
        is_done[layers[-1]], remaining = True, remaining[~is_ready]
    return Graph(
        leaves, layers, remaining, unfinished, not frontier.size and len(remaining) <= most_touching
    )


def turns_close(maps: Geometry, most: int = 200) -> bool:
    """Whether the linear parts of the types are few."""
    types, done = Types(Geometry(maps.linear, maps.shifts * 0)), 0
    while done < len(types.numbers) <= most:
        start, done = done, len(types.numbers)
        types.split(np.arange(start, done))
    return done == len(types.numbers)
