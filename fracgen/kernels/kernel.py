"""One fractal at run time: its float tables, and its generated module."""

from functools import lru_cache
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING

import numpy as np

from fracgen.codegen.driver import derive
from fracgen.codegen.model.arithmetic import FLOATS, Array
from fracgen.codegen.model.lazy import cached_property
from fracgen.codegen.model.recurrence import Recurrence
from fracgen.codegen.model.source import Source
from fracgen.codegen.model.structure import Structure
from fracgen.kernels import loading
from fracgen.kernels.space import Space

if TYPE_CHECKING:
    from fracgen.codegen.driver import Derivation


class Kernel(Space):
    """The space of one factor. The module is compiled when a stencil is first needed."""

    def __init__(self, source: Source, folder: Path | None) -> None:
        self.source = source
        self.folder = folder
        self.tables = loading.load_tables(source, folder)
        self.geometry = self.tables.geometry
        self.map_count = len(self.geometry)
        self.own_measure = Recurrence(FLOATS, self.tables.structure, self.tables.weights)
        super().__init__((self,))

    def __reduce__(self) -> tuple[object, ...]:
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
        return loading.load_module(self.tables, self.folder)

    @cached_property
    def v1_features(self) -> Array:
        """The coordinates and harmonic functions on V1, one row each."""
        harmonics = self.structure.harmonics.T
        return np.concatenate([self.tables.vertices.T, harmonics])


@lru_cache(maxsize=128)
def get_kernel(source: Source, folder: Path | None) -> Kernel:
    """The kernel of a spec, made once per process."""
    return Kernel(source, folder)
