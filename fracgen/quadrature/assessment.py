"""Apply the cell rule to a batch of cells: their integrals, and how far to trust each."""

from typing import NamedTuple

import numpy as np

from fracgen.codegen.algebra.arithmetic import EPSILON, Array
from fracgen.integrands.base import Variables
from fracgen.kernels.kernel import Layout
from fracgen.measures import Weighting
from fracgen.quadrature.cell_rule import CellRule

_RESOLVED = 64 * EPSILON  # the least distance, relative to position, that floats tell apart well
_SMALLEST = 1e-100
_ROUGH_DECAY = 0.05


class Batch(NamedTuple):
    """Cells with the rule laid over them. This does not depend on the integrand."""

    states: Array
    points: Array  # (variable, cell, node)
    weights: Array  # (cell, node)
    guarded: Array  # (cell, sentinel)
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


def layout_of(weighting: Weighting, variables: Variables) -> Layout:
    return Layout(len(variables.axes), len(variables.harmonics), weighting.recurrence)


def lay_out(weighting: Weighting, variables: Variables, rule: CellRule, states: Array) -> Batch:
    points = weighting.kernel.place(layout_of(weighting, variables), states, rule.features)
    rows, count = states[:, -len(weighting.row) :], rule.weights.shape[1]
    weights = rows @ rule.weights
    leading = points[: len(variables.axes) or None, :, :count]
    sizes = np.abs(leading - leading[..., :1]).max(axis=(0, 2))
    finenesses = sizes / (np.abs(leading[..., 0]).max(axis=0) + sizes + _SMALLEST)
    # A sentinel that would round onto its extreme point, perhaps a singular one, stands down.
    posted = finenesses[:, None] * rule.offsets > _RESOLVED
    points[..., count:] = np.where(posted, points[..., count:], points[..., :1])
    guarded = np.abs(rows @ rule.guarded) * posted
    return Batch(states, points, weights, guarded, np.abs(weights).sum(axis=1), finenesses)


def assess(rule: CellRule, batch: Batch, values: Array) -> Cells:
    """`values` has the axes (integrand, cell, node)."""
    count = rule.weights.shape[1]
    # Scaled to about 1, the squares below neither overflow nor underflow.
    peaks = np.abs(values).max(axis=2) + 1e-300
    varying = (values - values[..., :1]) / peaks[..., None]
    at_nodes, at_sentinels = varying[..., :count], varying[..., count:]
    residuals = _norms(at_nodes @ rule.leftover)
    surprises = np.abs(at_sentinels - at_nodes @ rule.prediction)
    errors = residuals * batch.masses + (surprises * batch.guarded).sum(axis=2)
    # Rounding enters through the values, and through the nodes' positions.
    spreads = _norms(at_nodes) / count**0.5
    noise = 4 * EPSILON * (1 + spreads / (batch.finenesses + _SMALLEST))
    is_noise = errors <= noise * batch.masses
    rough = ~is_noise & (errors > _ROUGH_DECAY * batch.masses * _norms(at_nodes @ rule.middle))
    terms = values[..., :count] * batch.weights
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


def _norms(vectors: Array) -> Array:
    return np.asarray(np.sqrt(np.einsum("...i,...i", vectors, vectors.conj()).real))
