"""A partition of a fractal into cells."""

from fracgen.cells.partition import Partition
from fracgen.codegen.model.arithmetic import Array
from fracgen.errstate import shielded_members


@shielded_members
class Cells:
    """Cells in lexicographic order. Get them from `Fractal.cells`.

    Examples
    --------
    >>> fracgen.load("sg").cells(level=1, measure="energy:1,0,0").masses.round(12)
    array([1.2, 0.4, 0.4])
    """

    def __init__(self, partition: Partition) -> None:
        self._partition = partition

    def __len__(self) -> int:
        return len(self._partition.words)

    def __repr__(self) -> str:
        return f"<{len(self):,} cells of {self._partition.measure.space.name}>"

    @property
    def masses(self) -> Array:
        """The measure of each cell."""
        return self._partition.masses
