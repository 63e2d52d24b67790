"""Finish off a singularity at a vertex, where floats have run out.

Around 1 + 1e-16 no cell can be resolved, yet 1/√(1 - x) still has 1e-8 of its integral there.
But the cells that close in on a vertex are similar, so the integrals over the rings between them
obey a short linear recurrence, whose tail can be summed. It is fitted on the outer rings, which
are accurate. It must then predict all the inner ones, so that a peak which merely resembles a
singularity is not taken for one.
"""

import math
from itertools import product

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from fracgen.codegen.model.arithmetic import EPSILON, Array
from fracgen.integration.tree import Tree
from fracgen.kernels.refinement import LONE_MARGIN

_MAX_POINTS = 64
_MAX_ORDER = 6
_OUTER_RINGS = 48
_TRIED = 12  # fits, the steadiest first
_SLOWEST = 0.9999  # a series that falls more slowly may diverge


def extrapolate(tree: Tree, group: int, output: int, rounding: float) -> tuple[complex, float]:
    """One integral and its error, with the tails of its singular points summed."""
    leaves = np.flatnonzero(tree.is_leaf & (tree.groups == group))
    integrals, errors = tree.integrals[leaves, output], tree.errors[leaves, output]
    rough, sizes = tree.is_rough[leaves], tree.magnitudes[leaves, output]
    untried = rough & tree.is_final[leaves]
    for _ in range(_MAX_POINTS):
        worst = int((errors * untried).argmax())
        if not untried[worst] or errors[worst] < 1e-3 * errors.sum():
            break
        untried[worst], chain = False, [int(leaves[worst])]
        while tree.parents[chain[0]] >= 0:
            chain.insert(0, int(tree.parents[chain[0]]))
        rings = _rings(tree.parents, np.array(chain))[leaves]
        sums, doubts, magnitudes = (
            _ring_sums(rings, a, len(chain)) for a in (integrals, errors, sizes)
        )
        noise = doubts + 2 * EPSILON * magnitudes * (4 + 1 / tree.finenesses[chain])
        # What is smooth at the point shrinks by known ratios.
        mass, size = (np.divide(*a[chain[-2:]][::-1]) for a in (tree.masses, tree.sizes))
        found = _tail(sums[:-1], noise[:-1], mass * size ** np.arange(4))
        if found is None or found[2] > doubts[found[0] + 1 :].sum():
            break
        inside = rings > found[0]
        integrals[inside], errors[inside], rough[inside], untried[inside] = 0, 0, False, False
        integrals[worst], errors[worst] = found[1:]
    value = math.fsum(integrals.real) + (
        1j * math.fsum(integrals.imag) if integrals.dtype == complex else 0
    )
    return value, float(
        errors.sum() + LONE_MARGIN * (errors * rough).max() + rounding * sizes.sum()
    )


def _rings(parents: Array, chain: Array) -> Array:
    """For each cell, the place in the chain of its last ancestor there."""
    above, places = np.where(parents < 0, np.arange(len(parents)), parents), np.zeros_like(parents)
    above[chain], places[chain] = chain, np.arange(len(chain))
    while not np.array_equal(higher := above[above], above):
        above = higher
    return np.asarray(places[above])


def _ring_sums(rings: Array, terms: Array, count: int) -> Array:
    sums = np.zeros(count, dtype=terms.dtype)
    np.add.at(sums, rings, terms)
    return sums


def _fits(rings: Array, order: int, known: Array) -> list[tuple[float, int, complex, Array]]:
    """The steadiest recurrences with `order` unknown roots beside the `known` ones.

    Each comes with its drift, its last ring, its tail, and the factors of it and its neighbours.
    """
    fixed, span = np.atleast_1d(np.poly(known)), order + len(known)
    if len(rings) < span + order + 4:
        return []
    windows = sliding_window_view(np.convolve(rings, fixed, "valid"), 2 * order)
    windows = windows / np.abs(windows).max(axis=1, keepdims=True).clip(1e-300)
    hankel = sliding_window_view(windows, order + 1, axis=1)
    free = (np.linalg.pinv(hankel[..., :-1], 1e-15) @ hankel[..., -1:])[..., 0]
    factors = np.array([np.convolve([*row, -1], fixed[::-1])[:-1] for row in free])
    recent = sliding_window_view(rings, span)[order:]
    with np.errstate(all="ignore"):
        later = np.cumsum(recent[:, ::-1], axis=1)[:, ::-1]
        tails = (factors * later).sum(axis=1) / (1 - factors.sum(axis=1))
        totals = np.cumsum(rings)[span + order - 1 :] + tails
        drifts = np.abs(sliding_window_view(totals, 4) - totals[1:-2, None]).max(axis=1)
    best = np.argsort(drifts)[:2] + 1
    return [(drifts[n - 1], n + span + order - 1, tails[n], factors[n - 1 : n + 2]) for n in best]


def _tail(rings: Array, noise: Array, smooth: Array) -> tuple[int, complex, float] | None:
    """A ring, the sum of all those inside it, and the error of that sum."""
    outer = rings[: min(_OUTER_RINGS, max(len(rings) - 4, 0))]
    choices = product(range(1, _MAX_ORDER + 1), (smooth[:0], smooth))
    fits = [fit for order, known in choices for fit in _fits(outer, order, known)]
    fits = sorted((fit for fit in fits if np.isfinite(fit[0])), key=lambda fit: fit[0])
    for drift, last, tail, factors in fits[:_TRIED]:
        if np.abs(np.roots([1, *-factors[1, ::-1]])).max(initial=0) > _SLOWEST:
            continue
        guesses = np.tile(rings, (3, 1))
        with np.errstate(all="ignore"):
            for n in range(last + 1, len(rings)):
                guesses[:, n] = (guesses[:, n - factors.shape[1] : n] * factors).sum(axis=1)
            allowance = 2 * noise + 4 * np.abs(guesses - guesses[1]).max(axis=0)
            # A rival fit that runs away must not excuse everything.
            allowance = np.minimum(allowance, 2 * noise + 4 * drift) + 1e-3 * EPSILON * abs(tail)
        if (np.abs(guesses[1] - rings) <= allowance).all():
            return (
                int(last),
                tail,
                float(3 * drift + 8 * EPSILON * abs(tail / (1 - factors[1].sum()))),
            )
    return None
