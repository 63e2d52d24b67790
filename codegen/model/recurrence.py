"""How a measure passes from a cell to its children, and the tables that follow.

A measure is a row of coefficients on a basis of measures. On the child F_i K, pulled back
to K, it is that row times M_i. An energy measure has the basis ν_jk (Theorem 5.7), and a
self-similar measure is the case of one basis measure, with M_i = μ_i.
"""

import numpy as np

from fracgen.codegen.errors import InputError
from fracgen.codegen.model.arithmetic import Arithmetic, Array
from fracgen.codegen.model.lazy import cached_property
from fracgen.codegen.model.structure import Structure

MAX_ENERGY_BOUNDARY = 24  # the M_i grow like the fifth power of the boundary's size

NO_STRUCTURE = (
    "this fractal has no harmonic structure, because its spec has no boundary: there are no "
    "vertices, harmonic functions, energies or discrepancies. It still has integrate(), "
    'sample(), rule(degree=...) and rule(method="barycentre")'
)


class Recurrence:
    """The matrices M_i of a basis of measures. Tables have one row per basis measure."""

    def __init__(
        self, arithmetic: Arithmetic, structure: Structure | None, weights: Array | None
    ) -> None:
        """`weights` are those of a self-similar measure; None stands for the energy measures."""
        self.arithmetic = arithmetic
        self._structure = structure
        self.is_energy = weights is None
        if weights is not None:
            self.matrices = weights.reshape(-1, 1, 1)
            self.masses = arithmetic.array([1])
        elif self.structure.boundary_size > MAX_ENERGY_BOUNDARY:
            raise InputError(
                f"energy measures have a limit of {MAX_ENERGY_BOUNDARY} boundary points"
            )
        else:
            self.matrices = self.structure.energy_matrices
            self.masses = self.structure.energy_integrals.sum(axis=1)

    @property
    def structure(self) -> Structure:
        if self._structure is None:
            raise InputError(NO_STRUCTURE)
        return self._structure

    @cached_property
    def integrals(self) -> Array:
        """The integral of each h_k."""
        if self.is_energy:
            return self.structure.energy_integrals
        average = (self.arithmetic.extended(self.matrices) * self.structure.extension).sum(axis=0)
        return self.arithmetic.stationary(average)[None]

    def on_v1(self, corner_weights: Array) -> Array:
        """Put weights on the corners of every cell of level 1, and add them up on V1."""
        structure = self.structure
        total = self.arithmetic.zeros(len(self.masses), structure.vertex_count)
        for corners, matrix in zip(structure.cells, self.matrices, strict=True):
            total[:, corners] += matrix @ corner_weights
        return total

    @cached_property
    def loads(self) -> Array:
        """The natural weights on V1."""
        return self.on_v1(self.integrals)

    @cached_property
    def green_stencil(self) -> Array:
        """g_V0 at the junctions (Lemma 4.1)."""
        structure = self.structure
        return np.asarray(self.loads[:, structure.boundary_size :] @ structure.interior_green)

    @cached_property
    def green_matrices(self) -> Array:
        """The r_i M_i, which carry a cell's scale to its children."""
        return np.asarray(self.matrices * self.structure.resistances[:, None, None])

    @cached_property
    def green_form(self) -> Array:
        """δ0(V0)² as a quadratic form in a measure's row (Corollary 4.3, solved for V0)."""
        on_junctions = self.green_stencil @ self.loads[:, self.structure.boundary_size :].T
        transposed = self.matrices.transpose(0, 2, 1)
        return self.arithmetic.fixed_point(self.green_matrices, transposed, on_junctions)

    @cached_property
    def green_table(self) -> Array:
        """Lemma 4.1 as a matrix: (corner values, scale) times this gives the values on V1."""
        structure = self.structure
        boundary = self.arithmetic.zeros(len(self.masses), structure.boundary_size)
        bump = np.concatenate([boundary, self.green_stencil], axis=1)
        return np.concatenate([structure.harmonics.T, bump])

    @cached_property
    def green_steps(self) -> Array:
        """For each child, the matrix that takes (corner values, scale) to the child's."""
        structure = self.structure
        size, width = structure.boundary_size, len(self.green_table)
        steps = self.arithmetic.zeros(structure.map_count, width, width)
        steps[:, :, :size] = self.green_table[:, structure.cells].transpose(1, 0, 2)
        steps[:, size:, size:] = self.green_matrices
        return steps


def children(rows: Array, steps: Array) -> Array:
    """The rows of all the children of some cells, in lexicographic order."""
    count, width, _ = steps.shape
    side_by_side = steps.transpose(1, 0, 2).reshape(width, count * width)
    return np.asarray(np.dot(rows, side_by_side).reshape(-1, width))
