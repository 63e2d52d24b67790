"""The size of a fractal and of its affine images."""

from functools import lru_cache

import numpy as np

from fracgen.codegen.errors import InputError
from fracgen.codegen.model.arithmetic import Array
from fracgen.codegen.model.geometry import Geometry

_MAX_POINTS = 3000  # kept of a hull
_SETTLED = 1e-15


def similarity_dimension(maps: Geometry) -> float:
    if not maps.are_similarities or not maps.ratios.min() > 0:
        raise InputError(
            "the similarity dimension is not defined here: the maps are not all similarities, "
            "since some scale lengths by different ratios in different directions"
        )
    return exponent_of(maps.ratios)


def exponent_of(ratios: Array) -> float:
    """The s for which Σ ratio^s = 1."""
    logarithms, exponent = np.log(ratios), 0.0
    for _ in range(60):  # Newton's method on the sum's logarithm, which is convex
        powers = np.exp(exponent * logarithms)
        exponent -= np.log(powers.sum()) * powers.sum() / (powers @ logarithms)
    return float(exponent)


def _corners(points: Array) -> Array:
    """Some of the points, which have the same convex hull unless that takes too many."""
    from scipy.spatial import ConvexHull

    points = np.unique(points, axis=0)
    flat, spreads, _ = np.linalg.svd(points - points.mean(axis=0), full_matrices=False)
    flat = flat[:, : max(int((spreads > 1e-13 * spreads[0]).sum()), 1)]
    if 1 < flat.shape[1] < 4:
        kept = ConvexHull(flat).vertices
        points, flat = points[kept], flat[kept]
        if len(points) <= _MAX_POINTS:
            return np.asarray(points)
    directions = np.random.default_rng(0).normal(
        size=(_MAX_POINTS if flat.shape[1] > 1 else 32, flat.shape[1])
    )
    return np.asarray(points[np.unique([(flat @ d).argmax() for d in directions])])


@lru_cache(maxsize=32)
def _chords(maps: Geometry) -> Array:
    """The corners of the hull of K - K."""
    points, size = maps.fixed_points, 1.0
    words, ratio = maps, float(maps.ratios.max())
    while len(words) * len(maps) <= 16:
        words, ratio = words.then(maps), ratio * float(maps.ratios.max())
    while size > _SETTLED:
        before, points = points, _corners(np.vstack([points, *words.images(points)]))
        same = len(before) == len(points) and (
            np.abs(np.sort(points, 0) - np.sort(before, 0)).max() <= _SETTLED * maps.ball[1]
        )
        size *= 0 if same else ratio
    parts = np.array_split(points, len(points) // 100 + 1)
    return _corners(
        np.vstack(
            [_corners((part[:, None] - points).reshape(-1, maps.dimension)) for part in parts]
        )
    )


def diameters(maps: Geometry, linear: Array) -> Array:
    """Those of the fractal's images under some linear maps."""
    chords = _chords(maps)
    if maps.are_similarities:
        return np.asarray(
            np.linalg.norm(linear[:, 0], axis=1) * np.linalg.norm(chords, axis=1).max()
        )
    parts = np.array_split(linear, len(linear) * len(chords) // 2**18 + 1)
    return np.concatenate([np.linalg.norm(part @ chords.T, axis=1).max(axis=1) for part in parts])
