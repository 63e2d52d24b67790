"""δ1, the supremum of g_E, by branch and bound with a closed-set argument.

To show that g_E ≤ B, give each cell the gaps (B - corner values) / scale. A child's gaps are
a monotone function of its parent's. So a cell whose gaps are all at least those of a cell
already queued needs no look of its own, and an empty queue is a proof. This closes on ridges,
where plain branch and bound would split cells for ever.
"""

from fractions import Fraction

import numpy as np

from fracgen.codegen.model.arithmetic import EPSILON, Array, Number
from fracgen.codegen.model.recurrence import Recurrence, children
from fracgen.splines.cell_bounds import coarse_upper, energy_bounds, periodic_points

_EXACT_SLACK = Fraction(1, 2 * 10**12)
_FLOAT_SLACK = 4e-14
_PROOF_ROUNDS, _PROOF_CELLS = 30, 1500  # spent on a proof before settling for an enclosure
_MAX_ROUNDS = 5000
_MAX_EXACT_CELLS, _MAX_FLOAT_CELLS = 20_000, 1_000_000
_MAX_QUEUED = 3000  # cells that others are compared with


def supremum(measure: Recurrence, states: Array) -> tuple[Number, Number]:
    """Lower and upper bounds on the supremum over these cells, equal if it is proved.

    In floats they hold up to the rounding of the states.
    """
    arithmetic, size = measure.arithmetic, measure.structure.boundary_size
    slack = arithmetic.number(0 if arithmetic.exact else _FLOAT_SLACK)
    budget = _MAX_EXACT_CELLS if arithmetic.exact else _MAX_FLOAT_CELLS
    lower, queued, work = arithmetic.number(0), states[:0], 0
    for round_ in range(_MAX_ROUNDS):
        if arithmetic.exact and (round_ > _PROOF_ROUNDS or work > _PROOF_CELLS):
            slack = arithmetic.number(_EXACT_SLACK)
        lower = max(lower, states[:, :size].max())
        states = states[coarse_upper(measure, states) > lower * (1 + slack)]
        if arithmetic.exact and len(states):
            lower = max(lower, arithmetic.product(states, periodic_points(measure)).max())
        if not measure.is_energy:
            states, queued = _undominated(measure, states, queued, lower * (1 + slack))
        elif len(states):
            lowers, uppers = energy_bounds(measure, states)
            lower = max(lower, lowers.max())
            states = states[uppers > lower * (1 + slack)]
        work += len(states)
        if not len(states) or (round_ and work > budget):
            break
        states = children(states, measure.green_steps)
    return lower, max([lower * (1 + slack), *coarse_upper(measure, states)])


def _undominated(
    measure: Recurrence, states: Array, queued: Array, bound: Number
) -> tuple[Array, Array]:
    """Drop the cells that a queued one answers for, and queue the others."""
    tolerance = 0 if measure.arithmetic.exact else 4 * EPSILON * bound

    def without_those_under(rival: Array, cells: Array) -> Array:
        # A rival must be no smaller, so that the comparison survives a later rise of the bound.
        shrinking = cells[:, -1:] / rival[-1]
        covered = bound - cells[:, :-1] + tolerance >= (bound - rival[:-1]) * shrinking
        return np.asarray(cells[~(covered.all(axis=1) & (shrinking[:, 0] <= 1))])

    for rival in queued:
        states = without_those_under(rival, states)
    states = states[np.argsort(-states[:, :-1].sum(axis=1), kind="stable")]
    states = states[np.argsort(-states[:, -1], kind="stable")]
    fresh = states[:0]
    while len(states) and len(queued) + len(fresh) < _MAX_QUEUED:
        fresh = np.concatenate([fresh, states[:1]])
        states = without_those_under(states[0], states[1:])
    return np.concatenate([fresh, states]), np.concatenate([queued, fresh])


def largest_energy_cells(measure: Recurrence, row: Array, level: int) -> tuple[Array, float]:
    """The scales of the cells of a level in which an energy measure's g_V0 may be largest.

    Also return a bound for any cells that had to be left unexamined, or 0.
    """
    structure = measure.structure
    masses, steps = measure.masses.astype(float), measure.green_matrices.astype(float)
    # For one harmonic function, the supremum is (oscillation)² / 8 ≤ resistance × energy / 8.
    grounded = np.pad(np.linalg.inv(structure.laplacian[1:, 1:].astype(float)), (1, 0))
    resistance = (np.add.outer(grounded.diagonal(), grounded.diagonal()) - 2 * grounded).max()
    reaches = _energy_decay(measure, level) * (resistance / 8 * (1 + 1e-9))
    limit = _MAX_EXACT_CELLS // 10 if measure.arithmetic.exact else _MAX_FLOAT_CELLS // 10

    beam = row.astype(float)[None]
    for _ in range(level):
        beam = children(beam, steps)
        beam = beam[np.argsort(-(beam @ masses), kind="stable")[:64]]
    attained, unexamined, rows = -beam.min() / 8, 0.0, row[None]
    for remaining in reversed(range(level)):
        rows = _distinct(children(rows, measure.green_matrices))
        promises = rows.astype(float) @ masses * reaches[remaining]
        order = np.argsort(-promises, kind="stable")
        order = order[: max((promises >= attained).sum(), 1)]
        unexamined = max([unexamined, *promises[order[limit : limit + 1]]])
        rows = rows[order[:limit]]
    return rows, unexamined


def _energy_decay(measure: Recurrence, level: int) -> Array:
    """For each k, a bound on the factor by which k maps shrink the energy of h∘F_w."""
    structure = measure.structure
    extension = structure.extension.astype(float)
    root = np.linalg.cholesky(structure.laplacian[1:, 1:].astype(float)).T
    maps = root @ (extension[:, 1:, 1:] - extension[:, :1, 1:]) @ np.linalg.inv(root)
    decay, words = [1.0], maps
    for length in range(1, level + 1):
        bounds = [decay[k] * decay[length - k] for k in range(1, length)]
        if len(words):
            bounds.append(np.linalg.norm(words, 2, axis=(1, 2)).max() ** 2)
            longer = len(words) * len(maps) <= 5000
            words = (words[:, None] @ maps).reshape(-1, *root.shape) if longer else words[:0]
        decay.append(min(bounds))
    return np.array(decay)


def _distinct(rows: Array) -> Array:
    if rows.dtype == object:
        return rows[list({tuple(row): index for index, row in enumerate(rows)}.values())]
    grid = np.round(rows / (np.abs(rows).max() or 1) * 2.0**48)
    return np.asarray(rows[np.unique(grid, axis=0, return_index=True)[1]])
