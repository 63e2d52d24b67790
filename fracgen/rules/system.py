"""The maps of a space as they act on an integrand's variables, and points that they give."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from fracgen.cells.extent import exponent_of
from fracgen.codegen.model.arithmetic import Array
from fracgen.codegen.model.geometry import Geometry
from fracgen.codegen.model.recurrence import Recurrence
from fracgen.integrands.base import Variables
from fracgen.kernels.space import Space
from fracgen.measures import kronecker

_MAX_STEPS = 3000
_TILT = 1.5  # in standard deviations


class Stage(NamedTuple):
    """The maps of one factor, with their M_i on the whole space's basis of measures."""

    maps: Geometry
    matrices: Array
    likely: Array  # the odds of each map under a self-similar measure like the true one
    even: Array  # odds that spread points by the cells' sizes alone
    rows: Array  # the variables that it moves

    @property
    def ratios(self) -> Array:
        """The most by which each map shrinks those variables, in the long run."""
        linear = self.maps.linear[:, self.rows][:, :, self.rows]
        return np.asarray(np.linalg.norm(linear, 2, axis=(1, 2)))


class System:
    """A point is a row of `variables`, and the last harmonic function is left implied."""

    def __init__(self, space: Space, measures: tuple[Recurrence, ...], variables: Variables):
        self.space, self.variables = space, variables
        self.masses = kronecker(measure.masses for measure in measures)
        axes, free = (
            list(variables.axes),
            max(space.boundary_size - 1, 0) * bool(variables.harmonics),
        )
        self.size = len(axes) + free
        self.stages = []
        for k, (kernel, measure) in enumerate(zip(space.factors, measures, strict=True)):
            rows = [row for row, axis in enumerate(axes) if axis in space.axes[k]]
            own = [axes[row] - space.axes[k].start for row in rows]
            linear = np.tile(np.eye(self.size), (kernel.map_count, 1, 1))
            shifts = np.zeros((kernel.map_count, self.size))
            linear[np.ix_(range(len(linear)), rows, rows)] = kernel.geometry.linear[:, own][
                :, :, own
            ]
            shifts[:, rows] = kernel.geometry.shifts[:, own]
            if free:
                values = kernel.structure.extension[:, :, :free].transpose(0, 2, 1)
                linear[:, -free:, -free:] = values[..., :-1] - values[..., -1:]
                shifts[:, -free:] = values[..., -1]
                rows += range(len(axes), self.size)
            units = [np.eye(len(other.masses)) for other in measures]
            matrices = [kronecker([*units[:k], m, *units[k + 1 :]]) for m in measure.matrices]
            likely = measure.matrices.ravel() if len(measure.masses) == 1 else kernel.tables.weights
            even = (ratios := kernel.geometry.ratios.clip(1e-3)) ** exponent_of(ratios)
            maps = Geometry(linear, shifts)
            self.stages.append(Stage(maps, np.array(matrices), likely, even, np.array(rows, int)))
        self.moving = [stage for stage in self.stages if stage.rows.size]

    def features(self, points: Array) -> Array:
        """The points as a block of nodes: one row per coordinate and harmonic function."""
        count = len(self.variables.axes)
        block = np.zeros((self.space.dimension, len(points)))
        block[list(self.variables.axes)] = points[:, :count].T
        if not self.variables.harmonics:
            return block
        return np.vstack([block, points[:, count:].T, 1 - points[:, count:].sum(axis=1)])

    def identity(self, count: int) -> Geometry:
        return Geometry(np.tile(np.eye(self.size), (count, 1, 1)), np.zeros((count, self.size)))

    def mean(self) -> Array:
        linear = sum(
            np.tensordot(s.likely, s.maps.linear, 1) - np.eye(self.size) for s in self.moving
        )
        return np.linalg.solve(linear, -sum(s.likely @ s.maps.shifts for s in self.moving))

    def fixed_points(self) -> Array:
        """Points of the fractal: in a product, those with the same letter in each factor."""
        points = np.zeros((max(len(stage.maps) for stage in self.moving), self.size))
        for maps, *_, rows in self.moving:
            own = Geometry(maps.linear[:, rows][:, :, rows], maps.shifts[:, rows])
            points[:, rows] = own.fixed_points[np.arange(len(points)) % len(maps)]
        return points

    def cloud(self, count: int) -> tuple[Array, Array]:
        """Points of the fractal, none of them a vertex, with weights that sum to 1.

        Half follow the measure, and half the cells' sizes. The first half are drawn with odds
        tilted outwards, and weighted down again, since polynomials are largest in the tails.
        """
        random, mean = np.random.default_rng(0), self.mean()
        start = self.fixed_points()[0]
        for _ in range(64):
            for stage in self.moving:
                letter = random.integers(len(stage.maps))
                start = stage.maps.linear[letter] @ start + stage.maps.shifts[letter]
        plain = self._drawn(np.zeros((count - count // 2, self.size)), "even", start, random)[0]
        values, axes = np.linalg.eigh(self._covariance(mean))
        spreads = np.sqrt(np.maximum(values, 1e-12 * values[-1]) + 1e-300)
        tilts = random.normal(size=(count // 2, self.size)) / spreads @ axes.T * _TILT
        tilted, weights = self._drawn(tilts, "likely", start, random)
        weights = np.concatenate([weights / weights.sum(), np.full(len(plain), 1 / len(plain))])
        return np.concatenate([tilted, plain]), weights / 2

    def _covariance(self, mean: Array) -> Array:
        operator, source = np.zeros((self.size**2,) * 2), np.zeros((self.size,) * 2)
        for maps, _, likely, *_ in self.moving:
            moves = maps.images(mean[None])[:, 0] - mean
            source += moves.T * likely @ moves
            squares = np.einsum("i,iab,icd->acbd", likely, maps.linear, maps.linear, optimize=True)
            operator += np.eye(self.size**2) - squares.reshape(operator.shape)
        return np.linalg.solve(operator, source.ravel()).reshape(source.shape)

    def _drawn(
        self, tilts: Array, odds_name: str, start: Array, random: np.random.Generator
    ) -> tuple[Array, Array]:
        points, logarithms = np.tile(start, (len(tilts), 1)), np.zeros(len(tilts))
        mean, each = self.mean(), np.arange(len(tilts))
        for stage in self.moving:
            maps, odds, slopes = stage.maps, getattr(stage, odds_name), tilts
            moves, words = maps.images(mean[None])[:, 0] - mean, []
            ratio = np.clip(stage.ratios.max(), 1e-3, 0.999)
            steps = max(np.log(0.01) / np.log(ratio), 12 / np.log(len(maps)))
            for _ in range(min(int(steps) + 1, _MAX_STEPS)):
                gains = np.exp((moves @ slopes.T).clip(-3 * _TILT, 3 * _TILT))
                sums = np.cumsum(gains * odds[:, None], axis=0)
                letters = (sums[:-1] < random.random(len(tilts)) * sums[-1]).sum(axis=0)
                logarithms += np.log(sums[-1] / gains[letters, each])
                slopes = np.einsum("pa,pab->pb", slopes, maps.linear.take(letters, axis=0))
                words.append(letters.astype(np.int16))
            for letters in reversed(words):
                points = maps[letters].apply(points)
        return points, np.exp(logarithms - logarithms.max())

    def outwards(self, directions: Array, known: Array, sizes: Array) -> list["Descent"]:
        """Follow the outermost cell in each direction, and note it as it passes each size."""
        cells, count = self.identity(len(directions)), len(directions)
        products = np.tile(np.eye(len(self.masses)), (count, 1, 1))
        found = [Descent(self.identity(count), products.copy(), np.ones(count)) for _ in sizes]
        extents, current = np.ptp(known, axis=0) + 1e-300, np.ones(count)
        images = [stage.maps.images(known) for stage in self.moving]
        for _ in range(_MAX_STEPS // 8):
            for stage, image in zip(self.moving, images, strict=True):
                slopes = np.einsum("pa,pab->pb", directions, cells.linear)
                slopes *= np.isin(np.arange(self.size), stage.rows)
                letters = (image @ slopes.T).max(axis=1).argmax(axis=0)
                cells = cells.each_then(stage.maps[letters])
                products = products @ stage.matrices[letters]
            before, current = current, (np.abs(cells.linear) @ extents).max(axis=1) / extents.max()
            for size, (maps, kept, reached) in zip(sizes, found, strict=True):
                now = (before > size) & (reached > size)
                maps.linear[now], maps.shifts[now] = cells.linear[now], cells.shifts[now]
                kept[now], reached[now] = products[now], current[now]
            if current.max() <= sizes[-1]:
                break
        return found


class Descent(NamedTuple):
    """Cells F_w K, with their products of M_i and their relative sizes."""

    maps: Geometry
    products: Array
    sizes: Array


system_of = lru_cache(maxsize=128)(System)
