"""Measures as users hold them, and the door at which they become weightings."""

from collections.abc import Sequence

from fracgen.arguments import per_factor
from fracgen.codegen.errors import InputError, quoted
from fracgen.errstate import shielded_members
from fracgen.kernels.kernel import Kernel
from fracgen.kernels.space import Space
from fracgen.measures import Weighting, named_measure, weighting_of


@shielded_members
class Measure:
    """A measure on a fractal. Get one from the methods of `Fractal`.

    Examples
    --------
    >>> kusuoka = fracgen.load("sg").kusuoka_measure()
    >>> kusuoka.mass, kusuoka.normalized().mass
    (6.0, 1.0)
    """

    def __init__(self, weighting: Weighting) -> None:
        self._weighting = weighting

    def __weighting__(self) -> Weighting:
        """The protocol by which the entry points read a measure."""
        return self._weighting

    def __repr__(self) -> str:
        return f"<Measure on {self._weighting.space.name}: {self.description}, mass {self.mass:g}>"

    @property
    def description(self) -> str:
        """What the measure is, in a few words."""
        return self._weighting.description

    @property
    def signed(self) -> bool:
        """Whether some cell may have negative mass."""
        return self._weighting.is_signed

    @property
    def mass(self) -> float:
        """The measure of the whole fractal. ``integrate("1", exact=True)`` gives it exactly."""
        return 1.0 if self._weighting.recipes[0].unit_mass else float(self._weighting.mass)

    def normalized(self) -> "Measure":
        """This measure divided by its mass."""
        weighting = self._weighting.normalized()
        return self if weighting is self._weighting else Measure(weighting)


MeasureLike = Measure | str | None


Measures = MeasureLike | Sequence[MeasureLike]


def resolve(space: Space, measure: object) -> Weighting:
    """The measure that an argument stands for: a `Measure`, its name, or None for the spec's."""
    if isinstance(space, Kernel):
        return _on_factor(space, measure)
    parts = map(_on_factor, space.factors, per_factor(measure, len(space.factors), "measure"))
    return weighting_of(space, *(part.recipes[0] for part in parts))


def _on_factor(kernel: Kernel, measure: object) -> Weighting:
    if measure is None or isinstance(measure, str):
        return named_measure(kernel, "weights" if measure is None else measure)
    if not isinstance(measure, Measure):
        raise InputError(
            'measure must be a name such as "kusuoka", or come from self_similar_measure(), '
            f"energy_measure() or kusuoka_measure(), not {quoted(measure)}"
        )
    weighting = measure.__weighting__()
    if weighting.kernel.source != kernel.source:
        raise InputError(
            f"this measure belongs to another fractal ({weighting.space.name}); "
            f"make one with the methods of {kernel.name}"
        )
    return weighting if weighting.space is kernel else weighting_of(kernel, *weighting.recipes)
