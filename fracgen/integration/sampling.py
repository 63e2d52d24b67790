"""Random points from a measure: the chaos game, played afresh for each point."""

import math

import numpy as np

from fracgen.codegen.errors import InputError
from fracgen.codegen.model.arithmetic import Array
from fracgen.codegen.model.geometry import Geometry
from fracgen.kernels.space import Layout
from fracgen.measures import Weighting

_CHUNK = 2**14
_ALPHABET = 32  # several letters are drawn at once, as one word


def sample(weighting: Weighting, count: int, random: np.random.Generator) -> Array:
    """Independent points, one per row."""
    weighting.require_non_negative("sampling")
    if not weighting.mass > 0:
        raise InputError("this measure has mass 0, so there is nothing to sample")
    kernel, measure = weighting.kernel, weighting.recurrence
    words, length = kernel.geometry, 1
    while len(words) * kernel.map_count <= _ALPHABET:
        words, length = words.then(kernel.geometry), length + 1
    size = len(measure.masses)
    products = kernel.descend(Layout(measures=(measure,)), np.eye(size), (length,)).reshape(
        size, -1, size
    )
    steps = math.ceil(math.log(1e-17) / math.log(max(words.ratios.max(), 1e-17)))
    out = np.empty((count, kernel.dimension))
    for start in range(0, count, _CHUNK):
        rows = np.tile(weighting.row, (min(_CHUNK, count - start), 1))
        letters = _addresses(rows, products, measure.masses, steps, random)
        out[start : start + _CHUNK] = _points(words, letters)
    return out


def _addresses(
    rows: Array, products: Array, masses: Array, steps: int, random: np.random.Generator
) -> list[Array]:
    """Descend from the top, choosing each subcell in proportion to its mass."""
    letters, shares = [], products @ masses
    for _ in range(steps):
        draws = random.random(len(rows))
        if len(masses) == 1:  # the odds are the same in every cell
            odds = np.cumsum(shares[0])
            letters.append(np.searchsorted(odds[:-1], draws * odds[-1], "right"))
            continue
        odds = np.cumsum((rows @ shares).clip(0), axis=1)
        letters.append((odds[:, :-1] <= draws[:, None] * odds[:, -1:]).sum(axis=1))
        rows = np.einsum("ck,kcl->cl", rows, products[:, letters[-1]])
        rows /= (rows @ masses)[:, None]
    return letters


def _points(words: Geometry, letters: list[Array]) -> Array:
    points = np.tile(words.fixed_points[0], (len(letters[0]), 1))
    for chosen in reversed(letters):
        points = words[chosen].apply(points)
    return points
