"""A finite set E of vertices with a measure: natural weights, g_E and the discrepancies."""

from collections.abc import Sequence
from fractions import Fraction

import numpy as np

from fracgen.arguments import check_size
from fracgen.cells.addresses import Address, Addresses
from fracgen.cells.mesh import Mesh
from fracgen.cells.points import Label, list_label
from fracgen.cells.tiers import Tier, allocate, fill, list_weights, vertex_tiers, weighted_sum
from fracgen.codegen.errors import InputError
from fracgen.codegen.model.arithmetic import FLOATS, Array, Number
from fracgen.codegen.model.lazy import cached_property
from fracgen.codegen.model.recurrence import children
from fracgen.kernels.space import Layout
from fracgen.measures import Weighting
from fracgen.splines.cell_bounds import coarse_upper, energy_bounds
from fracgen.splines.network import Network
from fracgen.splines.supremum import largest_energy_cells, supremum

MAX_EXACT_CELLS = 600_000
_NORM_CELLS = 100_000  # over which a norm of g_E is bounded


class SampleSet:
    """Any finite set of vertices. The cost is that of a mesh around them: points × depth."""

    def __init__(self, weighting: Weighting, addresses: Addresses | None) -> None:
        self.weighting = weighting
        self.kernel, self.measure = weighting.kernel, weighting.recurrence
        self.structure, self.arithmetic = self.measure.structure, self.measure.arithmetic
        self._addresses = addresses

    def with_weighting(self, weighting: Weighting) -> "SampleSet":
        """The same points, for another measure or arithmetic."""
        return SampleSet(weighting, self._addresses)

    @property
    def addresses(self) -> Addresses:
        assert self._addresses is not None
        return self._addresses

    @property
    def size(self) -> int:
        return len(self.addresses)

    @property
    def depth(self) -> int:
        return self.mesh.depth

    @property
    def missing_boundary(self) -> list[int]:
        return [k for k in range(self.structure.boundary_size) if k not in self.pins]

    def require_distinct(self, label: Label = list_label) -> None:
        order = np.argsort(self.pins, kind="stable")
        for at in np.flatnonzero(np.diff(self.pins[order]) == 0)[:1]:
            texts = self.addresses.texts()
            first, second = (f"{label(i)} ({texts[i]!r})" for i in order[at : at + 2].tolist())
            raise InputError(f"{first} and {second} are the same point; give each point once")

    def _mesh_and_pins(self) -> tuple[Mesh, Array]:
        return Mesh.around(self.kernel.structure, self.addresses)

    @cached_property
    def _located(self) -> tuple[Mesh, Array]:
        mesh, pins = self._mesh_and_pins()
        if self.arithmetic.exact:
            count = sum(map(len, mesh.splits))
            check_size(count, MAX_EXACT_CELLS, "the number of cells", "leave out exact=True")
        return mesh, pins

    @property
    def mesh(self) -> Mesh:
        return self._located[0]

    @property
    def pins(self) -> Array:
        """The points' numbers in the mesh."""
        return self._located[1]

    @cached_property
    def network(self) -> Network:
        return Network(self.structure, self.mesh, self.pins)

    @cached_property
    def _leaves(self) -> tuple[Array, Array, Array]:
        """Each leaf's corners, its row of the measure, and its r_w."""
        mesh = self.mesh
        rows = mesh.carry(self.weighting.row, self.measure.matrices)
        resistances = mesh.resistances(self.structure)
        return mesh.leaves(mesh.corners), mesh.leaves(rows), mesh.leaves(resistances)

    @cached_property
    def _loads(self) -> Array:
        """The natural weights of the whole mesh."""
        corners, rows, _ = self._leaves
        loads = self.arithmetic.zeros(self.mesh.vertex_count)
        np.add.at(loads, corners.ravel(), (rows @ self.measure.integrals).ravel())
        return loads

    @cached_property
    def _green(self) -> Array:
        """g_E at the vertices of the mesh."""
        return self.network.solve(self._loads)

    @cached_property
    def natural_weights(self) -> Array:
        """Theorem 2.5: a point's weight is its own load, and the current that g_E sends it."""
        return self.on_nodes(self._loads)

    def on_nodes(self, loads: Array) -> Array:
        """From a function's integrals against the mesh's splines, those against the nodes'."""
        if not self.is_whole_mesh:
            loads = loads + self.network.edges.inflow(self.network.solve(loads))
        return np.asarray(loads[self.pins])

    @property
    def is_whole_mesh(self) -> bool:
        return self.size == self.mesh.vertex_count

    @cached_property
    def delta0_squared(self) -> Number:
        _, rows, resistances = self._leaves
        within_leaves = ((rows @ self.measure.green_form * rows).sum(axis=1) * resistances).sum()
        return self._loads @ self._green + within_leaves

    def _leaf_states(self) -> Array:
        corners, rows, resistances = self._leaves
        return np.hstack([self._green[corners], rows * resistances[:, None]])

    def delta1_bounds(self) -> tuple[Number, Number]:
        return supremum(self.measure, self._leaf_states())

    def green_norm(self, q: float, delta1: float) -> float:
        """A bound on ‖g_E‖_q in floats, from ∫ g^q ≤ (sup g)^(q-1) ∫ g on many small cells."""
        measure, size = self.measure, self.structure.boundary_size
        states, resistances = self._leaf_states(), self._leaves[2]
        while states.size * self.structure.map_count <= 8 * _NORM_CELLS:
            states = children(states, measure.green_steps)
            resistances = np.outer(resistances, self.structure.resistances).ravel()
        scales = states[:, size:]
        totals = (scales @ measure.integrals * states[:, :size]).sum(axis=1)
        totals += (scales @ measure.green_form * scales).sum(axis=1)
        sharper = measure.is_energy and states.size <= 8 * _NORM_CELLS
        uppers = energy_bounds(measure, states)[1] if sharper else coarse_upper(measure, states)
        integral = ((uppers / delta1).clip(0, 1) ** (q - 1) * (totals / resistances).clip(0)).sum()
        return float(delta1 * (integral / delta1) ** (1 / q))

    def dissipation(self, currents: Array) -> Number:
        """currentsᵀ L_E⁺ currents, for currents into the points that sum to zero."""
        loads = self.arithmetic.zeros(self.mesh.vertex_count)
        loads[self.pins] = currents
        return Network(self.structure, self.mesh, self.pins[:1]).dissipation(loads)

    def green_function(self, x: Address, y: Address) -> Number:
        both = Addresses.joined([self.addresses, Addresses.of([x, y])])
        mesh, vertices = Mesh.around(self.kernel.structure, both)
        load = self.arithmetic.zeros(mesh.vertex_count)
        load[vertices[-1]] += 1
        return Network(self.structure, mesh, vertices[:-2]).solve(load)[vertices[-2]]

    def spline_integral(self, values: Array) -> Number:
        return (self.natural_weights * values).sum()

    def spline_on_mesh(self, values: Array) -> Array:
        return self.network.extend(self.pins, values)

    def spline_energies(self, columns: Sequence[Array]) -> list[list[Number]]:
        """The bilinear energy of each pair of the splines that have these values."""
        splines = [self.spline_on_mesh(values - values[0]) for values in columns]
        return [[self.network.edges.energy(u, v) for v in splines] for u in splines]

    def spline_values(self, values: Array, level: int) -> Array:
        return self._refined(self.spline_on_mesh(values), level, self.weighting.row * 0)

    def green_values(self, level: int) -> Array:
        return self._refined(self._green, level, self.weighting.row)

    def _room(self, level: int) -> Array:
        size = self.structure.vertices_up_to(level)
        return np.asarray(allocate(self.arithmetic, 1, size, f"values at level {level}")[0])

    def _refined(self, on_mesh: Array, level: int, row: Array) -> Array:
        """Continue a function from the mesh to V_level by Lemma 4.1, for the measure `row`."""
        mesh, structure, size = self.mesh, self.structure, self.structure.boundary_size
        out = self._room(level)
        out[:size] = on_mesh[:size]
        layout = Layout(harmonics=1, measures=(self.measure,), green=True)
        table, count = self.measure.green_table[:, size:], structure.junction_count
        ranks, scales = np.zeros(1, dtype=int), row[None]  # a rank counts within a whole level
        for depth, split in enumerate(mesh.splits[:level]):
            if not split.all():
                leaves = np.hstack([on_mesh[mesh.corners[depth][~split]], scales[~split]])
                for below in range(level - depth):
                    offsets = ranks[~split] * count * structure.map_count**below
                    offsets += structure.vertices_up_to(depth + below)
                    fill(self.kernel, layout, leaves, (below,), table, out, offsets)
            if split.any():
                parents = ranks[split, None]
                places = structure.vertices_up_to(depth) + parents * count + np.arange(count)
                out[places] = on_mesh[mesh.inner[depth][:, size:]]
                ranks = (parents * structure.map_count + np.arange(structure.map_count)).ravel()
                scales = children(scales[split], self.measure.green_matrices)
        return out


