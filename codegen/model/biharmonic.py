"""Biharmonic functions, by the method of Strichartz and Usher (section 4 of the paper)."""

import numpy as np

from fracgen.codegen.errors import InputError
from fracgen.codegen.model.arithmetic import Array
from fracgen.codegen.model.recurrence import Recurrence

MAX_BOUNDARY = 40


def gram(measure: Recurrence) -> Array:
    """I(kk') = ∫ h_k h_k' dμ for a self-similar measure: the fixed vector of (4.1)."""
    extension, arithmetic = measure.structure.extension, measure.arithmetic
    count, size, _ = extension.shape
    if size > MAX_BOUNDARY:
        raise InputError(f"biharmonic tables have a limit of {MAX_BOUNDARY} boundary points")
    weighted = (measure.matrices * extension).reshape(count, -1)
    products = arithmetic.product(weighted.T, extension.reshape(count, -1))
    matrix = products.reshape((size,) * 4).transpose(0, 2, 1, 3).reshape(size**2, size**2)
    return arithmetic.stationary(matrix).reshape(size, size)


def biharmonic(measure: Recurrence) -> Array:
    """Entry (p, k) is f_1k at point p of V1, by (4.4)."""
    structure, products = measure.structure, gram(measure)
    size = structure.boundary_size
    loads = measure.arithmetic.zeros(structure.vertex_count, size)
    for corners, step, values in zip(
        structure.cells, measure.matrices, structure.extension, strict=True
    ):
        loads[corners] += products @ (step * values)
    inside = -measure.arithmetic.product(structure.interior_green, loads[size:])
    return np.concatenate([measure.arithmetic.zeros(size, size), inside])


def simpson_weights(measure: Recurrence, laplacian_measure: Recurrence) -> Array:
    """The least weights on V1 that integrate every biharmonic function exactly.

    Biharmonic refers to the Laplacian of the self-similar `laplacian_measure`.
    """
    structure, arithmetic = measure.structure, measure.arithmetic
    values = biharmonic(laplacian_measure)
    # On a cell, f_1k is its harmonic interpolant plus a scaled sum of the f_1n.
    scales = laplacian_measure.green_matrices
    integrals = arithmetic.fixed_point(
        measure.matrices * scales, structure.extension, measure.loads @ values
    )
    functions = np.concatenate([structure.harmonics, values], axis=1).T
    targets = np.concatenate([measure.integrals, integrals], axis=1).T
    weights = arithmetic.least_norm(functions, targets)
    if weights is None:
        raise InputError(
            "V1 of this fractal admits no Simpson rule for this measure: no weights on it "
            "integrate all biharmonic functions. Use rule(degree=...) instead"
        )
    return weights.T
