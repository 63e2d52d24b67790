"""Rules that are exact for polynomials: those of a given degree, and the barycentre rule."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from fracgen.arguments import check_size
from fracgen.codegen.errors import InputError
from fracgen.codegen.model.arithmetic import Array
from fracgen.codegen.model.recurrence import Recurrence
from fracgen.integrands.base import all_variables
from fracgen.kernels.kernel import Kernel, Layout
from fracgen.measures import Weighting
from fracgen.rules.cloud import Frames, Word, distinct_columns
from fracgen.rules.polynomials import Basis, non_negative_fit, well_spread
from fracgen.rules.schemes import CompositeScheme, ListedScheme, Scheme, Tier

MAX_DEGREE = 60
MAX_POLYNOMIALS = 500
MAX_LISTED_CELLS = 20_000_000
_CLOUD_FACTORS = (8, 32, 128)  # candidate points per polynomial, tried in turn
_RESIDUAL = 1e-13


class DegreeRule(NamedTuple):
    """With a boundary, node n is the first junction of the cell `words[n]`."""

    features: Array
    weights: Array
    words: list[Word]


@lru_cache(maxsize=64)
def degree_rule(kernel: Kernel, measure: Recurrence, degree: int) -> DegreeRule:
    """A rule on the whole fractal, exact for polynomials in the coordinates up to `degree`."""
    dimension = kernel.dimension
    size = math.comb(degree + dimension, degree)
    check_size(
        size, MAX_POLYNOMIALS, f"the number of monomials of degree {degree}", "lower the degree"
    )
    frames = Frames(kernel, kernel.own_measure if measure.is_energy else measure)
    # A junction belongs to no larger cell's corners, so neighbouring cells share no node.
    corners = kernel.boundary_size
    point = kernel.v1_features[:, [corners]] if corners else frames.generic_point()
    for factor in _CLOUD_FACTORS:
        count = factor * max(size, 24)
        by_size = frames.cover(
            count, lambda states: frames.sizes(states, all_variables(dimension, 0))
        )
        by_mass = frames.cover(count, lambda states: states[:, -1])
        cloud = frames.place(np.concatenate([by_size[0], by_mass[0]]), point)[:, :, 0]
        distinct = distinct_columns(cloud[:dimension])
        fitted = _fit(frames, measure, cloud[:, distinct], degree)
        if fitted is not None:
            chosen, words = distinct[fitted[0]], by_size[1] + by_mass[1]
            return DegreeRule(cloud[:, chosen], fitted[1], [words[index] for index in chosen])
    raise InputError(
        f"no rule of degree {degree} with positive weights was found for this measure; "
        "lower the degree and raise the level"
    )


def _fit(
    frames: Frames, measure: Recurrence, cloud: Array, degree: int
) -> tuple[Array, Array] | None:
    dimension = frames.kernel.dimension
    basis = Basis(cloud[:dimension])
    for _ in range(degree):
        if not basis.extend():
            break
    chosen = well_spread(basis.values)
    images = frames.images(cloud[:, chosen])[:dimension]
    moments = basis.moments(measure, degree, cloud[:dimension, chosen], images)
    if measure.is_energy:
        return chosen, np.linalg.solve(basis.values[chosen].T, moments.T).T
    chosen, weights = non_negative_fit(basis.values, moments[0])
    solved = np.abs(weights @ basis.values[chosen] - moments[0]).max() < _RESIDUAL
    return (chosen, weights[None]) if solved else None


def first_moments(recurrence: Recurrence, linear: Array, shifts: Array) -> Array:
    """The integral of each coordinate, one row per basis measure."""
    moved = (recurrence.matrices @ recurrence.masses).T @ shifts
    return recurrence.arithmetic.fixed_point(recurrence.matrices, linear.transpose(0, 2, 1), moved)


def barycentre_scheme(weighting: Weighting, level: int) -> Scheme:
    """One node at the centre of mass of each cell, where harmonic functions take their means."""
    weighting.require_non_negative("the barycentre rule")
    kernel, measure = weighting.kernel, weighting.recurrence
    moments = first_moments(measure, kernel.geometry.linear, kernel.geometry.shifts)
    if kernel.boundary_size:
        moments = np.concatenate([moments, measure.integrals], axis=1)
    if not measure.is_energy:
        return CompositeScheme(weighting, Tier(level, moments.T, np.ones((1, 1))))
    # An energy measure's centre moves from cell to cell, so these nodes are listed.
    check_size(
        kernel.map_count**level, MAX_LISTED_CELLS, "the number of cells for an energy measure"
    )
    rows = kernel.descend(Layout(measure=measure), weighting.row[None], level)
    masses = rows @ measure.masses
    has_mass = masses > 1e-13 * (np.abs(rows) @ np.abs(measure.masses))
    centres = np.where(has_mass[:, None], rows @ moments, kernel.v1_features[:, 0])
    centres /= np.where(has_mass, masses, 1)[:, None]
    dimension, size = kernel.dimension, kernel.boundary_size
    affine = np.insert(centres[:, :dimension], dimension, 1, axis=1)
    parts = (
        (Layout(coordinates=1), np.eye(dimension, dimension + 1), affine),
        (Layout(harmonics=1), np.eye(size), centres[:, dimension:]),
    )
    features = [
        (kernel.descend(layout, root[None], level) * local).sum(axis=1)
        for layout, roots, local in parts
        for root in roots
    ]
    return ListedScheme(kernel, np.array(features), masses.clip(0))
