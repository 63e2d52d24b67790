"""Run a real program with NumPy, for machines that have no C compiler."""

from collections.abc import Callable, Mapping

import numpy as np

from fracgen.codegen.model.arithmetic import Array, Number
from fracgen.codegen.model.program import ARITHMETIC, CONSTANTS, Program, Step

_TESTS = {"lt": np.less, "seam": np.less, "le": np.less_equal, "eq": np.equal, "ne": np.not_equal}
_FUNCTIONS: dict[str, Callable[..., Number]] = {
    **ARITHMETIC,
    **{
        f"a{f}": getattr(np, f"arc{f}")
        for f in ("sin", "cos", "tan", "sinh", "cosh", "tanh", "tan2")
    },
    **{"min": np.minimum, "max": np.maximum, "pow": np.power, "undefined": lambda: np.nan},
    "where": lambda test, a, b: np.where(np.isnan(test), np.nan, np.where(test != 0, a, b)),
}


_IN_SCIPY = {
    **{"besselj": "jv", "bessely": "yv", "besseli": "iv", "besselk": "kv", "jn": "jv", "yn": "yv"},
    **{name: name for name in ("hankel1", "hankel2", "gamma", "loggamma", "erf", "erfc")},
}


def _special(operation: str, arguments: list[Number]) -> Number:
    import scipy.special

    name, _, part = operation.partition("_")
    function = getattr(scipy.special, _IN_SCIPY[name])
    if not part:
        return function(*arguments)
    *order, a, b = arguments
    return getattr(function(*order, a + 1j * b), {"re": "real", "im": "imag"}[part])


def interpret(program: Program, inputs: Mapping[str, Number], size: int) -> Array:
    """One row of `size` values per output. As in compiled code, a NaN is never dropped."""

    def meaning(step: Step, arguments: list[Number]) -> Number:
        operation = step.operation
        if operation == "name":
            return inputs[step.name]
        if operation == "number" or operation in CONSTANTS:
            return np.float64(CONSTANTS.get(operation, step.number).real)
        if operation.partition("_")[0] in _IN_SCIPY:
            return _special(operation, arguments)
        if operation in _TESTS:
            left, right = arguments
            return np.where(
                np.isnan(left) | np.isnan(right), np.nan, _TESTS[operation](left, right)
            )
        return (_FUNCTIONS.get(operation) or getattr(np, operation))(*arguments)

    with np.errstate(all="ignore"):
        return np.array([np.broadcast_to(row, size) for row in program.interpret(meaning)])
