"""Render a fractal's Cython module from its derivation."""

import numpy as np

from fracgen.codegen.derive.derivation import Derivation
from fracgen.codegen.errors import InputError
from fracgen.codegen.model.frozen import MAX_KERNEL_TERMS
from fracgen.codegen.model.structure import Structure
from fracgen.codegen.render.environment import render
from fracgen.codegen.render.formulas import assignment


def render_kernel(derivation: Derivation, fingerprint: str) -> str:
    """The module's source. The stencils are unrolled, with the derived constants in place."""
    structure, terms = derivation.structure, 0
    if structure:
        terms = int(np.count_nonzero(structure.energy_matrices != 0)) + structure.harmonics.size
    if terms > MAX_KERNEL_TERMS:
        raise InputError(
            f"the kernel would have {terms:,} terms; the limit is {MAX_KERNEL_TERMS:,}"
        )
    return render(
        "kernel.pyx.j2",
        module=derivation.source.module,
        fingerprint=fingerprint,
        harmonic=_harmonic_context(derivation, structure) if structure else None,
    )


def _harmonic_context(derivation: Derivation, structure: Structure) -> dict[str, object]:
    publish, size = structure.arithmetic.publish, structure.boundary_size
    corners = [f"q{k}" for k in range(size)]
    junctions = [f"f{i}q{n}" for i, n in structure.junction_addresses]
    pairs = [f"nu{j}_{k}" for j, k in zip(*structure.pairs, strict=True)]
    measure = derivation.own_measure
    bumps = measure.arithmetic.publish(measure.green_stencil[0])
    stencil = [
        assignment(name, list(zip(values, corners, strict=True)), [(bump, "scale")])
        for name, values, bump in zip(
            junctions, publish(structure.harmonics[size:]), bumps, strict=True
        )
    ]
    energy_steps = [
        [
            assignment(f"child[{index}]", list(zip(column, pairs, strict=True)))
            for index, column in enumerate(publish(matrix).T)
        ]
        for matrix in structure.energy_matrices
    ]
    return {
        "corners": corners,
        "junctions": junctions,
        "pairs": pairs,
        "stencil": stencil,
        "cells": [[(corners + junctions)[point] for point in cell] for cell in structure.cells],
        "energy_steps": energy_steps,
    }
