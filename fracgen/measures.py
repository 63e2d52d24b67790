"""Self-similar measures and harmonic energy measures."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from fracgen.codegen.driver import read_numbers, read_probabilities
from fracgen.codegen.errors import InputError, quoted, unknown_name
from fracgen.codegen.model.arithmetic import FLOATS, Arithmetic, Array, Number
from fracgen.codegen.model.lazy import cached_property
from fracgen.codegen.model.numbers import Real, are_equal, is_rounded
from fracgen.codegen.model.recurrence import Recurrence
from fracgen.errstate import shielded_members
from fracgen.kernels.kernel import Kernel

BoundaryValues = tuple[Real, ...]


@dataclass(frozen=True, eq=False)
class Weighting:
    """A measure in one arithmetic: its row of coefficients on a recurrence's basis."""

    kernel: Kernel
    recurrence: Recurrence
    row: Array
    is_signed: bool

    @property
    def arithmetic(self) -> Arithmetic:
        return self.recurrence.arithmetic

    @property
    def mass(self) -> Number:
        return self.row @ self.recurrence.masses

    def require_non_negative(self, purpose: str) -> None:
        if self.is_signed:
            raise InputError(
                f"{purpose} needs a non-negative measure, and this energy measure is signed. "
                "Write it as (ν_(h+H) - ν_(h-H)) / 4 and treat each part on its own"
            )


@shielded_members
class Measure:
    """A measure on a fractal. Get one from the methods of `Fractal`.

    Examples
    --------
    >>> kusuoka = fracgen.load("sg").kusuoka_measure()
    >>> kusuoka.mass, kusuoka.normalized().mass
    (6.0, 1.0)
    """

    def __init__(
        self,
        kernel: Kernel,
        description: str,
        weights: Sequence[Real] | None = None,
        pairs: Sequence[tuple[BoundaryValues, BoundaryValues]] = (),
        unit_mass: bool = False,
    ) -> None:
        """With `pairs` it is Σ ν_(h,H); else it has these `weights`, or the spec's own."""
        self._kernel = kernel
        self._description = description
        self._weights = weights
        self._pairs = pairs
        self._unit_mass = unit_mass

    def __reduce__(self) -> tuple[Any, ...]:
        fields = (self._description, self._weights, self._pairs, self._unit_mass)
        return Measure, (self._kernel, *fields)

    def __repr__(self) -> str:
        return f"<Measure on {self._kernel.source.name}: {self._description}, mass {self.mass:g}>"

    @property
    def mass(self) -> float:
        """The measure of the whole fractal. ``integrate("1", exact=True)`` gives it exactly."""
        return 1.0 if self._unit_mass else float(self._floats.mass)

    def normalized(self) -> "Measure":
        """This measure divided by its mass."""
        if self._unit_mass or not self._pairs:
            return self
        floats = self._floats
        if abs(floats.mass) <= 1e-14 * (np.abs(floats.row) @ np.abs(floats.recurrence.masses)):
            raise InputError("this measure has mass 0, so it cannot be normalised")
        return Measure(self._kernel, f"normalised {self._description}", None, self._pairs, True)

    @cached_property
    def _floats(self) -> Weighting:
        kernel = self._kernel
        if self._pairs:
            return self._weighting(kernel.energy_measures)
        if self._weights is None:
            return self._weighting(kernel.own_measure)
        weights = FLOATS.array(self._weights)
        return self._weighting(Recurrence(FLOATS, kernel.tables.structure, weights / weights.sum()))

    def _exactly(self, extra: Iterable[Real] = ()) -> Weighting:
        """The measure over an exact field that also holds the `extra` numbers."""
        derivation = self._kernel.derivation
        is_own = not self._pairs and self._weights is None
        weights = derivation.weights if is_own else self._weights
        numbers = [*extra, *(value for pair in self._pairs for h in pair for value in h)]
        inexact = derivation.inexact
        reason = inexact.get("structure") or (is_own and inexact.get("measure"))
        if not reason:
            recurrence = derivation.recurrence(weights, numbers)
            if recurrence.arithmetic.exact:
                return self._weighting(recurrence)
            rounded = [value for value in (*numbers, *(weights or ())) if is_rounded(value)]
            reason = (
                f'{float(rounded[0])!r} is a rounded number; write it exactly, as in "1/3"'
                if rounded
                else "the numbers involved are not algebraic, or of too high a degree"
            )
        raise InputError(f"exact=True is not possible here: {reason}")

    def _weighting(self, recurrence: Recurrence) -> Weighting:
        arithmetic = recurrence.arithmetic
        row = arithmetic.array([1])
        if self._pairs:
            coefficients = recurrence.structure.energy_coefficients
            # Constants carry no energy, and are removed before any rounding.
            pairs = [[[value - h[0] for value in h] for h in pair] for pair in self._pairs]
            row = np.sum([coefficients(*arithmetic.array(pair)) for pair in pairs], axis=0)
        if self._unit_mass:
            row = row / (row @ recurrence.masses)
        return Weighting(self._kernel, recurrence, row, self._is_signed)

    @cached_property
    def _is_signed(self) -> bool:
        """ν_(h,H) is known to keep one sign when H is a multiple of h, up to a constant."""
        for first, second in self._pairs:
            h, other = ([value - values[0] for value in values] for values in (first, second))
            top = max(range(len(h)), key=lambda k: abs(float(h[k])))
            scale = abs(float(h[top])) * max(abs(float(value)) for value in other) or 1.0
            crossed = zip(h, other, strict=True)
            if not all(are_equal(a * other[top], b * h[top], scale) for a, b in crossed):
                return True
            if float(h[top] * other[top]) < 0 and not self._unit_mass:
                return True
        return False


