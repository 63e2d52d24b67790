"""Small cells all over a fractal, from whose points the nodes of a rule are picked."""

from collections.abc import Callable

import numpy as np

from fracgen.codegen.model.arithmetic import Array
from fracgen.codegen.model.recurrence import Recurrence
from fracgen.integrands.base import Variables, all_variables
from fracgen.kernels.kernel import Kernel

Word = tuple[int, ...]


class Frames:
    """Cells whose states hold every coordinate, the harmonic functions if wanted, and a measure."""

    def __init__(self, kernel: Kernel, measure: Recurrence, harmonics: bool) -> None:
        """`measure` is self-similar, so that a state's last entry is the cell's mass."""
        self.kernel = kernel
        self.variables = all_variables(kernel.dimension, kernel.boundary_size * harmonics)
        self.layout = self.variables.layout(measure)
        self.root = np.append(self.variables.root(kernel), 1.0)[None]

    def children(self, states: Array) -> Array:
        return self.kernel.descend(self.layout, states, (1,))

    def place(self, states: Array, features: Array) -> Array:
        """Entry (f, c, n) is feature f at the image of node n in cell c."""
        return self.kernel.place(self.layout, states, features)

    def sizes(self, states: Array, variables: Variables) -> Array:
        """How far the variables range over each cell, relative to the whole fractal."""
        dimension, size = self.kernel.dimension, self.layout.harmonics
        affine, corners = np.split(states[:, :-1], [dimension * (dimension + 1)], axis=1)
        slopes = affine.reshape(len(states), dimension, -1)[:, list(variables.axes), :-1]
        values = corners.reshape(len(states), size, size)[:, list(variables.harmonics)]
        ranges = np.abs(values - values[..., :1]).max(axis=(1, 2), initial=0)
        return np.asarray(np.maximum(np.linalg.norm(slopes, axis=2).max(axis=1, initial=0), ranges))

    def cover(self, count: int, priority: Callable[[Array], Array]) -> tuple[Array, list[Word]]:
        """Split the cells of highest priority until there are `count`; return states and words."""
        states, maps = self.root, self.kernel.map_count
        words: list[Word] = [()]
        while len(states) < count:
            scores = priority(states)
            comparable = int((scores >= 0.7 * scores.max()).sum())
            wanted = min(comparable, (count - len(states)) // (maps - 1) + 1)
            split, kept = np.split(np.argsort(-scores, kind="stable"), [wanted])
            states = np.concatenate([states[kept], self.children(states[split])])
            words = [words[c] for c in kept] + [(*words[c], i) for c in split for i in range(maps)]
        return states, words

    def generic_point(self) -> Array:
        """The features of a point of the fractal that is no vertex and lies on no edge."""
        kernel, random = self.kernel, np.random.default_rng(0)
        start = kernel.v1_features if kernel.boundary_size else kernel.geometry.fixed_points.T
        word = np.concatenate([random.permutation(kernel.map_count) for _ in range(32)])
        state = self.root
        for letter in word[:64]:
            state = self.children(state)[letter, None]
        return self.place(state, start[:, :1])[:, 0]

    def images(self, features: Array) -> Array:
        """Entry (f, i, n) is feature f at F_i of node n."""
        return self.place(self.children(self.root), features)


def distinct_columns(points: Array) -> Array:
    """The indices of the first of each group of coinciding points."""
    centred = points - points.mean(axis=1, keepdims=True)
    grid = np.round(centred / (np.abs(centred).max(axis=1, keepdims=True) + 1e-300), 11)
    return np.sort(np.unique(grid, axis=1, return_index=True)[1])
