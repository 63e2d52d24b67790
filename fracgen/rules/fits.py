"""A polynomial fit by least squares, in a basis that is orthonormal for the measure.

On a line without wide gaps its nodes are Gauss's. Elsewhere they are picked from a cloud.
"""

import math
from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from fracgen.codegen.model.arithmetic import Array
from fracgen.rules.gauss import jacobi
from fracgen.rules.polynomials import Basis, well_spread
from fracgen.rules.system import System

GROUP = 8  # the count of nodes and of probes is a multiple of the widest vector
_MAX_DEGREE = 22
_POLYNOMIALS_PER_VARIABLE, _MAX_POLYNOMIALS = 60, 1000
GAUSS_NODES = 32
_STABLE = 4  # the largest Σ|weight| that is accepted


class Fit(NamedTuple):
    nodes: Array
    roots: Array  # of the nodes' weights in the least squares
    weights: Array  # one row per basis measure
    orthogonal: Array  # its columns span the weighted polynomials by degree, and then the rest
    degrees: Array
    predict: Callable[[Array], tuple[Array, Array]]  # the fit's rows at points, and Σ p_n² there

    @property
    def residual(self) -> Array:
        """Values times this is what the fit leaves over. Noise of size σ has a length near σ."""
        spare = self.orthogonal[:, len(self.degrees) :]
        return np.asarray(
            spare * self.roots[:, None] * math.sqrt(len(spare) / max(spare.shape[1], 1))
        )


def cloud_and_basis(system: System) -> tuple[Array, Basis]:
    cloud, masses = system.cloud(400 if _is_solid_line(system) else 600 * max(system.size, 2))
    return cloud, Basis(cloud, masses)


def fit_on(system: System, cloud: Array, basis: Basis, most_nodes: int, sentinels: int) -> Fit:
    if _is_solid_line(system) and basis.variable_count:
        return _gauss_fit(system, most_nodes, sentinels)
    return _cloud_fit(system, cloud, basis, most_nodes, sentinels)


@lru_cache(maxsize=128)
def plain_fit(system: System, most_nodes: int) -> Fit:
    """The rule without its sentinels."""
    return fit_on(system, *cloud_and_basis(system), most_nodes, 0)


def _is_solid_line(system: System) -> bool:
    """Gauss nodes lie in the hull, so they serve a set without wide gaps."""
    if system.size != 1 or len(system.masses) != 1:
        return False
    (maps, *_), ends = system.moving[0], system.fixed_points()
    for _ in range(50):
        images = maps.images(np.array([ends.min(axis=0), ends.max(axis=0)]))
        ends = np.vstack([images.reshape(-1, 1), ends.min(axis=0), ends.max(axis=0)])
    spans = np.sort(images[..., 0], axis=1)
    spans = spans[np.argsort(spans[:, 0])]
    gaps = spans[1:, 0] - np.maximum.accumulate(spans[:, 1])[:-1]
    return bool(gaps.max() <= 1e-9 * np.ptp(ends) or np.abs(maps.linear).max() > 0.8)


def _overlaps_heavily(system: System, dimension: int) -> bool:
    """Splitting gains little then, so the degree has to do the work."""
    ratios = (stage.ratios for stage in system.moving)
    return any(r.max() > 0.6 and (r**dimension).sum() > 1.25 for r in ratios)


def _gauss_fit(system: System, most_nodes: int, sentinels: int) -> Fit:
    maps, _, odds, *_ = system.moving[0]
    wanted = GAUSS_NODES * (8 if _overlaps_heavily(system, 1) else 1 + (maps.ratios.sum() > 1.2))
    count = min(wanted + -sentinels % GROUP, most_nodes - sentinels)
    recurrence = jacobi(maps.linear.ravel(), maps.shifts.ravel(), odds, count)
    nodes, orthogonal = recurrence.rule()
    size, roots = max(len(nodes) - 4 - len(nodes) // 32, 1), orthogonal[:, 0]

    def predict(points: Array) -> tuple[Array, Array]:
        values = np.nan_to_num(recurrence(points[:, 0])[:, :size], nan=np.inf).clip(-1e100, 1e100)
        return values @ orthogonal[:, :size].T * roots, (values**2).sum(axis=1)

    weights = np.outer(system.masses, roots**2 / (roots @ roots))
    return Fit(nodes[:, None], roots, weights, orthogonal, np.arange(size), predict)


def _cloud_fit(system: System, cloud: Array, basis: Basis, most_nodes: int, sentinels: int) -> Fit:
    variables, room = basis.variable_count, most_nodes - sentinels
    # Splitting gains little in heavy overlap, and costs much in a product.
    richness = 2.1 if len(system.moving) > 1 else 1.5 if _overlaps_heavily(system, variables) else 1
    budget = min(
        _POLYNOMIALS_PER_VARIABLE * max(variables, 1) * richness, _MAX_POLYNOMIALS, room * 2 // 3
    )
    top = 0
    while (
        top < _MAX_DEGREE and math.comb(top + 1 + variables, variables) <= budget and basis.extend()
    ):
        top += 1
    if len(basis.degrees) * (variables + top + 1) // (top + 1) < len(cloud) // 2:
        basis.extend()
    for degree in range(top, -1, -1):
        size = int(np.searchsorted(basis.degrees, degree, "right"))
        count = size + max(size // 12, 5)
        count = min(count + -(count + sentinels) % GROUP, room)
        chosen = well_spread(basis.values[:, :count])
        spare = np.setdiff1d(np.arange(len(cloud) - count, len(cloud)), chosen)
        nodes = cloud[np.concatenate([chosen, spare])[:count]]
        values = basis(nodes, degree)
        roots = 1 / np.linalg.norm(values, axis=1)  # Christoffel's weights
        orthogonal, triangle = np.linalg.qr(values * roots[:, None], "complete")
        fit = np.linalg.solve(triangle[:size], orthogonal[:, :size].T) * roots
        moments = basis.moments(system, nodes, fit)
        weights = moments @ fit
        weights += (moments - weights @ values) @ fit  # this removes the rounding of the fit
        if np.abs(weights).sum() <= _STABLE * np.abs(system.masses).sum() * len(weights):
            break

    def predict(points: Array) -> tuple[Array, Array]:
        values = basis(points, degree) if len(points) else np.zeros((0, size))
        return values @ fit, (values**2).sum(axis=1)

    return Fit(nodes, roots, weights, orthogonal, basis.degrees[:size], predict)
