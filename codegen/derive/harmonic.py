"""Find a fractal's harmonic structure, or verify the one that its spec gives.

The conductances c on V0 must solve trace(c) = λ c, where trace(c) is the network of
level 1 seen from V0. Then r_i is λ times the spec's relative resistance.
"""

from fractions import Fraction
from typing import Any

import numpy as np
import sympy

from fracgen.codegen.derive.recognition import recognise
from fracgen.codegen.errors import InputError
from fracgen.codegen.model.arithmetic import FLOATS, Array
from fracgen.codegen.model.fields import (
    HIGH_PRECISION,
    RATIONALS,
    WORKING_DIGITS,
    check_unknowns,
    field_of,
)
from fracgen.codegen.model.geometry import reachable
from fracgen.codegen.model.structure import Structure
from fracgen.codegen.specs.spec import Spec, to_floats

MAX_SEARCH_VERTICES = 300
MAX_SEARCH_BOUNDARY = 24
_GUESS_ABOVE = 400  # junctions; above this, checking a guess is much faster than solving
_NEGLIGIBLE = 1e-9


def harmonic_structure(spec: Spec, cells: Array) -> Structure:
    """The structure, exact if possible and else in high precision."""
    relative = np.array(spec.resistances or [sympy.S.One] * len(cells), dtype=object)
    start = np.array(spec.conductances or 1 - np.eye(cells.shape[1], dtype=int), dtype=object)
    rough = Structure(FLOATS, cells, to_floats(relative), to_floats(start))
    if spec.conductances and not _is_connected(rough.conductances):
        raise InputError("conductances: the network on the boundary is disconnected")
    if rough.resistances.max() > 1e9 * rough.resistances.min():
        raise InputError("resistances: the largest is more than the limit of 1e9 times the least")
    is_fixed = _mismatch(rough) < 1e-11
    structure = _verified(rough, relative, start) if is_fixed else None
    is_unproved = structure is None and spec.conductances
    # Given conductances are refuted by floats, or by a failed proof in an exact field.
    if is_unproved and (not is_fixed or field_of([*relative, *start.flat]).exact):
        trace = _trace(rough) * rough.conductances.max() / _trace(rough).max()
        raise InputError(
            "conductances and resistances are not a harmonic structure: the network of "
            f"level 1 acts on the boundary as a multiple of {trace.round(6).tolist()}. "
            "Correct them, or leave out conductances to have them solved for"
        )
    if structure is None:
        structure = _search(rough, relative)
    for index, resistance in enumerate(to_floats(structure.resistances)):
        if resistance >= 1 - 1e-12:
            raise InputError(
                f"resistances: the harmonic structure is not regular, since r_{index} = "
                f"{resistance:.6g} is not below 1; lower resistances[{index}]"
            )
    return structure


def _trace(structure: Structure) -> Array:
    """The conductances of the trace. Using only these keeps its row sums at zero."""
    trace = -structure.currents()[: structure.boundary_size]
    np.fill_diagonal(trace, structure.arithmetic.number(0))
    return np.asarray((trace + trace.T) / 2)


def _mismatch(rough: Structure) -> float:
    trace, conductances = _trace(rough), rough.conductances
    return float(np.abs(trace / trace.max() - conductances / conductances.max()).max())


def _is_connected(conductances: Array) -> bool:
    return bool(reachable(conductances > _NEGLIGIBLE * conductances.max()).all())


def _verified(rough: Structure, relative: Array, conductances: Array) -> Structure | None:
    """The exact structure with these conductances, if they are a fixed point."""
    field = field_of([*relative, *conductances.flat])
    if not field.exact:
        return None
    size = rough.boundary_size
    trial = Structure(field, rough.cells, field.array(relative), field.array(conductances))
    currents = None
    if rough.junction_count > _GUESS_ABOVE and field is RATIONALS:
        values, where = np.unique(rough.harmonics.round(13), return_inverse=True)
        fractions = field.array([Fraction(value).limit_denominator(10**5) for value in values])
        trial.harmonics = fractions[where].reshape(rough.harmonics.shape)
        currents = trial.currents()
        if (currents[size:] != 0).any():
            del trial.harmonics
            currents = None
    if currents is None:
        check_unknowns(rough.junction_count)
        currents = trial.currents()
    factor = currents[0, 0] / trial.laplacian[0, 0]
    if (currents[:size] != trial.laplacian * factor).any():
        return None
    resistances = trial.resistances * factor
    return Structure(field, trial.cells, resistances, trial.conductances, trial.harmonics)


