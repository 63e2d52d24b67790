from fracgen.codegen.model.arithmetic import Array

LANES: int
PADDING: int
SIGNATURES: tuple[str, ...]

class Splitter:
    def __init__(
        self, maps: Array, first: int, size: int, dimension: int, coordinates: int, harmonics: int,
        boundary: int, values: int, factors: Array, masses: int, energy: int, pairs: int,
        inner: int, green: bool, stencil: Array | None,
    ) -> None: ...  # fmt: skip

class Native:
    def __init__(
        self, address: int, signature: str, inputs: int, outputs: int = 1, data: int = 0
    ) -> None: ...
    def evaluate(self, points: Array, out: Array, parameters: Array | None = None) -> None: ...

class Walk:
    count: int
    nodes: int
    masses: int
    def __init__(
        self, roots: Array, splitters: tuple[Splitter, ...], depths: tuple[int, ...],
        features: Array | None = None, weights: Array | None = None,
    ) -> None: ...  # fmt: skip
    def states(self, out: Array) -> None: ...
    def spread(self, table: Array, out: Array, offsets: Array, start: int, stop: int) -> None: ...
    def place(self, out: Array, start: int, stop: int) -> None: ...
    def weigh(self, values: Array, start: int, stop: int) -> list[float]: ...
    def sum_formula(
        self, function: int, parameters: Array, outputs: int, is_scaled: bool, start: int,
        stop: int, halt: bytearray,
    ) -> list[float]: ...  # fmt: skip
    def sum_function(self, f: Native, start: int, stop: int, halt: bytearray) -> list[float]: ...
