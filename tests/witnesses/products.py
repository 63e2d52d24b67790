"""Closed forms for fractals whose maps are x -> ρx + b_i, for a row of measures with steps M_i."""

from collections import defaultdict
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from witnesses.specimens import uneven_values, weights_of


class Steps(NamedTuple):
    """The measure of the cell F_w K is row @ matrices[w] @ masses."""

    ratio: float
    shifts: np.ndarray
    row: np.ndarray
    matrices: np.ndarray
    masses: np.ndarray


def steps_of(fractal, kind):
    geometry, tables = fractal._kernel.geometry, fractal.tables
    ratio = geometry.linear[0, 0, 0]
    assert (geometry.linear == ratio * np.eye(fractal.dim)).all()
    if kind in ("own", "weights"):
        weights = weights_of(fractal, kind)[:, None, None]
        return Steps(ratio, geometry.shifts, np.ones(1), weights, np.ones(1))
    conductances = np.array(tables.conductances, dtype=float)
    j, k = np.triu_indices(len(conductances), 1)
    h = np.array(
        [uneven_values(len(conductances))] if kind == "energy" else np.eye(len(conductances))
    )
    row = -((h[:, j] - h[:, k]) ** 2).sum(axis=0)
    matrices = np.array([matrix.tolist() for matrix in tables.energy_matrices], dtype=float)
    return Steps(ratio, geometry.shifts, row.astype(float), matrices, -conductances[j, k])


def exponential(steps, slopes):
    """∫ exp(t·x) for each row t of `slopes`, as an infinite product in extended precision."""
    slopes = np.atleast_2d(slopes)
    kind = np.clongdouble if len(slopes) == 1 else complex
    matrices, masses, plain = (a.astype(kind) for a in (steps.matrices, steps.masses, steps.row))
    heights, rows = slopes.astype(kind) @ steps.shifts.T, np.tile(plain, (len(slopes), 1))
    while np.abs(heights).max() > 1e-18:
        rows = (np.exp(heights).T[..., None] * (rows @ matrices)).sum(axis=0)
        heights, plain = heights * steps.ratio, (plain @ matrices).sum(axis=0)
    # Rounded matrices gain or lose a little mass at each step; take that out again.
    return (rows @ masses * (steps.row @ steps.masses / (plain @ masses))).astype(complex)


def gaussian(steps, centre, width):
    """∫ exp(-(x - centre)² / (2 width²)), from the Fourier transform by the trapezoidal rule."""
    t = np.arange(-9 / width, 9 / width, 2.0)
    slopes = np.zeros((len(t), steps.shifts.shape[1]), dtype=complex)
    slopes[:, 0] = 1j * t
    weights = 2 * width / np.sqrt(2 * np.pi) * np.exp(-((t * width) ** 2) / 2 - 1j * t * centre)
    return (weights @ exponential(steps, slopes)).real


def narrow_gaussian(steps, centre, width):
    """The same for any width, if x ranges over [0, 1]: pull the peak back until it is wide."""
    ratio, *shifts = (
        Fraction(a).limit_denominator(100) for a in (steps.ratio, *steps.shifts[:, 0])
    )
    near = {Fraction(centre): steps.row}
    while width < 0.02:
        width, children = width / steps.ratio, defaultdict(float)
        for place, row in near.items():
            for shift, matrix in zip(shifts, steps.matrices, strict=True):
                if -9 * width < (inner := (place - shift) / ratio) < 1 + 9 * width:
                    children[inner] += row @ matrix
        near = children
    return sum(gaussian(steps._replace(row=row), float(c), width) for c, row in near.items())


def common_part_exponential(linear, shifts, weights, slope):
    """∫ exp(t·x) for the maps x -> linear x + shifts[i], in extended precision."""
    linear, shifts, weights = (np.array(a, dtype=np.longdouble) for a in (linear, shifts, weights))
    slopes = [np.array(slope, dtype=np.clongdouble)]
    while np.abs(slopes[-1]).max() > 1e-21:
        slopes.append(slopes[-1] @ linear)
    return complex((np.exp(np.array(slopes) @ shifts.T) @ (weights / weights.sum())).prod())


def beyond(steps, cut, power):
    """∫ (x - cut)^power over x > cut, for power 0 or 1, if x ranges over [0, 1]."""
    ratio, *shifts = (
        Fraction(a).limit_denominator(100) for a in (steps.ratio, *steps.shifts[:, 0])
    )
    moved = np.tensordot(steps.shifts[:, 0], steps.matrices, 1) @ steps.masses
    means = np.linalg.solve(np.eye(len(moved)) - steps.ratio * steps.matrices.sum(axis=0), moved)
    total, straddling = 0.0, {Fraction(cut): steps.row}
    for _ in range(150):
        children = defaultdict(float)
        for place, row in straddling.items():
            for shift, matrix in zip(shifts, steps.matrices, strict=True):
                inner, child = (place - shift) / ratio, row @ matrix * steps.ratio**power
                if inner <= 0:
                    total += child @ (
                        means - float(inner) * steps.masses if power else steps.masses
                    )
                elif inner < 1:
                    children[inner] += child
        straddling = children
    return total
