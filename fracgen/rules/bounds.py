"""A rule's discrepancies, and the paper's bounds on its error. `Rule` says what each means."""

import math
from fractions import Fraction

import numpy as np

from fracgen.arguments import per_factor, real_number
from fracgen.codegen.errors import InputError, warn
from fracgen.codegen.model.arithmetic import EPSILON, Array
from fracgen.codegen.model.lazy import cached_property
from fracgen.hints import Real
from fracgen.results import Enclosure, Estimate
from fracgen.rules.nodes import Nodes
from fracgen.splines.radius import resistance_radius
from fracgen.splines.sample_set import SampleSet

_LEAST_FLOAT = 1e-290


class Bounds:
    def __init__(self, nodes: Nodes) -> None:
        self._nodes, self._arithmetic = nodes, nodes.weighting.arithmetic

    def _positive_samples(self, purpose: str) -> SampleSet:
        samples = self._nodes.samples
        samples.weighting.require_non_negative(purpose)
        return samples

    def _representable(self, value: Real) -> Real:
        if self._arithmetic.exact or self._nodes.weighting.mass == 0:
            return value
        if not _LEAST_FLOAT < value < math.inf:
            raise InputError("this discrepancy is out of the range of floats; use exact=True")
        return value

    @property
    def _rounding(self) -> float:
        """A relative allowance for rounding, by which float bounds are widened."""
        samples = self._nodes.samples
        ulps = (64 + 8 * samples.depth) * (4 if samples.measure.is_energy else 1)
        return min(ulps * EPSILON, 4e-13)

    @cached_property
    def delta0(self) -> Real:
        square = self._positive_samples("delta0").delta0_squared
        return self._arithmetic.publish_root(self._representable(square))

    @cached_property
    def delta1_enclosure(self) -> Enclosure:
        lower, upper = self._positive_samples("delta1").delta1_bounds()
        if not self._arithmetic.exact:
            lower *= 1 - self._rounding
            upper = self._representable(upper) * (1 + self._rounding)
        return Enclosure(*map(self._arithmetic.publish, (lower, upper)))

    @property
    def delta1(self) -> Real:
        return self.delta1_enclosure.upper

    def green_norm(self, q: float) -> Real:
        q, samples = real_number(q, "q", 1, infinite=True), self._positive_samples("green_norm")
        if q == math.inf or self.delta1 == 0:
            return self.delta1
        if q == 1:
            norm = self._arithmetic.publish(self._representable(samples.delta0_squared))
            return norm if self._arithmetic.exact else norm * (1 + self._rounding)
        if self._arithmetic.exact:
            samples = samples.with_weighting(samples.weighting.in_floats())
        if float(self.delta1) < _LEAST_FLOAT:
            raise InputError("this norm is out of the range of floats; use q = 1 or q = inf")
        return self._upper(samples.green_norm(q, float(self.delta1) * (1 + 1e-15)) * (1 + 1e-11))

    def _upper(self, bound: float) -> Real:
        """A bound that was found in floats, as a fraction if the rule is exact."""
        return self._arithmetic.publish(self._arithmetic.number(Fraction(bound)))

    @cached_property
    def _excess(self) -> Array:
        """The natural weights less the rule's."""
        return np.asarray(self._nodes.samples.natural_weights - self._nodes.weights)

    @cached_property
    def weight_distance(self) -> Real:
        if self._nodes.is_natural:
            return self._arithmetic.publish(self._arithmetic.number(0))
        return self._arithmetic.publish(np.abs(self._excess).sum())

    @cached_property
    def weight_discrepancy(self) -> Real:
        if self.weight_distance == 0:
            return self.weight_distance
        radius = resistance_radius(self._nodes.weighting.kernel.structure).upper
        return self._upper(math.sqrt(radius) * (1 + 4 * EPSILON)) * self.weight_distance

    @cached_property
    def _weight_error_squared(self) -> Real:
        """The least C² with |Σ (p - w) f| ≤ C energy(f)^(1/2)."""
        if self.weight_distance == 0:
            return self._arithmetic.number(0)
        return self._nodes.samples.dissipation(self._excess)

    @cached_property
    def worst_case_error(self) -> Real:
        samples = self._positive_samples("worst_case_error")
        square = samples.delta0_squared + self._weight_error_squared
        return self._arithmetic.publish_root(self._representable(square))

    def error_bound(self, energy: object, laplacian_norm: object, p: float) -> Real:
        if self._nodes.factors:
            return self._product_bound(energy, laplacian_norm, p)
        samples, p = self._positive_samples("error_bound"), real_number(p, "p", 1, infinite=True)
        margin = 1 if self._arithmetic.exact else 1 + self._rounding
        root_energy = None if energy is None else self._norm(energy, "energy", Fraction(1, 2))
        if laplacian_norm is None:
            if root_energy is None:
                raise InputError("error_bound needs energy=... or laplacian_norm=...")
            return self.worst_case_error * root_energy * margin
        norm = self._norm(laplacian_norm, "laplacian_norm", Fraction(1))
        bound = self.green_norm(math.inf if p == 1 else 1 + 1 / (p - 1)) * norm
        if root_energy is not None:
            bound += self._arithmetic.publish_root(self._weight_error_squared) * root_energy
        elif self.weight_distance != 0 and (
            self._arithmetic.exact or self.weight_distance > self._rounding * samples.weighting.mass
        ):
            raise InputError(
                "these weights are not the natural ones, so a harmonic function has an error "
                "too, and the Laplacian bound also needs energy=... (Theorem 2.8b)"
            )
        if names := ", ".join(f"q{k}" for k in samples.missing_boundary):
            warn(
                f"the nodes lack {names}, so this bound assumes that the normal derivative "
                "vanishes there"
            )
        return bound * margin

    def _product_bound(self, energy: object, laplacian_norm: object, p: float) -> Real:
        """Replace one factor's integral by its rule at a time."""
        factors, total = self._nodes.factors, self._arithmetic.publish(0)
        energies = per_factor(energy, len(factors), "energy")
        norms = per_factor(laplacian_norm, len(factors), "laplacian_norm")
        sizes = [
            factor.weighting.arithmetic.publish(factor.weighting.mass)
            if factor.is_natural
            else np.abs(factor.published_weights()).sum()
            for factor in factors
        ]
        for k, factor in enumerate(factors):
            own = Bounds(factor).error_bound(energies[k], norms[k], p)
            total += own * math.prod(sizes[:k] + sizes[k + 1 :])
        return total if self._arithmetic.exact else total * (1 + 64 * len(factors) * EPSILON)

    def _norm(self, value: object, name: str, power: Fraction) -> Real:
        if isinstance(value, Estimate):
            raise InputError(
                f"an estimate of {name} gives no bound; pass its .value to accept that"
            )
        number = real_number(value, name)
        if not self._arithmetic.exact:
            return number ** float(power)
        from fracgen.integrands.exact import exact_value

        exact = Fraction(number) if isinstance(value, float) else value
        return exact_value(exact, name) ** exact_value(power, name)
