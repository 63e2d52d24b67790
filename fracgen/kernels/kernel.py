"""One fractal at run time: its float tables, its compiled module, and walks over its cells."""

from functools import lru_cache, partial
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from fracgen.codegen.driver import derive
from fracgen.codegen.model.arithmetic import FLOATS, Array
from fracgen.codegen.model.lazy import cached_property
from fracgen.codegen.model.recurrence import Recurrence
from fracgen.codegen.model.source import Source
from fracgen.codegen.model.structure import Structure
from fracgen.kernels import compiler, loading
from fracgen.running.schedule import over_cells

if TYPE_CHECKING:
    from fracgen.codegen.driver import Derivation

FLOAT = np.dtype(float)

_BLOCK_ENTRIES = 3000  # of a table that should stay in the L1 cache


def for_kernel(array: Array) -> Array:
    """The array as compiled code takes it. One that came through a pickle may be unaligned."""
    is_ready = array.dtype is FLOAT and (flags := array.flags).c_contiguous and flags.aligned
    return array if is_ready else np.array(array, dtype=float, order="C")


class Layout(NamedTuple):
    """What a cell's state holds: affine rows, rows of corner values, and a measure's row.

    With `green`, the corner values are those of g_E and the measure's row is its scale.
    """

    coordinates: int = 0
    harmonics: int = 0
    measure: Recurrence | None = None
    green: bool = False


class Kernel:
    """The engine behind a `Fractal`. The module is compiled when it is first needed."""

    def __init__(self, source: Source, folder: Path | None) -> None:
        self.source = source
        self.folder = folder
        self.tables = loading.load_tables(source, folder)
        self.geometry = self.tables.geometry
        self.dimension = self.geometry.dimension
        self.map_count = len(self.geometry)
        self.boundary_size = self.tables.boundary_size
        self.own_measure = Recurrence(FLOATS, self.tables.structure, self.tables.weights)

    def __reduce__(self) -> tuple[Any, ...]:
        return get_kernel, (self.source, self.folder)

    @property
    def structure(self) -> Structure:
        return self.own_measure.structure

    @cached_property
    def energy_measures(self) -> Recurrence:
        return Recurrence(FLOATS, self.structure, None)

    @property
    def derivation(self) -> "Derivation":
        return derive(self.source)

    @cached_property
    def module(self) -> ModuleType:
        module = loading.load_module(self.tables, self.folder)
        module.use_avx2(compiler.avx2_allowed())
        return module

    @cached_property
    def uses_avx2(self) -> bool:
        return bool(self.module.use_avx2(compiler.avx2_allowed()))

    @cached_property
    def v1_features(self) -> Array:
        """The coordinates and harmonic functions on V1, one row each."""
        harmonics = self.structure.harmonics.T
        return np.concatenate([self.tables.vertices.T, harmonics])

    def walk(
        self,
        layout: Layout,
        roots: Array,
        depth: int,
        features: Array | None = None,
        weights: Array | None = None,
    ) -> Any:
        """The module's `Walk` over the cells `depth` levels below the roots."""
        measure, factors, stencil = layout.measure, None, None
        energy = measure is not None and measure.is_energy
        if measure is not None:
            factors = np.ones(self.map_count) if energy else measure.matrices.ravel()
            if layout.green:
                factors = factors * self.structure.resistances
                stencil = None if measure is self.own_measure else measure.green_stencil
        arrays = [
            None if array is None else for_kernel(array)
            for array in (roots, factors, stencil, features, weights)
        ]
        rows = (layout.coordinates, layout.harmonics)
        return self.module.Walk(
            arrays[0], depth, *rows, arrays[1], energy, layout.green, *arrays[2:]
        )

    def descend(self, layout: Layout, roots: Array, depth: int) -> Array:
        """The states of the cells `depth` levels below the roots."""
        walk = self.walk(layout, roots, depth)
        states = np.empty((walk.count, roots.shape[-1]))
        walk.states(states)
        return states

    def place(self, layout: Layout, states: Array, features: Array) -> Array:
        """Entry (v, c, n) is variable v at the image of node n in cell c."""
        out = np.empty((layout.coordinates + layout.harmonics, len(states), features.shape[1]))
        self.walk(layout, states, 0, features).place(out.reshape(len(out), -1), 0, len(states))
        return out

    def block_depth(self, size: int, depth: int, limit: int = _BLOCK_ENTRIES) -> int:
        """How many of the last levels to fold into a block of `size`, without passing `limit`."""
        folded = 0
        while folded < depth and size * self.map_count ** (folded + 1) <= limit:
            folded += 1
        return folded

    def spread(self, layout: Layout, roots: Array, depth: int, table: Array) -> Array:
        """Row r lists state @ table for each cell `depth` levels below root r."""
        out = np.empty((len(roots), self.map_count**depth * table.shape[1]))
        self.spread_into(
            out.ravel(), np.arange(len(roots)) * out.shape[1], layout, roots, depth, table
        )
        return out

    def spread_into(
        self, out: Array, offsets: Array, layout: Layout, roots: Array, depth: int, table: Array
    ) -> None:
        """Like `spread`, but root r writes from out[offsets[r]] on."""
        folded = self.block_depth(table.size, depth)
        if folded and len(roots) * self.map_count ** (depth - folded) > len(table):
            # All is linear in the state, so unit states give a table for several levels at once.
            table, depth = self.spread(layout, np.eye(len(table)), folded, table), depth - folded
        walk = self.walk(layout, roots, depth)
        spread = partial(walk.spread, for_kernel(table), out, offsets.astype(float))
        over_cells(spread, walk.count, table.shape[1])


@lru_cache(maxsize=128)
def get_kernel(source: Source, folder: Path | None) -> Kernel:
    """The kernel of a spec, made once per process."""
    return Kernel(source, folder)
