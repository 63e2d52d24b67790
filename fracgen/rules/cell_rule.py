"""The rule that adaptive integration applies to each cell, with its means of checking itself.

The integral is that of a least-squares polynomial through the nodes. There are more nodes
than polynomials, and what the fit leaves over measures the error. Further nodes, the
sentinels, carry no weight: they climb towards the fractal's extreme points, where a jump
could otherwise cut off a sliver unseen. No node is a vertex, so a singularity may sit on one.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from fracgen.codegen.model.arithmetic import Array
from fracgen.codegen.model.recurrence import Recurrence
from fracgen.integrands.base import Variables
from fracgen.kernels.kernel import Kernel
from fracgen.rules.cloud import Frames, distinct_columns
from fracgen.rules.polynomials import Basis, well_spread

_MAX_DEGREE = 16
_POLYNOMIALS_PER_VARIABLE = 60
_LEAST_SPARE_NODES = 8
_LAST_SENTINEL = 1e-9  # its distance from the extreme point, relative to the cell
_LADDER_GROWTH = 1.5  # below 1.58, so that 1/r on the gasket counts the same on every rung


class CellRule(NamedTuple):
    """The columns of `features` are the nodes, and then the sentinels."""

    features: Array
    weights: Array  # one row per basis measure; those of the sentinels are 0
    probes: Array  # values @ probes is the fit's residual, and then its miss at each sentinel
    groups: Array  # this adds up the squares of the residual, and keeps the others apart
    middle: Array  # values @ middle is the fit's coefficients some degrees below the highest
    guarded: Array  # the mass that each sentinel answers for, one row per basis measure
    offsets: Array  # each sentinel's distance from its extreme point


@lru_cache(maxsize=128)
def cell_rule(
    kernel: Kernel, measure: Recurrence, variables: Variables, most_nodes: int
) -> CellRule:
    """A rule of the highest affordable degree in the variables that the integrand uses."""
    if variables.harmonics:  # on a subcell, each harmonic function involves all the others
        variables = variables._replace(harmonics=tuple(range(kernel.boundary_size)))
    frames, rows = (
        Frames(kernel, kernel.own_measure, bool(variables.harmonics)),
        variables.feature_rows(kernel),
    )
    point = frames.generic_point()
    states, words = frames.cover(
        750 * max(len(rows), 2), lambda cells: frames.sizes(cells, variables)
    )
    cloud = frames.place(states, point)[:, :, 0]
    distinct = distinct_columns(cloud[rows])
    basis = Basis(cloud[rows][:, distinct])
    degree, size, count = _grow(basis, most_nodes)
    nodes = cloud[:, distinct[well_spread(basis.values[:, :count])]]
    values = basis(nodes[rows], degree)
    fit, orthogonal = np.linalg.pinv(values), np.linalg.qr(values, "complete")[0]
    moments = basis.moments(measure, degree, nodes[rows], frames.images(nodes)[rows])
    weights = moments @ fit
    weights += (moments - weights @ values) @ fit  # this removes the rounding of the fit
    middle = np.flatnonzero((degree - 4 <= basis.degrees) & (basis.degrees <= max(degree - 2, 0)))

    rungs = []
    for cell, direction in _extremes(basis.whitened(cloud[rows])):
        letters = [measure.matrices[letter] for letter in words[cell]]
        product = np.linalg.multi_dot([np.eye(len(measure.masses))] * 2 + letters)
        rungs += _ladder(
            frames, variables, basis, measure, nodes, states[cell, None], product, direction
        )
    rungs = rungs if count + len(rungs) <= most_nodes else []
    sentinels = np.reshape([frames.place(rung.state, point) for rung in rungs], (-1, len(point))).T
    prediction = (basis(sentinels[rows], degree) @ fit).T if rungs else np.zeros((count, 0))
    leftover = orthogonal[:, size:] / math.sqrt(max(count - size, 1))
    at_sentinels = np.hstack([np.zeros((len(rungs), count - size)), np.eye(len(rungs))])
    widths = [count - size, *[1] * len(rungs)]
    return CellRule(
        features=np.concatenate([nodes, sentinels], axis=1),
        weights=np.pad(weights, ((0, 0), (0, len(rungs)))),
        probes=np.vstack([np.hstack([leftover, -prediction]), at_sentinels]),
        groups=np.repeat(np.eye(len(widths)), widths, axis=0),
        middle=np.pad(orthogonal[:, middle], ((0, len(rungs)), (0, 0))) / math.sqrt(len(middle)),
        guarded=np.reshape([rung.guarded for rung in rungs], (-1, len(weights))).T,
        offsets=np.array([rung.offset for rung in rungs]),
    )


def _grow(basis: Basis, most_nodes: int) -> tuple[int, int, int]:
    """Extend the basis; return the fit's degree, its number of polynomials, and that of nodes."""
    variables = basis.variable_count
    budget = min(_POLYNOMIALS_PER_VARIABLE * max(variables, 1), most_nodes * 2 // 3)
    degree = 0
    while degree < _MAX_DEGREE and math.comb(degree + 1 + variables, variables) <= budget:
        if not basis.extend():
            break
        degree += 1
    size = len(basis.degrees)
    count = min(size + max(_LEAST_SPARE_NODES, size * 11 // 40), most_nodes)
    while len(basis.degrees) < count and basis.extend():
        pass
    return degree, size, min(count, len(basis.degrees))


def _extremes(points: Array) -> list[tuple[int, Array]]:
    """The points that are farthest out in the most directions, each with such a direction."""
    directions = np.random.default_rng(0).normal(size=(400, points.shape[1]))
    winners = (directions @ points.T).argmax(axis=1)
    tally = np.bincount(winners)
    best = np.argsort(-tally, kind="stable")[: 4 * points.shape[1]]
    return [(int(i), directions[winners == i].mean(axis=0)) for i in best if tally[i] >= 4]


class _Rung(NamedTuple):
    state: Array
    offset: float
    guarded: Array


def _ladder(
    frames: Frames,
    variables: Variables,
    basis: Basis,
    measure: Recurrence,
    nodes: Array,
    state: Array,
    product: Array,
    direction: Array,
) -> list[_Rung]:
    """Follow ever smaller cells outwards, from the one with this state and product of M_i."""
    rows = variables.feature_rows(frames.kernel)
    size, guarded = frames.sizes(state, variables)[0], 2 * product @ measure.masses
    rungs: list[_Rung] = []
    for _ in range(300):
        if size <= _LAST_SENTINEL:
            break
        children = frames.children(state)
        points = frames.place(children, nodes)[rows]
        heights = basis.whitened(points.reshape(len(rows), -1)) @ direction
        letter = int(heights.argmax()) // nodes.shape[1]
        state, product = children[letter, None], product @ measure.matrices[letter]
        if (smaller := frames.sizes(state, variables)[0]) <= size**_LADDER_GROWTH:
            rungs.append(_Rung(state, smaller, guarded))
            size, guarded = smaller, product @ measure.masses
    return rungs
