"""The cells of a refinement, as arrays."""

import numpy as np

from fracgen.kernels.refinement import Refinement


class Tree:
    """One entry per cell. Errors, magnitudes and integrals have a column per output."""

    def __init__(self, refinement: Refinement, width: int, outputs: int) -> None:
        table = np.zeros((refinement.first, refinement.row_size))
        refinement.describe(table)
        self.parents, self.groups, self.factors = table[:, [0, 1, 8]].T.astype(int)
        self.is_leaf, self.is_rough, self.is_final = table[:, [2, 3, 7]].T.astype(bool)
        self.masses, self.sizes, self.finenesses = table[:, 4:7].T
        self.states = table[:, 9 : 9 + width]
        figures = table[:, 9 + width :].reshape(len(table), outputs, -1)
        self.errors, self.magnitudes = figures[..., 0], figures[..., 1]
        self.integrals = figures[..., 2:] @ [1, 1j] if figures.shape[2] > 3 else figures[..., 2]
