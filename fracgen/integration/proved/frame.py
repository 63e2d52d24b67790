"""A fractal and its measure in balls, in variables that range over [-1, 1]."""

import numpy as np
from flint import arb

from fracgen.codegen.errors import InputError
from fracgen.codegen.model.arithmetic import Array
from fracgen.codegen.model.geometry import Geometry
from fracgen.codegen.model.moments import Moments, variable_maps
from fracgen.codegen.model.numbers import is_rounded
from fracgen.codegen.model.recurrence import Recurrence
from fracgen.codegen.model.structure import Structure
from fracgen.integrands.base import Variables
from fracgen.integration.proved.numbers import BALLS, precision, spanning
from fracgen.measures import Weighting, row_of


class Frame:
    """On a cell with the state S, the formula's variables are S @ (ξ, 1), for ξ in the cube."""

    def __init__(self, weighting: Weighting, variables: Variables) -> None:
        kernel, axes = weighting.kernel, list(variables.axes)
        self.names, self.is_energy = variables.names, weighting.recurrence.is_energy
        self.recurrence = _recurrence(weighting, variables)
        self.row = row_of(weighting.recipes[0], self.recurrence)
        coordinates = kernel.derivation.spec.maps_on(axes, BALLS)
        maps = variable_maps(coordinates, self.recurrence, bool(variables.harmonics))
        self.size = size = maps.dimension
        # Harmonic functions lie between 0 and 1.
        box = [*(_box(coordinates) if axes else []), *[arb(0.5, 0.5)] * (size - len(axes))]
        least = max(side.abs_upper() for side in box) * 2.0**-60 + arb(2) ** -2000
        centre = np.array([side.mid() for side in box])
        half = np.array([(side.rad() + least).upper() for side in box])
        moved = maps.linear @ centre + maps.shifts
        self.maps = Geometry(maps.linear * half / half[:, None], (moved - centre) / half)
        self.steps = np.concatenate(
            [
                np.dstack([self.maps.linear, self.maps.shifts]),
                np.tile(BALLS.identity(size + 1)[-1], (len(maps), 1, 1)),
            ],
            axis=1,
        )
        rows = np.column_stack([np.diag(half) + arb(0), centre])
        last = BALLS.identity(size + 1)[-1] - rows[len(axes) :].sum(axis=0)
        self.root = np.vstack([rows, last])[
            [*range(len(axes)), *(len(axes) + k for k in variables.harmonics)]
        ]
        self.moments = Moments(self.maps, self.recurrence)
        self.variations = self.recurrence.masses
        if self.is_energy:  # |ν_jk|(K)² ≤ E(h_j) E(h_k)
            energies, (j, k) = (
                self.recurrence.structure.laplacian.diagonal(),
                self.recurrence.structure.pairs,
            )
            self.variations = np.array([square.sqrt() for square in energies[j] * energies[k]])


def _recurrence(weighting: Weighting, variables: Variables) -> Recurrence:
    derivation, (recipe,) = weighting.kernel.derivation, weighting.recipes
    spec, given = derivation.spec, recipe.weights or derivation.spec.measure
    numbers = [*spec.affine_entries(variables.axes), *(() if recipe.pairs else given or ())]
    numbers += [value for pair in recipe.pairs for h in pair for value in h]
    structure, exact = None, derivation.structure
    if exact and (recipe.pairs or variables.harmonics):
        if reason := derivation.inexact.get("structure"):
            raise InputError(f"nothing can be proved here: {reason}")
        tables = map(
            exact.arithmetic.publish, (exact.resistances, exact.conductances, exact.harmonics)
        )
        structure = Structure(BALLS, exact.cells, *map(BALLS.array, tables))
    needs_dimension = not recipe.pairs and not given and "measure" in derivation.inexact
    for value in filter(is_rounded, [*numbers, *(derivation.volumes if needs_dimension else ())]):
        raise InputError(
            f"nothing can be proved here: {float(value)!r} is a rounded number; write the spec "
            'and the measure exactly, as in "1/3"'
        )
    if recipe.pairs:
        return Recurrence(BALLS, structure, None)
    if needs_dimension:
        return Recurrence(BALLS, structure, _hausdorff_weights(BALLS.array(derivation.volumes)))
    weights = BALLS.array(recipe.weights or derivation.weights)
    return Recurrence(BALLS, structure, weights / weights.sum())


def _hausdorff_weights(volumes: Array) -> Array:
    """v_i^t, where Σ v_i^t = 1. Newton's method finds t, and a change of sign proves it."""
    logarithms, exponent = np.array([volume.log() for volume in volumes]), arb(0)

    def powers(t: arb) -> Array:
        return np.array([(t * logarithm).exp() for logarithm in logarithms])

    for _ in range(300):
        step = (powers(exponent).sum() - 1) / (powers(exponent) @ logarithms)
        exponent, margin = (exponent - step).mid(), 4 * step.abs_upper()
        if (
            step.contains(0)
            and powers(exponent - margin).sum() > 1 > powers(exponent + margin).sum()
        ):
            return powers(exponent + arb(0, margin))
    raise InputError("the Hausdorff weights could not be enclosed; give the measure's weights")


def _norm(matrix: Array) -> arb:
    """A bound on the spectral norm, from the trace of a high power of AᵀA."""
    power = matrix.T @ matrix
    for _ in range(16):
        power = BALLS.product(power, power)
    trace = power.trace().abs_upper()
    return trace if trace.is_zero() else trace.root(2**17).abs_upper()


def _box(maps: Geometry) -> list[arb]:
    """A box round the attractor: first round a ball that every map sends into itself."""
    with precision(128):
        floats = Geometry(maps.linear.astype(float), maps.shifts.astype(float))
        centre = BALLS.array(floats.ball[0])
        moves = maps.linear @ centre + maps.shifts - centre
        gaps = [1 - _norm(linear) for linear in maps.linear]
        if not all(gap > 0 for gap in gaps):
            raise InputError("the maps could not be proved to contract")
        radius = max(
            ((move @ move).abs_upper().sqrt() / gap).abs_upper()
            for move, gap in zip(moves, gaps, strict=True)
        )
        words = maps
        while len(words) * len(maps) * maps.dimension**2 <= 400:
            words = words.then(maps)
        box = centre + arb(0, radius)
        for _ in range(8):  # K lies in the images of any box that holds K
            images = words.linear @ box + words.shifts
            box = np.array(
                [
                    spanning(*sides).intersection(old)
                    for sides, old in zip(images.T, box, strict=True)
                ]
            )
        return list(box)
