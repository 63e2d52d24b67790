"""Bounds on g_E over cells, each given by a state: its corner values and its scale."""

from functools import lru_cache, reduce
from itertools import product

import numpy as np

from fracgen.codegen.model.arithmetic import Array
from fracgen.codegen.model.recurrence import Recurrence

_MAX_PERIODIC_WORDS = 40


def coarse_upper(measure: Recurrence, states: Array) -> Array:
    """The largest corner value, plus a bound on the cell's own g_V0."""
    size = measure.structure.boundary_size
    if measure.is_energy:
        bump = (-states[:, size:]).max(axis=1) / 4
    else:  # each level adds at most the largest stencil entry, at a smaller scale
        bump = states[:, size] * (measure.green_stencil.max() / (1 - measure.green_matrices.max()))
    return np.asarray(states[:, :size].max(axis=1) + bump)


def energy_bounds(measure: Recurrence, states: Array) -> tuple[Array, Array]:
    """Lower and upper bounds on the supremum of g_E over each cell, for an energy measure.

    In the cell's harmonic coordinates y, which lie in a simplex, g_E is the concave function
    v·y + Σ σ_jk y_j y_k / 2, where σ_jk is the squared step of h from corner j to corner k.
    """
    arithmetic, structure = measure.arithmetic, measure.structure
    size, cells = structure.boundary_size, np.arange(len(states))
    zero, one = arithmetic.number(0), arithmetic.number(1)
    values, squares = states[:, :size], arithmetic.zeros(len(states), size, size)
    squares[:, *structure.pairs] = squares[:, *structure.pairs[::-1]] = -states[:, size:]
    point = arithmetic.identity(size)[values.argmax(axis=1)]
    slopes = values + squares[cells, values.argmax(axis=1)] / 2
    for _ in range(2 * size):  # climb by moving weight from one corner to another
        up = slopes.argmax(axis=1)
        down = np.where(point > 0, slopes, slopes.max(axis=1, keepdims=True)).argmin(axis=1)
        gain = slopes[cells, up] - slopes[cells, down]
        bend, room = squares[cells, up, down], point[cells, down]
        is_full = gain >= bend * room
        step = np.where(is_full, room, gain / np.where(is_full, one, bend))
        point[cells, up] += step
        point[cells, down] -= step
        slopes = slopes + (squares[cells, up] - squares[cells, down]) * (step / 2)[:, None]
    intercept = ((values - slopes) * point).sum(axis=1) / 2
    # The cell is connected, so it crosses the plane through `point` normal to its longest edge.
    j, k = np.divmod(squares.reshape(len(states), -1).argmax(axis=1), size)
    length = squares[cells, j, k][:, None]
    along = squares[cells, j] + length - squares[cells, k]
    across = squares[cells, j] - along * (along / (4 * np.where(length > 0, length, one)))
    lower = intercept + slopes.min(axis=1) - 2 * np.maximum(across.max(axis=1), zero)
    return lower, intercept + slopes.max(axis=1)


@lru_cache(maxsize=32)
def periodic_points(measure: Recurrence) -> Array:
    """Columns that take a state to g_E at the fixed point of F_w, for short words w.

    A supremum that no vertex attains, as on the Vicsek set, is usually found at one of these.
    """
    arithmetic, steps = measure.arithmetic, measure.green_steps
    size = measure.structure.boundary_size
    words: list[tuple[int, ...]] = [(letter,) for letter in range(len(steps))]
    while not measure.is_energy and len(steps) ** (len(words[-1]) + 1) <= _MAX_PERIODIC_WORDS:
        words += product(range(len(steps)), repeat=len(words[-1]) + 1)
    columns = []
    for word in words:
        step = reduce(arithmetic.product, steps[list(word)])
        harmonic = arithmetic.stationary(step[:size, :size].T)[:, None]
        matrix = arithmetic.identity(len(step) - size) - step[size:, size:]
        bump = arithmetic.solve(matrix, step[size:, :size] @ harmonic)
        columns.append(np.concatenate([harmonic, bump]))
    return np.concatenate(columns, axis=1)
