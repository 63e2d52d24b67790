"""Rules that are exact for the polynomials of a given degree."""

import math
from functools import lru_cache

import numpy as np

from fracgen.arguments import check_size
from fracgen.cells.addresses import Addresses
from fracgen.cells.tiers import Tier
from fracgen.codegen.errors import InputError
from fracgen.codegen.model.arithmetic import Array
from fracgen.codegen.model.recurrence import Recurrence
from fracgen.integrands.base import all_variables
from fracgen.kernels.kernel import Kernel
from fracgen.measures import Weighting
from fracgen.rules.cloud import Frames, distinct_columns
from fracgen.rules.polynomials import Basis, non_negative_fit, well_spread

MAX_DEGREE = 60
MAX_POLYNOMIALS = 500
_CLOUD_FACTORS = (8, 32, 128)  # candidate points per polynomial, tried in turn
_RESIDUAL = 1e-13


def degree_tiers(weighting: Weighting, degree: int, level: int) -> list[Tier]:
    return [
        Tier(weighting, (level,), *_degree_rule(weighting.kernel, weighting.recurrence, degree))
    ]


@lru_cache(maxsize=64)
def _degree_rule(
    kernel: Kernel, measure: Recurrence, degree: int
) -> tuple[Addresses | Array, Array]:
    """A rule on the whole fractal, exact for polynomials in the coordinates up to `degree`."""
    dimension = kernel.dimension
    size = math.comb(degree + dimension, degree)
    check_size(
        size, MAX_POLYNOMIALS, f"the number of monomials of degree {degree}", "lower the degree"
    )
    frames = Frames(kernel, kernel.own_measure if measure.is_energy else measure, False)
    # A junction belongs to no larger cell's corners, so neighbouring cells share no node.
    corners = kernel.boundary_size
    point = kernel.tables.vertices[[corners]].T if corners else frames.generic_point()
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
            if not corners:
                return cloud[:, chosen], fitted[1]
            letter, corner = kernel.structure.junction_addresses[0]
            return Addresses.of([((*words[n], letter), corner) for n in chosen]), fitted[1]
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
