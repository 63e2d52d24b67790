"""Piecewise harmonic splines (Definition 2.4)."""

from collections.abc import Callable

import numpy as np

from fracgen.arguments import check_level
from fracgen.codegen.errors import InputError
from fracgen.codegen.model.arithmetic import Array
from fracgen.errstate import shielded_members
from fracgen.hints import (
    Expr,
    Number,
    Real,
)
from fracgen.integrands.values import linear_parts, require_finite
from fracgen.public.measure import MeasureLike, resolve
from fracgen.splines.sample_set import SampleSet

_LARGEST_COPIED = 2**20


@shielded_members
class Spline:
    """The function that takes given values at a rule's nodes, and is harmonic elsewhere.

    Get one from `Rule.spline`. At a boundary point that is no node, its normal derivative
    vanishes.

    Examples
    --------
    >>> spline = fracgen.load("sg").rule(level=0, exact=True).spline([1, 0, 0])
    >>> spline.integral(), spline.energy(), list(spline.values(1))
    (1/3, 2, [1, 0, 0, 2/5, 2/5, 1/5])
    """

    def __init__(self, samples: SampleSet, values: Array) -> None:
        if values.ndim != 1:
            raise InputError(
                f"a spline takes one value per node, not an array of shape {values.shape}"
            )
        self._samples = samples
        self._exact = samples.arithmetic.exact
        if not self._exact and len(values) <= _LARGEST_COPIED:
            values = values.copy()
            require_finite(values)
        self._values = values
        self._parts = linear_parts(samples.arithmetic, values)

    def __repr__(self) -> str:
        return f"<Spline on {self._samples.kernel.source.name} through {len(self._values):,} nodes>"

    def integral(self, measure: MeasureLike = None) -> Number:
        """The integral against `measure`, or against the rule's own if that is None."""
        samples, parts = self._samples, self._parts
        if measure is not None:
            weighting = resolve(samples.kernel, measure)
            samples = samples.with_weighting(weighting.exactly() if self._exact else weighting)
            parts = linear_parts(samples.arithmetic, self._values)
        return self._combined(samples, parts, samples.spline_integral)

    def energy(self) -> Real:
        """The energy. For complex values, it is the sum of the energies of both parts."""
        self._require_finite()
        units, publish = list(self._parts), self._samples.arithmetic.publish
        energies = self._samples.spline_energies(list(self._parts.values()))
        total: Expr = sum(
            first * second.conjugate() * publish(energy)
            for first, row in zip(units, energies, strict=True)
            for second, energy in zip(units, row, strict=True)
        )
        return total.expand() if self._exact else total.real

    def values(self, level: int) -> Array:
        """The values at ``vertices(level)``."""
        level = check_level(level)
        self._require_finite()
        samples = self._samples
        return np.asarray(
            self._combined(samples, self._parts, lambda part: samples.spline_values(part, level))
        )

    def _require_finite(self) -> None:
        if not self._exact:
            require_finite(self._values)

    def _combined(
        self, samples: SampleSet, parts: dict[Expr, Array], linear: Callable[[Array], Number]
    ) -> Number:
        results = {unit: samples.arithmetic.publish(linear(part)) for unit, part in parts.items()}
        is_real = list(results) == [1] and not self._exact  # a large array is then spared a copy
        total = results[1] if is_real else sum(part * unit for unit, part in results.items())
        if self._exact:
            from fracgen.codegen.model.fields import elementwise

            return elementwise(lambda entry: entry.expand(deep=False), total)[()]
        if np.ndim(total) == 0 and not np.isfinite(total):
            self._require_finite()
            raise InputError("the integral overflows; scale the values down")
        return total