def _search(rough: Structure, relative: Array) -> Structure:
    if rough.vertex_count > MAX_SEARCH_VERTICES or rough.boundary_size > MAX_SEARCH_BOUNDARY:
        raise InputError(
            f"conductances are solved for only up to {MAX_SEARCH_BOUNDARY} boundary points and "
            f"{MAX_SEARCH_VERTICES} points in V1; give exact conductances in the spec"
        )
    try:
        precise = _polished(_iterated(rough), relative)
    except np.linalg.LinAlgError:
        precise = None
    if precise is None:
        raise InputError(
            "resistances: the harmonic structure is degenerate, since no conductances that "
            "keep the boundary connected were found for them; choose more even resistances"
        )
    distinct = list(dict.fromkeys(precise.conductances.flat))
    forms = recognise([precise.resistances[0], *distinct])
    if forms is None:
        return precise
    exact = dict(zip(distinct, forms[1:], strict=True))
    conductances = np.array([[exact[entry] for entry in row] for row in precise.conductances])
    return _verified(rough, relative, conductances) or precise


def _with(structure: Structure, conductances: Array) -> Structure:
    return Structure(structure.arithmetic, structure.cells, structure.resistances, conductances)


def _iterated(rough: Structure) -> Structure:
    """Approach the fixed point in floats. Averaging damps the iterations that would cycle."""
    scale = rough.conductances.max()
    for _ in range(5000):
        if _mismatch(rough) < 1e-14 or not _is_connected(rough.conductances):
            break
        trace = _trace(rough).clip(0)
        mean = trace / trace.max() + rough.conductances / scale
        rough = _with(rough, mean * (scale / mean.max()))
    return rough


def _polished(rough: Structure, relative: Array) -> Structure | None:
    """Newton's method in high precision, keeping equal conductances equal and zeros zero."""
    field, pairs, size = HIGH_PRECISION, rough.pairs, rough.boundary_size
    scale = rough.conductances.max()
    edges = rough.conductances[pairs] / scale
    ordered = np.sort(edges[edges > _NEGLIGIBLE])[::-1]
    levels = ordered[np.diff(ordered, prepend=2.0) < -_NEGLIGIBLE * ordered]
    classes = np.abs(edges[:, None] - levels).argmin(axis=1)
    membership = (classes[:, None] == np.arange(len(levels))) & (edges[:, None] > _NEGLIGIBLE)
    unknowns = field.array([_trace(rough).max() / scale, *levels[1:]])  # λ stands in for a 1
    for _ in range(40):
        factor: Any = unknowns[0]
        values = membership.astype(int).astype(object) @ np.array([field.number(1), *unknowns[1:]])
        conductances = field.zeros(size, size)
        conductances[pairs] = conductances.T[pairs] = values
        if not _is_connected(to_floats(conductances)) or min(values) < 0:
            return None
        trial = Structure(field, rough.cells, field.array(relative), conductances)
        residual = _trace(trial)[pairs] - values * factor
        error = np.abs(residual).max()
        if error < factor * 10.0 ** (15 - WORKING_DIGITS):
            resistances, scaled = trial.resistances * factor, conductances * scale
            return Structure(field, rough.cells, resistances, scaled, trial.harmonics)
        # The derivative of the trace is Σ M_i, since harmonic functions minimise energy.
        derivative = _with(rough, to_floats(conductances)).energy_matrices.sum(axis=0)
        jacobian = (derivative - float(factor) * np.eye(len(edges))) @ membership
        jacobian[:, 0] = -to_floats(values)
        step = np.linalg.lstsq(jacobian, to_floats(residual / error), rcond=1e-11)[0]
        unknowns = unknowns - field.array(step) * error
    return None
