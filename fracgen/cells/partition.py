"""Cells of any depths that make up a fractal."""

from typing import NamedTuple

import numpy as np

from fracgen.arguments import check_size
from fracgen.codegen.model.arithmetic import Array
from fracgen.kernels.space import Layout
from fracgen.measures import Weighting

MAX_CELLS = 10_000_000


class Partition(NamedTuple):
    """Row c of `words` holds the letters of cell c, and then -1."""

    measure: Weighting
    words: Array

    def states(self, layout: Layout, root: Array) -> Array:
        """One row per cell: the roots of a walk."""
        kernel, states = self.measure.kernel, root[None]
        owners = np.zeros(len(self.words), dtype=int)  # for each cell, its ancestor's row
        out = np.tile(root, (len(owners), 1))
        for letters in self.words.T:
            deep = letters >= 0
            needed, owners[deep] = np.unique(
                owners[deep] * kernel.map_count + letters[deep], return_inverse=True
            )
            states = kernel.descend(layout, states, (1,))[needed]
            out[deep] = states[owners[deep]]
        return out

    @property
    def masses(self) -> Array:
        measure = self.measure
        rows = self.states(Layout(measures=measure.recurrences), measure.row)
        return np.asarray(rows @ measure.masses)


def level_partition(measure: Weighting, level: int) -> Partition:
    count = measure.kernel.map_count
    check_size(count**level, MAX_CELLS, f"the number of cells at level {level}")
    words = np.indices((count,) * level, dtype=np.int16).reshape(level, count**level).T
    return Partition(measure, words)