def self_similar_measure(kernel: Kernel, weights: object) -> Measure:
    numbers = read_probabilities(weights, kernel.map_count, "weights")
    return Measure(kernel, f"weights ({', '.join(map(str, numbers))})", numbers)


def energy_measure(kernel: Kernel, *given: object) -> Measure:
    size = kernel.structure.boundary_size
    functions = [tuple(read_numbers(v, size, "boundary values", "boundary point")) for v in given]
    if any(abs(float(value)) > 1e50 for values in functions for value in values):
        raise InputError("boundary values must be at most 1e50 in size")
    texts = " and ".join(f"({', '.join(map(str, values))})" for values in functions)
    return Measure(kernel, f"energy of {texts}", None, [(functions[0], functions[-1])])


@lru_cache(maxsize=256)
def _named(kernel: Kernel, text: str) -> Measure:
    kind, *parts = text.split(":")
    lists = [part.split(",") for part in parts]
    match kind.strip().lower(), len(lists):
        case "kusuoka", 0:
            units = np.eye(kernel.structure.boundary_size, dtype=int).tolist()
            return Measure(kernel, "Kusuoka", None, [(tuple(h), tuple(h)) for h in units])
        case "energy", 1 | 2:
            return energy_measure(kernel, *lists)
        case "weights", 0:
            return Measure(kernel, "the spec's own weights")
        case "weights", 1:
            return self_similar_measure(kernel, *lists)
    examples = ("kusuoka", "energy:1,0,0", "energy:1,0,0:0,1,0", "weights:1/2,1/4,1/4")
    raise unknown_name("measure", text, examples)


def measure_on(kernel: Kernel, measure: object) -> Measure:
    """The measure that an argument stands for: a `Measure`, its name, or None for the spec's."""
    if measure is None or isinstance(measure, str):
        return _named(kernel, "weights" if measure is None else measure)
    if not isinstance(measure, Measure):
        raise InputError(
            'measure must be a name such as "kusuoka", or come from self_similar_measure(), '
            f"energy_measure() or kusuoka_measure(), not {quoted(measure)}"
        )
    if measure._kernel is not kernel and measure._kernel.source != kernel.source:
        raise InputError(
            f"this measure belongs to another fractal ({measure._kernel.source.name}); "
            f"make one with the methods of {kernel.source.name}"
        )
    return measure
