"""The rule that adaptive integration applies to each cell, with its means of checking itself.

The integral is that of a polynomial, fitted by least squares in a basis that is orthonormal for
the measure. There are more nodes than polynomials, and what the fit leaves over measures the
error. Further nodes, the sentinels, carry no weight: they climb towards the fractal's extreme
points, where a jump could otherwise cut off a sliver unseen. No node is a vertex, so a
singularity may sit on one.
"""

import math
from functools import lru_cache

import numpy as np

from fracgen.codegen.model.arithmetic import EPSILON, Array
from fracgen.kernels.assessment import HULL_POINTS, CellRule
from fracgen.kernels.space import aligned
from fracgen.rules.fits import GAUSS_NODES, GROUP, Fit, cloud_and_basis, fit_on
from fracgen.rules.polynomials import Basis
from fracgen.rules.system import System

_MIDDLE = 3
# The sizes of the cells that hold the sentinels. Each guards the mass of the one before, which
# is a small enough step that noise which grows like 1/distance, as in x/(exp(x) - 1), is harmless.
_RUNGS = np.array([3e-2, 1e-3, 3e-5, 2e-7, 7e-11])


@lru_cache(maxsize=128)
def cell_rule(system: System, most_nodes: int) -> CellRule:
    """A rule of the highest affordable degree in the variables that the integrand uses."""
    cloud, basis = cloud_and_basis(system)
    known = np.vstack([system.fixed_points(), cloud])
    hull, slack, outwards = _hull(system, known, basis)
    rungs = system.outwards(outwards, hull, _RUNGS) if len(outwards) else []
    sentinels = np.reshape([r.maps.images(cloud[-1:]) for r in rungs[1:]], (-1, system.size))
    if most_nodes < 4 * len(sentinels) + GAUSS_NODES:
        sentinels, rungs = sentinels[:0], []
    fit = fit_on(system, cloud, basis, most_nodes, len(sentinels))
    ladders, variations = len(outwards) * bool(rungs), np.abs(fit.weights).sum(axis=1)
    prediction, kernel = fit.predict(sentinels)
    guarded = np.reshape(
        [np.abs(r.products) @ variations for r in rungs[:-1]], (-1, len(variations))
    )
    # No more mass than 1 / Σ p_n² lies beyond a point, and a wild prediction tells nothing.
    is_tame = kernel < 1e8
    guarded = np.minimum(2 * guarded, np.outer(4 / np.where(is_tame, kernel, np.inf), variations))
    misses = np.vstack([-prediction.T, np.eye(len(sentinels))]) * is_tame
    residual, middle = _null_rules(fit, -(len(variations) + _MIDDLE + ladders) % GROUP)
    probes = np.pad(np.hstack([fit.weights.T, residual, middle]), ((0, len(sentinels)), (0, 0)))
    probes = np.hstack([probes, misses[:, len(sentinels) - ladders :]])
    order = np.arange(len(probes))  # values are taken relative to the first, so it is the heaviest
    order[0], order[fit.roots.argmax()] = fit.roots.argmax(), 0
    tables = (
        system.features(np.vstack([fit.nodes, sentinels])[order]),
        *(
            np.pad(table[order], ((0, 0), (0, -table.shape[1] % GROUP)))
            for table in (probes, misses)
        ),
        np.pad(fit.roots**2 / (fit.roots @ fit.roots), (0, len(sentinels)))[order],
        np.vstack([variations, system.masses, guarded]),
        np.reshape([rung.sizes for rung in rungs[1:]], -1),
        system.features(hull.mean(axis=0) + slack * (hull - hull.mean(axis=0))),
    )
    # A rounded ratio near 1 moves the whole measure.
    widest = min(max(stage.ratios.max() for stage in system.moving), 0.999)
    rounding = EPSILON * (4 * variations.sum() / np.abs(system.masses).sum() + 1 / (1 - widest))
    return CellRule(*map(aligned, tables), residual.shape[1], _MIDDLE, ladders, rounding)


def _null_rules(fit: Fit, free: int) -> tuple[Array, Array]:
    """Mixtures of the fit's residuals, and of its middle coefficients. Noise of size σ shows as
    about σ in both. The first fill the `free` lanes of a vector."""
    size = len(fit.degrees)
    top = max(fit.degrees[-1] - (5 if size == fit.degrees[-1] + 1 else 3), 0)
    middle = fit.orthogonal[:, np.flatnonzero((top - 2 <= fit.degrees) & (fit.degrees <= top))]
    residual, random = fit.orthogonal[:, size:], np.random.default_rng(0)
    if residual.shape[1] > (kept := free + GROUP * (free < 7)):
        residual = residual @ np.linalg.qr(random.normal(size=(residual.shape[1], kept)))[0]
    middle = middle @ random.normal(size=(middle.shape[1], _MIDDLE))
    scales = fit.roots[:, None] * math.sqrt(len(fit.nodes))
    return residual * scales / (np.linalg.norm(residual) or 1), middle * scales / np.linalg.norm(
        middle
    )


def _hull(system: System, known: Array, basis: Basis) -> tuple[Array, float, Array]:
    """A few extreme points; by how much their hull must grow to hold the set; and the
    directions in which the sharpest of them lie."""
    if not basis.variable_count:
        return known[[0] * HULL_POINTS], 1.0, known[:0]
    random = np.random.default_rng(0)
    directions = random.normal(size=(128 if system.size > 1 else 16, basis.variable_count))
    directions = directions @ basis.whitening.T
    outer = known[np.unique((directions @ known.T).argmax(axis=1))]
    (deepest,) = system.outwards(directions, outer, np.array([1e-16]))
    images = np.concatenate([deepest.maps.images(outer), outer[None].repeat(len(directions), 0)], 1)
    points = images[
        np.arange(len(images)), np.einsum("pna,pa->pn", images, directions).argmax(axis=1)
    ]
    grid = np.round((points - points[0]) @ basis.whitening, 7)
    _, first, labels, tally = np.unique(grid, True, True, True, axis=0)
    best = np.argsort(-tally, kind="stable")
    hull = points[first[best[np.arange(HULL_POINTS) % len(best)]]]
    reach = ((points - hull.mean(axis=0)) * directions).sum(axis=1)
    excess = (reach / (directions @ (hull - hull.mean(axis=0)).T).max(axis=1)).max() - 1
    sharp = [n for n in best[: min(2 * basis.variable_count, 8)] if tally[n] >= 3]
    outwards = np.array([directions[labels.ravel() == n].mean(axis=0) for n in sharp])
    return hull, 1 + 2 * excess + 0.01 * (excess > 1e-6), outwards