class LevelSet(SampleSet):
    """E = V_level. Corollary 4.3 reduces it to V0, so that most answers need no list of nodes."""

    def __init__(self, weighting: Weighting, level: int) -> None:
        super().__init__(weighting, None)
        self.level = level

    def with_weighting(self, weighting: Weighting) -> SampleSet:
        return LevelSet(weighting, self.level)

    @cached_property
    def addresses(self) -> Addresses:
        return Addresses.of_level(self.structure, self.level)

    @property
    def size(self) -> int:
        return self.structure.vertices_up_to(self.level)

    @property
    def depth(self) -> int:
        return self.level

    @property
    def missing_boundary(self) -> list[int]:
        return []

    def _mesh_and_pins(self) -> tuple[Mesh, Array]:
        mesh = Mesh.uniform(self.kernel.structure, self.level)
        return mesh, np.arange(mesh.vertex_count)

    @cached_property
    def tiers(self) -> list[Tier]:
        return vertex_tiers(self.weighting, self.level)

    @cached_property
    def _boundary(self) -> SampleSet:
        return SampleSet(self.weighting, Addresses.of_level(self.structure, 0))

    @cached_property
    def natural_weights(self) -> Array:
        return list_weights(self.tiers)

    @cached_property
    def _green(self) -> Array:
        return self.arithmetic.zeros(self.mesh.vertex_count)

    @cached_property
    def delta0_squared(self) -> Number:
        measure, form = self.measure, self.measure.green_form
        for _ in range(self.level):
            form = (measure.green_matrices @ form @ measure.matrices.transpose(0, 2, 1)).sum(axis=0)
        return self.weighting.row @ form @ self.weighting.row

    def delta1_bounds(self) -> tuple[Number, Number]:
        if not self.measure.is_energy:
            scale = self.measure.green_matrices.max() ** self.level
            lower, upper = self._boundary.delta1_bounds()
            return scale * lower, scale * upper
        scales, unexamined = largest_energy_cells(self.measure, self.weighting.row, self.level)
        corners = self.arithmetic.zeros(len(scales), self.structure.boundary_size)
        lower, upper = supremum(self.measure, np.hstack([corners, scales]))
        return lower, max(upper, self.arithmetic.number(Fraction(unexamined)))

    def green_norm(self, q: float, delta1: float) -> float:
        if not self.measure.is_energy:
            scales, weights = self.measure.green_matrices.ravel(), self.measure.matrices.ravel()
            factor = scales.max() * (weights @ (scales / scales.max()) ** q) ** (1 / q)
            whole = self._boundary.green_norm(q, delta1 / scales.max() ** self.level)
            return float(factor**self.level * whole)
        if self.structure.map_count**self.level <= _NORM_CELLS:
            return super().green_norm(q, delta1)
        return float(delta1 * (self.delta0_squared / delta1) ** (1 / q))

    def green_function(self, x: Address, y: Address) -> Number:
        """Theorem 4.3: it is r_w G_V0 within a cell of this level, and 0 between two."""
        word = list(x[0][: self.level])
        if len(word) < self.level or word != list(y[0][: self.level]):
            return self.arithmetic.number(0)
        inner = self._boundary.green_function(*((w[self.level :], k) for w, k in (x, y)))
        return inner * self.structure.resistances[word].prod()

    def spline_integral(self, values: Array) -> Number:
        if self.arithmetic is FLOATS:
            return weighted_sum(self.tiers, values)
        return super().spline_integral(values)

    def spline_on_mesh(self, values: Array) -> Array:
        return values

    def spline_values(self, values: Array, level: int) -> Array:
        if level <= self.level:
            return values[: self.structure.vertices_up_to(level)].copy()
        return super().spline_values(values, level)

    def green_values(self, level: int) -> Array:
        if level <= self.level:
            out = self._room(level)
            out[:] = self.arithmetic.number(0)
            return out
        return super().green_values(level)
