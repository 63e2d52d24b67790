"""Apply the cell rule to a batch of cells: their integrals, and how far to trust each."""

from typing import NamedTuple

import numpy as np

from fracgen.codegen.model.arithmetic import EPSILON, Array
from fracgen.integrands.base import Variables
from fracgen.measures import Weighting
from fracgen.rules.cell_rule import CellRule

_RESOLVED = 64 * EPSILON  # the least distance, relative to position, that floats tell apart well
_SMALLEST = 1e-100
_ROUGH_DECAY = 0.05
_NOISE = 4 * EPSILON


class Batch(NamedTuple):
    """Cells with the rule laid over them. This does not depend on the integrand."""

    states: Array
    points: Array  # (variable, cell, node)
    weights: Array  # (cell, node)
    stakes: Array  # (cell, group): the mass by which each group of probes counts as error
    masses: Array
    finenesses: Array  # a cell's size over its distance from the origin


class Cells(NamedTuple):
    """Assessed cells, along the last axis. Some fields have one row per integrand."""

    states: Array
    masses: Array
    finenesses: Array
    integrals: Array
    magnitudes: Array  # the integrals of |f|
    errors: Array
    gains: Array  # by how much the split that made a cell changed its parent's integral
    decays: Array  # that gain over the one before it
    rough: Array  # the values show a feature that the nodes do not resolve
    final: Array  # splitting cannot help, since rounding is all that is left

    def take(self, which: Array) -> "Cells":
        return Cells(*(field[..., which] for field in self))

    def joined(self, other: "Cells") -> "Cells":
        return Cells(*(np.concatenate(pair, axis=-1) for pair in zip(self, other, strict=True)))


def lay_out(weighting: Weighting, variables: Variables, rule: CellRule, states: Array) -> Batch:
    points = weighting.kernel.place(variables.layout(weighting.recurrence), states, rule.features)
    rows, count = states[:, -len(weighting.row) :], points.shape[2] - len(rule.offsets)
    weights = rows @ rule.weights
    leading = points[: len(variables.axes) or None, :, :count]
    sizes = np.abs(leading - leading[..., :1]).max(axis=(0, 2))
    finenesses = sizes / (np.abs(leading[..., 0]).max(axis=0) + sizes + _SMALLEST)
    # A sentinel that would round onto its extreme point, perhaps a singular one, stands down.
    posted = finenesses[:, None] * rule.offsets > _RESOLVED
    points[..., count:] = np.where(posted, points[..., count:], points[..., :1])
    masses = np.abs(weights).sum(axis=1)
    stakes = np.column_stack([masses, np.abs(rows @ rule.guarded) * posted])
    return Batch(states, points, weights, stakes, masses, finenesses)


def _squared(values: Array) -> Array:
    return np.square(np.abs(values) if values.dtype.kind == "c" else values)


def _errors(rule: CellRule, batch: Batch, varying: Array) -> Array:
    norms = np.sqrt(_squared(varying @ rule.probes) @ rule.groups)
    return np.asarray(np.einsum("...g,...g", norms, batch.stakes))


def _are_unresolved(rule: CellRule, batch: Batch, varying: Array, errors: Array) -> Array:
    """Whether the fit's coefficients fail to fall off, as they do for a smooth function."""
    middle = np.sqrt(_squared(varying @ rule.middle).sum(axis=-1))
    return np.asarray(errors > _ROUGH_DECAY * batch.masses * middle)


def glance(rule: CellRule, batch: Batch, values: Array) -> tuple[complex, float, float] | None:
    """For one integrand that is plainly smooth: its integral, that of |f|, and the error.

    This is `assess` without the records that refinement needs, which cost most of a short run.
    """
    if not _SMALLEST < np.vdot(values, values).real < 1 / _SMALLEST:  # squares will be taken
        return None
    varying = values - values[:, :1]
    errors = _errors(rule, batch, varying)
    error, magnitude = sum(errors.tolist()), np.vdot(np.abs(batch.weights), np.abs(values)).item()
    if not error:  # a flat function is not trusted so soon
        return None
    if error > _NOISE * magnitude and _are_unresolved(rule, batch, varying, errors).any():
        return None
    return np.vdot(batch.weights, values).item(), magnitude, error


def assess(rule: CellRule, batch: Batch, values: Array) -> Cells:
    """`values` has the axes (integrand, cell, node)."""
    # Scaled to about 1, the squares below neither overflow nor underflow.
    peaks = np.abs(values).max(axis=2) + 1e-300
    varying = (values - values[..., :1]) / peaks[..., None]
    errors = _errors(rule, batch, varying)
    # Rounding enters through the values, and through the nodes' positions.
    spreads = np.sqrt(_squared(varying).mean(axis=2))
    is_noise = errors <= _NOISE * (1 + spreads / (batch.finenesses + _SMALLEST)) * batch.masses
    rough = ~is_noise & _are_unresolved(rule, batch, varying, errors)
    terms = values * batch.weights
    integrals = terms.sum(axis=2)
    return Cells(
        states=batch.states.T,
        masses=batch.masses,
        finenesses=batch.finenesses,
        integrals=integrals,
        magnitudes=np.abs(terms).sum(axis=2),
        errors=errors * peaks,
        gains=np.zeros_like(integrals),
        decays=np.zeros_like(integrals),
        rough=rough.any(axis=0),
        final=is_noise.all(axis=0) | (batch.finenesses < _RESOLVED),
    )
