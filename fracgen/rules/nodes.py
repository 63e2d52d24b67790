"""The nodes and weights behind each kind of rule, listed only when they are asked for."""

from abc import ABC, abstractmethod

import numpy as np

from fracgen.arguments import MAX_ARRAY_ENTRIES, check_size
from fracgen.cells import tiers as layers
from fracgen.cells.addresses import Addresses
from fracgen.codegen.errors import InputError
from fracgen.codegen.model.arithmetic import Array
from fracgen.codegen.model.lazy import cached_property
from fracgen.measures import Measure, Weighting
from fracgen.rules.degree import barycentre_scheme, degree_rule
from fracgen.rules.schemes import CompositeScheme, ListedScheme, Scheme, Tier, VertexScheme
from fracgen.splines.sample_set import LevelSet, SampleSet

_NO_SAMPLE_SET = (
    "the nodes of the barycentre rule are not vertices, so it has no addresses, splines or "
    "discrepancies; use rule(level=...) or rule(points=...)"
)


class Nodes(ABC):
    """Nodes with weights. In an exact rule, `features` and `published_weights` are SymPy's."""

    description: str
    is_natural = False
    are_vertices = True

    def __init__(self, weighting: Weighting) -> None:
        self.weighting = weighting
        self.kernel, self.arithmetic = weighting.kernel, weighting.arithmetic

    @property
    def size(self) -> int:
        return self.scheme.size

    @property
    @abstractmethod
    def samples(self) -> SampleSet:
        """The nodes as a sample set, if they are vertices."""

    @cached_property
    @abstractmethod
    def scheme(self) -> Scheme: ...

    @cached_property
    def weights(self) -> Array:
        return self.scheme.weights()

    def published_weights(self) -> Array:
        return np.asarray(self.arithmetic.publish(self.weights))

    def features(self, harmonics: bool) -> Array:
        """The coordinates, and the harmonic functions if wanted, at the nodes: one row each."""
        return self.scheme.features(harmonics)


class WeightedVertices(Nodes):
    """A sample set with natural, uniform, Simpson's or given weights."""

    def __init__(self, samples: SampleSet, weights: str | Array) -> None:
        super().__init__(samples.weighting)
        self._samples, self._choice = samples, weights
        self._kind = weights if isinstance(weights, str) else "given"
        self.is_natural = self._kind == "natural"
        place = f" on V_{samples.level}" if isinstance(samples, LevelSet) else ""
        self.description = f"{self._kind.replace('simpson', 'Simpson')} weights{place}"

    @property
    def size(self) -> int:
        return self._samples.size

    @property
    def samples(self) -> SampleSet:
        return self._samples

    @cached_property
    def scheme(self) -> Scheme:
        samples = self._samples
        if isinstance(samples, LevelSet) and self.is_natural:
            return samples.scheme
        if isinstance(samples, LevelSet) and self._kind == "simpson":
            return VertexScheme(self.weighting, samples.level, self._laplacian_measure().recurrence)
        return ListedScheme(self.kernel, self.features(harmonics=True), self.weights)

    def _laplacian_measure(self) -> Weighting:
        """An energy measure's Simpson rule takes the Laplacian of the spec's own measure."""
        if not self.weighting.recurrence.is_energy:
            return self.weighting
        own = Measure(self.kernel, "")
        return own._exactly(self.arithmetic.atoms) if self.arithmetic.exact else own._floats

    @cached_property
    def weights(self) -> Array:
        if not isinstance(self._choice, str):
            return self._choice
        if self._kind == "uniform":
            limit = layers.MAX_EXACT_ENTRIES if self.arithmetic.exact else MAX_ARRAY_ENTRIES
            check_size(self.size, limit, "the number of weights")
            return np.full(self.size, self.weighting.mass / self.size)
        return self._samples.natural_weights if self.is_natural else self.scheme.weights()

    def features(self, harmonics: bool) -> Array:
        samples, kernel = self._samples, self.kernel
        if self.arithmetic.exact:
            from fracgen.integration.exact import MAX_EXACT_NODES, exact_images

            check_size(
                self.size, MAX_EXACT_NODES, "the number of exact nodes", "leave out exact=True"
            )
            words, corners = zip(*samples.addresses.pairs(), strict=True)
            coordinates = exact_images(
                kernel, words, [kernel.derivation.spec.boundary[k] for k in corners]
            )
        elif isinstance(samples, LevelSet):
            return layers.vertex_features(kernel, samples.level, harmonics)
        else:
            coordinates = samples.addresses.coordinates(kernel)
        if not harmonics:
            return coordinates
        values = self.arithmetic.publish(samples.addresses.harmonics(samples.structure))
        return np.concatenate([coordinates, values])


class DegreeNodes(Nodes):
    """A rule that is exact for polynomials, repeated in each cell of a level."""

    def __init__(self, weighting: Weighting, degree: int, level: int) -> None:
        super().__init__(weighting)
        self._rule, self._level = degree_rule(self.kernel, weighting.recurrence, degree), level
        self.are_vertices = self.kernel.boundary_size > 0
        self.description = f"degree {degree} on each cell of level {level}"

    @cached_property
    def scheme(self) -> Scheme:
        return CompositeScheme(self.weighting, Tier(self._level, *self._rule[:2]))

    @cached_property
    def samples(self) -> SampleSet:
        structure = self.kernel.structure
        letter, corner = structure.junction_addresses[0]
        in_one_cell = Addresses.of([((*word, letter), corner) for word in self._rule.words])
        return SampleSet(self.weighting, in_one_cell.in_every_cell(structure, self._level))


class Barycentres(Nodes):
    """One node at the centre of mass of each cell of a level."""

    are_vertices = False

    def __init__(self, measure: Measure, level: int, exact: bool) -> None:
        super().__init__(measure._exactly() if exact else measure._floats)
        self.weighting.require_non_negative("the barycentre rule")
        self._measure, self._level = measure, level
        self.description = f"barycentres of the cells of level {level}"

    @property
    def size(self) -> int:
        return int(self.kernel.map_count**self._level)

    @property
    def samples(self) -> SampleSet:
        self.kernel.structure  # noqa: B018 - an attractor has the more basic reason
        raise InputError(_NO_SAMPLE_SET)

    @cached_property
    def scheme(self) -> Scheme:
        return barycentre_scheme(self.weighting, self._level)

    @cached_property
    def _exact(self) -> tuple[Array, Array]:
        from fracgen.integration.exact import exact_barycentres

        return exact_barycentres(self._measure, self._level)

    def published_weights(self) -> Array:
        return self._exact[1] if self.arithmetic.exact else self.weights

    def features(self, harmonics: bool) -> Array:
        if self.arithmetic.exact:
            return self._exact[0][: None if harmonics else self.kernel.dimension]
        return super().features(harmonics)


class ListedNodes(Nodes):
    """The coordinates and weights that a file lists."""

    are_vertices = False
    description = "listed weights"

    def __init__(self, weighting: Weighting, coordinates: Array, weights: Array) -> None:
        super().__init__(weighting)
        unknown = np.full((self.kernel.boundary_size, len(weights)), np.nan)
        self._scheme = ListedScheme(self.kernel, np.concatenate([coordinates, unknown]), weights)

    @property
    def samples(self) -> SampleSet:
        raise InputError(_NO_SAMPLE_SET)

    @cached_property
    def scheme(self) -> Scheme:
        return self._scheme

    def published_weights(self) -> Array:
        return self.weights
