"""Estimate a function's energy and its Laplacian's norm from its values on V_m."""

import math

import numpy as np

from fracgen.cells.mesh import Mesh
from fracgen.cells.tiers import list_weights, vertex_tiers
from fracgen.codegen.errors import warn
from fracgen.codegen.model.arithmetic import EPSILON, Array
from fracgen.codegen.model.structure import Structure
from fracgen.measures import Weighting
from fracgen.results import Estimate
from fracgen.splines.network import Edges

_STEADY = 0.98  # increments that shrink by less than this from level to level never settle


def _edges(structure: Structure, level: int) -> list[Edges]:
    mesh = Mesh.uniform(structure, level)
    levels = zip(mesh.corners, mesh.resistances(structure), strict=True)
    return [Edges(structure, corners, resistances) for corners, resistances in levels]


def estimate_energy(structure: Structure, values: Array, level: int) -> Estimate:
    """The graph energies, which rise to the true energy from below."""
    parts = [values.real, values.imag] if values.dtype.kind == "c" else [values]
    energies = {
        m: float(sum(edges.energy(u, u) for u in parts))
        for m, edges in enumerate(_edges(structure, level))
    }
    return _judged(energies, "energy")


def estimate_laplacian_norm(weighting: Weighting, values: Array, level: int, p: float) -> Estimate:
    """The norms of the graph Laplacians: at a vertex, the inflow over the natural weight."""
    weighting.require_non_negative("the Laplacian")
    structure, norms = weighting.recurrence.structure, {}
    for m, edges in list(enumerate(_edges(structure, level)))[1:]:
        weights = list_weights(vertex_tiers(weighting, m))[structure.boundary_size :]
        coarse = values[: structure.vertices_up_to(m)]
        inflow = np.hypot(edges.inflow(coarse.real), edges.inflow(coarse.imag))
        inflow = inflow[structure.boundary_size :]
        conductance = structure.laplacian.diagonal().max() / structure.resistances.min() ** m
        inflow[inflow < 16 * EPSILON * conductance * np.abs(coarse).max()] = 0  # only rounding
        with np.errstate(divide="ignore", over="ignore"):
            density = np.divide(
                inflow, weights.clip(0), out=np.zeros_like(inflow), where=inflow > 0
            )
        peak = float(density.max())
        if p == 1:
            norms[m] = float(inflow.sum())
        elif p == math.inf or peak in (0, math.inf):
            norms[m] = peak
        else:
            norms[m] = peak * float(weights.clip(0) @ (density / peak) ** p) ** (1 / p)
    return _judged(norms, "Laplacian's norm")


def _judged(by_level: dict[int, float], name: str) -> Estimate:
    figures = list(by_level.values())
    growing = math.isinf(figures[-1])
    if len(figures) >= 3 and not growing:
        earlier, later = np.diff(figures[-3:])
        growing = bool(later > 1e-9 * figures[-1] and later >= _STEADY * earlier)
    if growing:
        latest = ", ".join(f"{figure:.4g}" for figure in figures[-3:])
        warn(
            f"the {name} grows with the level ({latest}), so it may be infinite, and error_bound "
            "would then not apply. Smooth in x and y does not mean finite energy on a fractal"
        )
    return Estimate(figures[-1], by_level, growing)
