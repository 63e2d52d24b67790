"""Rules for pairs of cells that lie apart, on a ladder of degrees."""

import math
from itertools import product
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from fracgen.codegen.model.arithmetic import Array
from fracgen.codegen.model.geometry import Geometry
from fracgen.codegen.model.lazy import cached_property
from fracgen.codegen.model.moments import Moments
from fracgen.integrands.base import all_variables
from fracgen.integration.pairs.moments import exponents_up_to
from fracgen.measures import Weighting
from fracgen.rules.fits import Fit, plain_fit
from fracgen.rules.system import system_of

NULLS = 6
_DIFFERENCE_DEGREES = {1: (6, 12, 24), 2: (4, 6, 9, 13, 20), 3: (3, 5, 7, 10, 14)}


class PairRule(NamedTuple):
    """Nodes in the two cells' own coordinates: each x with each y, unless `distances` pairs them.

    Values times `probes` gives the sum for each basis measure, and then NULLS residuals. Their
    length, times `stakes`, estimates the error. |values| times `envelope`, times `stakes`, is
    the integral's size; and times `doubts`, the error of the weights.
    """

    x: Array
    y: Array
    distances: Array | None
    probes: Array
    envelope: Array
    stakes: Array
    doubts: Array


class Side:
    """One of the two measures, in coordinates that put the fractal in the unit ball."""

    def __init__(self, weighting: Weighting) -> None:
        kernel, self.recurrence = weighting.kernel, weighting.recurrence
        self.system = system_of(kernel, weighting.recurrences, all_variables(kernel.dimension, 0))
        geometry, size = kernel.geometry, kernel.dimension
        self.centre, self.radius = geometry.ball[0], geometry.ball[1] or 1.0
        shifts = (geometry.images(self.centre[None])[:, 0] - self.centre) / self.radius
        self.maps = Geometry(geometry.linear, shifts)
        self.frame = Geometry(self.radius * np.eye(size)[None], self.centre[None])
        self.budgets = (
            (8, 12, 18, 32) if size == 1 else (8 * size, 16 * size, 32 * size, 56 * size, 400)
        )

    def fit(self, rung: int) -> Fit:
        fit = plain_fit(self.system, self.budgets[rung])
        return fit._replace(nodes=(fit.nodes - self.centre) / self.radius)

    def cloud(self, count: int) -> Array:
        """Points of the fractal. Letters tend to repeat, which crowds them towards its corners."""
        random = np.random.default_rng(0)
        points = np.tile((self.system.cloud(2)[0][1] - self.centre) / self.radius, (count, 1))
        odds, letters = self.system.stages[0].even, np.zeros(count, dtype=int)
        for step in range(min(int(-8 / np.log(self.maps.ratios.max())) + 2, 300)):
            repeats = (random.random(count) < 0.55) & (step > 0)
            letters = np.where(repeats, letters, random.choice(len(odds), count, p=odds))
            points = self.maps[letters].apply(points)
        return points

    def extent(self, turn: Array) -> tuple[Array, Array]:
        """The centre and the half sides of a box round the fractal's image."""
        words = self.maps
        while len(words) * len(self.maps) <= 600:
            words = words.then(self.maps)
        centres, radii = words.shifts @ turn.T, words.ratios[:, None] * np.linalg.norm(turn, 2)
        low, high = (centres - radii).min(axis=0), (centres + radii).max(axis=0)
        return (low + high) / 2, (high - low) / 2

    @cached_property
    def grid_rule(self) -> tuple[Array, Array]:
        """Nodes in a box and their weights, of a higher degree than any fit."""
        size = self.maps.dimension
        (centre, half), degree = self.extent(np.eye(size)), _DIFFERENCE_DEGREES[size][-1]
        moved = self.maps.images(centre[None])[:, 0]
        maps = Geometry(self.maps.linear * half / half[:, None], (moved - centre) / half)
        moments = np.zeros((*(degree + 1,) * size, len(self.recurrence.masses)))
        monomials = list(map(tuple, exponents_up_to(size, degree).tolist()))
        moments[*np.transpose(monomials)] = Moments(maps, self.recurrence).of(monomials)
        nodes, weights, _ = _on_grid(moments, degree)
        return centre + nodes * half, weights


def _along_axes(matrix: Array, table: Array) -> Array:
    """Apply a matrix along each axis but the last."""
    for axis in range(table.ndim - 1):
        table = np.moveaxis(np.tensordot(matrix, table, (1, axis)), 0, axis)
    return table


