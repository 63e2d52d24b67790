"""A harmonic structure and the tables that follow from it, in any arithmetic."""

import numpy as np

from fracgen.codegen.model.arithmetic import Arithmetic, Array
from fracgen.codegen.model.lazy import cached_property


class Structure:
    """Conductances on V0 and resistances r_i, with the gluing of V1.

    A junction is a point of V1 outside V0. `cells[i, n]` is the number of F_i q_n in V1.
    """

    def __init__(
        self,
        arithmetic: Arithmetic,
        cells: Array,
        resistances: Array,
        conductances: Array,
        harmonics: Array | None = None,
    ) -> None:
        self.arithmetic = arithmetic
        self.cells = cells
        self.resistances = resistances
        self.conductances = conductances
        self.map_count: int = cells.shape[0]
        self.boundary_size: int = cells.shape[1]
        self.vertex_count = int(cells.max()) + 1
        self.junction_count = self.vertex_count - self.boundary_size
        self.pairs = np.triu_indices(self.boundary_size, 1)
        if harmonics is not None:
            self.harmonics = harmonics

    def vertices_up_to(self, level: int) -> int:
        """The number of points in V_level."""
        cells_above = (self.map_count**level - 1) // (self.map_count - 1)
        return int(self.boundary_size + self.junction_count * cells_above)

    @cached_property
    def junction_addresses(self) -> list[tuple[int, int]]:
        """For each junction, the first (i, n) with F_i q_n there."""
        first = np.unique(self.cells, return_index=True)[1][self.boundary_size :]
        return [divmod(int(index), self.boundary_size) for index in first]

    @cached_property
    def laplacian(self) -> Array:
        """The matrix of the energy on V0."""
        matrix = -self.conductances
        np.fill_diagonal(matrix, self.conductances.sum(axis=1))
        return matrix

    def network(self) -> Array:
        """The matrix of the energy on V1."""
        matrix = self.arithmetic.zeros(self.vertex_count, self.vertex_count)
        for corners, resistance in zip(self.cells, self.resistances, strict=True):
            matrix[np.ix_(corners, corners)] += self.laplacian / resistance
        return matrix

    @cached_property
    def harmonics(self) -> Array:
        """Entry (p, k) is h_k at point p of V1."""
        size, network = self.boundary_size, self.network()
        inside = self.arithmetic.solve(network[size:, size:], -network[size:, :size])
        return np.concatenate([self.arithmetic.identity(size), inside])

    def currents(self) -> Array:
        """Entry (p, k) is the current that h_k draws at point p of V1.

        The rows of V0 are the trace of the network on V0, and the others vanish.
        """
        total = self.arithmetic.zeros(self.vertex_count, self.boundary_size)
        for corners, resistance in zip(self.cells, self.resistances, strict=True):
            values = self.harmonics[corners]
            total[corners] += self.arithmetic.product(self.laplacian / resistance, values)
        return total

    @cached_property
    def extension(self) -> Array:
        """Entry (i, n, k) is h_k(F_i q_n)."""
        return np.asarray(self.harmonics[self.cells])

    @cached_property
    def interior_energy(self) -> Array:
        """The paper's X (4.2)."""
        return self.network()[self.boundary_size :, self.boundary_size :]

    @cached_property
    def interior_green(self) -> Array:
        """The paper's G, the inverse of X."""
        identity = self.arithmetic.identity(self.junction_count)
        return self.arithmetic.solve(self.interior_energy, identity)

    @cached_property
    def energy_matrices(self) -> Array:
        """The M_i of Definition 5.6, whose entries factor into differences along edges."""
        first, second = self.pairs
        differences = (self.extension[:, first] - self.extension[:, second]).transpose(0, 2, 1)
        scaled = differences / -self.resistances[:, None, None]
        return np.asarray(scaled[:, first] * differences[:, second])

    @cached_property
    def energy_integrals(self) -> Array:
        """Entry ((j, k), i) is ∫ h_i dν_jk, which is -c_jk / 2 if i is j or k, and else 0.

        This follows from 2 ∫ f dν_(u,v) = E(fu, v) + E(fv, u) - E(f, uv).
        """
        table = self.arithmetic.zeros(len(self.pairs[0]), self.boundary_size)
        for ends in self.pairs:
            table[np.arange(len(table)), ends] = self.conductances[self.pairs] / -2
        return table

    def energy_coefficients(self, first: Array, second: Array) -> Array:
        """The coefficients of ν_(h,H) on the ν_jk, from boundary values (Theorem 5.5)."""
        j, k = self.pairs
        return np.asarray((first[k] - first[j]) * (second[j] - second[k]))
