"""Rules that repeat one block of nodes in many cells, and so never need to be listed."""

from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import numpy as np

from fracgen.arguments import MAX_ARRAY_ENTRIES, check_size
from fracgen.cells import tiers as layers
from fracgen.codegen.errors import InputError
from fracgen.codegen.model.arithmetic import Array
from fracgen.codegen.model.biharmonic import simpson_weights
from fracgen.codegen.model.lazy import cached_property
from fracgen.codegen.model.recurrence import Recurrence
from fracgen.kernels.kernel import Kernel, Layout
from fracgen.measures import Weighting

_LISTED_BLOCK = 2**14


class Tier(NamedTuple):
    """A block of nodes, repeated in every cell of level `depth`.

    The rows of `features` are the coordinates and harmonic functions at the nodes, and
    those of `weights` belong to the basis measures.
    """

    depth: int
    features: Array
    weights: Array


class Scheme(ABC):
    """Nodes and weights, as tiers in which every node stands once."""

    def __init__(self, weighting: Weighting, size: int) -> None:
        self.weighting = weighting
        self.kernel = weighting.kernel
        self.size = size
        self.plans: dict[Any, Any] = {}  # kept by the code that sums over this scheme

    @abstractmethod
    def tiers(self, block_size: int) -> list[Tier]:
        """Tiers whose blocks have about `block_size` nodes at most."""

    @abstractmethod
    def features(self, harmonics: bool) -> Array:
        """The coordinates, and the harmonic functions if wanted, at every node."""

    @abstractmethod
    def weights(self) -> Array:
        """The weight of every node."""


class VertexScheme(Scheme):
    """The natural weights on V_level, or Simpson's, which need a self-similar Laplacian."""

    def __init__(
        self, weighting: Weighting, level: int, laplacian: Recurrence | None = None
    ) -> None:
        super().__init__(weighting, weighting.recurrence.structure.vertices_up_to(level))
        self.level = level
        measure = weighting.recurrence
        if laplacian is not None and level == 0:
            raise InputError("Simpson's rule needs level 1 or more: it uses the points of V1")
        self._base = measure.loads if laplacian is None else simpson_weights(measure, laplacian)

    @cached_property
    def _layers(self) -> tuple[Array, list[Array]]:
        return layers.layer_weights(self.weighting.recurrence, self._base, self.level)

    def tiers(self, block_size: int) -> list[Tier]:
        kernel, measure = self.kernel, self.weighting.recurrence
        structure, (boundary, tables) = kernel.structure, self._layers
        band = 1
        while structure.vertices_up_to(band + 1) <= block_size:
            band += 1
        tiers = []
        for stop in range(self.level, 0, -band) or [0]:
            # The top tier keeps V0; in the others, a cell's corners belong to a higher tier.
            start = max(stop - band, 0)
            inside = slice(structure.boundary_size if start else 0, None)
            basis = np.eye(len(boundary))
            weights = layers.vertex_weights(kernel, measure, basis, boundary, tables[start:stop])
            features = layers.vertex_features(kernel, stop - start)
            tiers.append(Tier(start, features[:, inside], weights[:, inside]))
        return tiers

    def features(self, harmonics: bool) -> Array:
        return layers.vertex_features(self.kernel, self.level, harmonics)

    def weights(self) -> Array:
        measure, rows = self.weighting.recurrence, self.weighting.row[None]
        return np.asarray(layers.vertex_weights(self.kernel, measure, rows, *self._layers)[0])

    def weighted_sum(self, values: Array) -> float:
        """The sum for real values at the nodes, with no array of weights."""
        measure, row = self.weighting.recurrence, self.weighting.row
        return layers.weighted_sum(self.kernel, measure, row, *self._layers, values)


class CompositeScheme(Scheme):
    """One rule for the whole fractal, repeated in each cell of a level."""

    def __init__(self, weighting: Weighting, rule: Tier) -> None:
        super().__init__(weighting, weighting.kernel.map_count**rule.depth * rule.weights.shape[1])
        self.rule = rule

    def tiers(self, block_size: int) -> list[Tier]:
        depth, features, weights = self.rule
        folded = self.kernel.block_depth(weights.shape[1], depth, block_size)
        block = self._weights(np.eye(len(weights)), folded)
        return [Tier(depth - folded, _images(self.kernel, features, folded, len(features)), block)]

    def features(self, harmonics: bool) -> Array:
        rows = len(self.rule.features) if harmonics else self.kernel.dimension
        check_size(rows * self.size, MAX_ARRAY_ENTRIES, "the number of coordinates")
        return _images(self.kernel, self.rule.features, self.rule.depth, rows)

    def weights(self) -> Array:
        check_size(self.size, MAX_ARRAY_ENTRIES, "the number of weights")
        return np.asarray(self._weights(self.weighting.row[None], self.rule.depth)[0])

    def _weights(self, rows: Array, depth: int) -> Array:
        layout = Layout(measure=self.weighting.recurrence)
        return self.kernel.spread(layout, rows, depth, self.rule.weights)


def _images(kernel: Kernel, features: Array, depth: int, rows: int) -> Array:
    out = np.empty((rows, kernel.map_count**depth * features.shape[1]))
    layers.fill_features(kernel, features, depth, out, 0)
    return out


class ListedScheme(Scheme):
    """Any nodes with any weights."""

    def __init__(self, kernel: Kernel, features: Array, weights: Array) -> None:
        super().__init__(Weighting(kernel, kernel.own_measure, np.ones(1), False), len(weights))
        self._features, self._weights = features, weights

    def tiers(self, block_size: int) -> list[Tier]:
        blocks = (
            slice(start, start + _LISTED_BLOCK) for start in range(0, self.size, _LISTED_BLOCK)
        )
        return [Tier(0, self._features[:, block], self._weights[None, block]) for block in blocks]

    def features(self, harmonics: bool) -> Array:
        return self._features if harmonics else self._features[: self.kernel.dimension]

    def weights(self) -> Array:
        return self._weights