def _on_grid(moments: Array, degree: int) -> tuple[Array, Array, Array]:
    """Chebyshev's nodes in the cube, the weights that give these moments, and null rules."""
    size, points = moments.ndim - 1, np.cos(np.pi * np.arange(degree + 1) / degree)
    polynomials = [
        np.pad(chebyshev.cheb2poly([0] * n + [1]), (0, degree - n)) for n in range(degree + 1)
    ]
    totals = np.indices((degree + 1,) * size).sum(axis=0)[..., None]
    kept = _along_axes(
        np.array(polynomials), moments[(slice(degree + 1),) * size] * (totals <= degree)
    )
    highest = (degree - 1 <= totals) & (totals <= degree + 1)
    mixtures = highest * np.random.default_rng(0).normal(size=(*totals.shape[:-1], NULLS))
    analysis = np.linalg.inv(chebyshev.chebvander(points, degree)).T
    weights, nulls = (
        _along_axes(analysis, t).reshape(totals.size, -1)
        for t in (kept * (totals <= degree), mixtures)
    )
    return np.array(list(product(points, repeat=size))), weights, nulls / math.sqrt(NULLS) / 4


def difference_degrees(size: int) -> tuple[int, ...]:
    return _DIFFERENCE_DEGREES.get(size, ())


def difference_rules(first: Side, second: Side, turn: Array) -> list[PairRule]:
    """For a kernel of r alone, only x - turn y matters, which has half the dimensions."""
    degrees = _DIFFERENCE_DEGREES[len(turn)]
    (centre, half), (other_centre, other_half) = (
        first.extent(np.eye(len(turn))),
        second.extent(-turn),
    )
    half, count = half + other_half, degrees[-1] + 1
    factorials = np.cumprod([1.0, *range(1, count)])
    series = []  # of E exp(t·z) for each term z, so that the sum's is their product
    for (nodes, weights), linear, middle in (
        (first.grid_rule, np.eye(len(turn)), centre),
        (second.grid_rule, -turn, other_centre),
    ):
        *others, last = np.moveaxis(
            ((nodes @ linear.T - middle) / half)[..., None] ** np.arange(count) / factorials, 1, 0
        )
        for powers in others:
            weights = (weights[:, :, None] * powers[:, None]).reshape(len(nodes), -1)
        series.append(np.moveaxis((weights.T @ last).reshape(-1, *(count,) * len(turn)), 0, -1))
    moments = np.zeros((*series[0].shape, series[1].shape[-1]))
    for exponents in map(tuple, exponents_up_to(len(turn), count - 1)):
        rest = series[1][tuple(slice(count - e) for e in exponents)]
        moments[tuple(slice(e, None) for e in exponents)] += (
            series[0][exponents][:, None] * rest[..., None, :]
        )
    moments = _along_axes(np.diag(factorials), moments.reshape(*(count,) * len(turn), -1))
    rules = []
    for degree in degrees:
        nodes, weights, nulls = _on_grid(moments, degree)
        x, stakes = centre + other_centre + nodes * half, np.abs(weights).sum(axis=0)
        envelope = np.abs(weights).sum(axis=1) / stakes.sum()
        rules.append(
            PairRule(x, x[:1] * 0, None, np.hstack([weights, nulls]), envelope, stakes, stakes * 0)
        )
    return rules


def product_rule(first: Side, second: Side, rung: int) -> PairRule:
    fits, random = (first.fit(rung), second.fit(rung)), np.random.default_rng(0)
    envelopes = [fit.roots**2 / (fit.roots @ fit.roots) for fit in fits]
    # Each side's residuals are averaged over the other side in several ways.
    residuals = [
        fit.residual @ random.normal(size=(fit.residual.shape[1], NULLS // 2)) for fit in fits
    ]
    means = [
        envelope[:, None] * (1 + fit.nodes @ random.normal(size=(fit.nodes.shape[1], NULLS // 2)))
        for fit, envelope in zip(fits, envelopes, strict=True)
    ]
    nulls = [
        (a[:, None] * b).reshape(-1, NULLS // 2)
        for a, b in ((residuals[0], means[1]), (means[0], residuals[1]))
    ]
    weights = np.kron(fits[0].weights, fits[1].weights).T
    probes, stakes = (
        np.hstack([weights, *(null / NULLS for null in nulls)]),
        np.abs(weights).sum(axis=0),
    )
    return PairRule(
        fits[0].nodes, fits[1].nodes, None, probes, np.kron(*envelopes), stakes, stakes * 0
    )


def crude_rule(first: Side, second: Side) -> PairRule:
    """For cells that may touch in no known way. The values' whole spread counts as error."""
    x, y = first.cloud(16)[:5], second.cloud(16)[-5:]
    masses, count = np.kron(first.recurrence.masses, second.recurrence.masses), len(x) * len(y)
    mixtures = np.random.default_rng(0).normal(size=(count, NULLS))
    nulls = (mixtures - mixtures.mean(axis=0)) / math.sqrt(count * NULLS)
    stakes = product_rule(first, second, 0).stakes
    probes = np.hstack([np.tile(masses / count, (count, 1)), nulls])
    return PairRule(x, y, None, probes, np.full(count, 1 / count), stakes, stakes * 0)
