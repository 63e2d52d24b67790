"""Positive weights on a few of many points, with given moments."""

import numpy as np

from fracgen.codegen.model.arithmetic import Array

_RESIDUAL = 1e-13


def positive_weights(values: Array, target: Array) -> tuple[Array, Array] | None:
    """At most len(target) rows, and weights with weights @ values[rows] = target; or None."""
    weights = _least_positive(values, target)
    if weights is None:
        return None
    rows = np.flatnonzero(weights)
    weights = weights[rows]
    while len(rows) > len(target):
        # Whole groups of points are dropped at once (Tchernychova and Lyons).
        groups = np.arange(len(rows)) % (2 * len(target))
        sums = np.zeros((groups.max() + 1, len(target)))
        for start in range(0, len(rows), len(sums)):
            part = slice(start, start + len(sums))
            sums[: len(rows[part])] += weights[part, None] * values[rows[part]]
        weights = weights * _vertex(sums)[groups]
        rows, weights = rows[weights > 0], weights[weights > 0]
    if len(rows) == len(target):
        weights = weights + np.linalg.solve(values[rows].T, target - weights @ values[rows])
    is_solved = np.abs(weights @ values[rows] - target).max() < _RESIDUAL
    return (rows, weights) if is_solved and weights.min() > 0 else None


def _least_positive(values: Array, target: Array) -> Array | None:
    """The least solution has the form max(values @ λ, 0). Newton's method finds λ."""
    multipliers = target.copy()
    for _ in range(40):
        weights = (values @ multipliers).clip(0)
        residual = target - weights @ values
        if np.abs(residual).max() < _RESIDUAL / 4:
            return np.asarray(weights)
        active = values[weights > 0]
        if np.linalg.norm(multipliers) > 1e3 or len(active) < len(target):
            break  # λ runs away if there is no solution
        step = np.linalg.solve(active.T @ active + 1e-14 * np.eye(len(target)), residual)
        heights, rises = values @ multipliers, values @ step
        for _ in range(30):  # shorten the step until it does not pass the minimum by much
            if ((heights + rises).clip(0) - weights) @ rises <= 1.5 * (residual @ step):
                break
            step, rises = step / 2, rises / 2
        multipliers += step
    return None


def _vertex(sums: Array) -> Array:
    """Factors from 0 up that keep the total of the rows, with as many zeros as possible."""
    from scipy.linalg import blas, lu

    count, size = sums.shape
    lengths = np.linalg.norm(sums, axis=1)
    order, lower, _ = lu(sums / lengths[:, None], p_indices=True)
    order = np.argsort(order)
    # Column j writes the j-th spare row in terms of the basic ones, as in the simplex method.
    table = np.asfortranarray(np.linalg.solve(lower[:size].T, lower[size:].T))
    basic, amounts = order[:size].copy(), lengths[order[:size]]
    for j, spare in enumerate(order[size:]):
        column, amount = table[:, j], lengths[spare]
        with np.errstate(divide="ignore"):
            room = np.where(column < 0, amounts / -column, np.inf)
        leaving = int(room.argmin())
        moved = min(room[leaving], amount)
        amounts = (amounts + moved * column).clip(0)
        if moved < amount:
            basic[leaving], amounts[leaving] = spare, amount - moved
            if j + 1 < count - size:
                row = table[leaving, j + 1 :] / column[leaving]
                column[leaving] -= 1
                blas.dger(-1.0, column, row, a=table[:, j + 1 :], overwrite_a=True)
    factors = np.zeros(count)
    factors[basic] = amounts / lengths[basic]
    return factors
