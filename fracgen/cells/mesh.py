"""A tree of cells, split only where it has to be."""

from collections.abc import Sequence

import numpy as np

from fracgen.arguments import check_size
from fracgen.cells.addresses import Address, Addresses
from fracgen.codegen.model.arithmetic import Array
from fracgen.codegen.model.recurrence import children
from fracgen.codegen.model.structure import Structure

MAX_CELLS = 50_000_000


class Mesh:
    """The cells of each level are the children of the split cells of the level above.

    Vertices are numbered V0 first, then the junctions of the split cells in order. So the
    vertices of a uniform mesh are in the order of `Fractal.vertices`.
    """

    def __init__(self, structure: Structure, splits: list[Array]) -> None:
        """`splits[l]` marks the cells of level l that are split; those of the last are not."""
        self.structure = structure
        self.splits = splits
        self.depth = len(splits) - 1
        self.vertex_count = structure.boundary_size
        self.corners = [np.arange(structure.boundary_size, dtype=np.int32)[None]]
        self.inner: list[Array] = []  # for each split cell, the numbers of its points of V1
        for split in splits[:-1]:
            added = int(split.sum()) * structure.junction_count
            junctions = self.vertex_count + np.arange(added, dtype=np.int32)
            junctions = junctions.reshape(-1, structure.junction_count)
            inner = np.hstack([self.corners[-1].compress(split, axis=0), junctions])
            self.inner.append(inner)
            self.corners.append(
                inner.take(structure.cells, axis=1).reshape(-1, structure.boundary_size)
            )
            self.vertex_count += added

    @classmethod
    def uniform(cls, structure: Structure, level: int) -> "Mesh":
        check_size(structure.map_count**level, MAX_CELLS, f"the number of cells at level {level}")
        return cls(
            structure, [np.full(structure.map_count**d, d < level) for d in range(level + 1)]
        )

    @classmethod
    def around(cls, structure: Structure, points: Addresses) -> tuple["Mesh", Array]:
        """The least mesh that has the points as vertices, and their numbers in it."""
        lengths, vertices = points.births(structure)
        splits, places = [], []
        slots, count, total = np.zeros(len(points), dtype=int), 1, 0
        for depth in range(int(lengths.max()) + 2):
            active = lengths >= depth
            split = np.zeros(count, dtype=bool)
            split[slots[active]] = True
            splits.append(split)
            ranks = (np.cumsum(split) - 1)[slots[active]]
            places.append(ranks[lengths[active] == depth])
            if ranks.size:
                slots[active] = ranks * structure.map_count + points.words[active, depth]
            count = int(split.sum()) * structure.map_count
            total += count
            check_size(
                total, MAX_CELLS, "the number of cells around the points", "use fewer points"
            )
        mesh = cls(structure, splits)
        for depth, inner in enumerate(mesh.inner):
            born = lengths == depth
            vertices[born] = inner[places[depth], vertices[born]]
        return mesh, vertices

    @classmethod
    def splitting(cls, structure: Structure, words: Sequence[Sequence[int]]) -> "Mesh":
        """The least mesh in which these cells are split."""
        letter, corner = structure.junction_addresses[0]
        return cls.around(structure, Addresses.of([((*word, letter), corner) for word in words]))[0]

    def carry(self, root: Array, steps: Array) -> list[Array]:
        """For each level, the rows root × steps[w] of its cells w."""
        rows = [root[None]]
        for split in self.splits[:-1]:
            rows.append(children(rows[-1].compress(split, axis=0), steps))
        return rows

    def resistances(self, structure: Structure) -> list[Array]:
        """For each level, the r_w of its cells, in the arithmetic of `structure`."""
        steps = structure.resistances[:, None, None]
        return [rows[:, 0] for rows in self.carry(structure.arithmetic.array([1]), steps)]

    def leaves(self, by_level: Sequence[Array]) -> Array:
        """From an array for each level, the rows of the cells that are not split."""
        *above, last = by_level
        pairs = zip(above, self.splits, strict=False)
        parts = [rows[~split] for rows, split in pairs if not split.all()]
        return np.concatenate([*parts, last]) if parts else last

    def words(self) -> tuple[list[tuple[int, ...]], list[Address]]:
        """The word of each leaf, and an address of each vertex."""
        structure = self.structure
        level: list[tuple[int, ...]] = [()]
        leaves = []
        addresses: list[Address] = [((), k) for k in range(structure.boundary_size)]
        for split in self.splits:
            parents = [level[cell] for cell in np.flatnonzero(split)]
            leaves += [level[cell] for cell in np.flatnonzero(~split)]
            addresses += [
                ((*word, i), n) for word in parents for i, n in structure.junction_addresses
            ]
            level = [(*word, i) for word in parents for i in range(structure.map_count)]
        return leaves, addresses

    def green_matrix(self) -> Array:
        """G_{q0} between all the vertices, in floats (Theorem 4.3, level by level)."""
        structure, size = self.structure, self.structure.boundary_size
        matrix = np.zeros((self.vertex_count,) * 2)
        matrix[1:size, 1:size] = np.linalg.inv(structure.laplacian[1:, 1:])
        extension = structure.harmonics[size:]
        for inner, split, resistances in zip(
            self.inner, self.splits, self.resistances(structure), strict=False
        ):
            corners, junctions = inner[:, :size], inner[:, size:]
            start, stop = junctions[0, 0], junctions[-1, -1] + 1
            matrix[start:stop, :start] = (extension @ matrix[corners, :start]).reshape(-1, start)
            matrix[:start, start:stop] = matrix[start:stop, :start].T
            among = extension @ matrix[corners, start:stop]
            matrix[start:stop, start:stop] = among.reshape(stop - start, -1)
            own = resistances[split][:, None, None] * structure.interior_green
            matrix[junctions[:, :, None], junctions[:, None]] += own
        return matrix
