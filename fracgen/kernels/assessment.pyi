from fracgen.codegen.model.arithmetic import Array
from fracgen.kernels.walk import Native, Splitter

HULL_POINTS: int
OPERATION_CODES: dict[str, int]

class CellRule:
    nodes: int
    rounding: float
    def __init__(self, *tables: Array | float) -> None: ...

class Assessor:
    def __init__(
        self, rule: CellRule, splitters: tuple[Splitter, ...], whole: Array, native: Native | None,
        parameters: Array | None, screening: tuple[Array, Array] | None,
    ) -> None: ...  # fmt: skip

def screen_kernel(
    screening: tuple[Array, Array], parameters: Array, boxes: Array, out: Array
) -> None: ...
