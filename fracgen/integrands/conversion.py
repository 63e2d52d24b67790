"""Turn what a user's function returns into an array of numbers."""

import numpy as np

from fracgen.codegen.errors import InputError, quoted
from fracgen.codegen.model.arithmetic import Array

_PLAIN = {float, int, complex, bool, np.float64}


def as_numbers(result: object, what: str = "the integrand's result") -> Array:
    """A float or complex array, or an error. A masked entry becomes NaN."""
    try:
        values = np.asarray(_unmasked(result))
        if values.dtype == object:
            numbers = np.array([complex(entry + 0) for entry in values.flat]).reshape(values.shape)
            values = numbers if numbers.imag.any() else numbers.real
        if values.dtype.kind in "biufc":
            return values.astype(complex if values.dtype.kind == "c" else float, copy=False)
    except (TypeError, ValueError, OverflowError, AttributeError, RecursionError):
        pass
    raise InputError(f"{what} must be numbers, in rows of one shape, not {quoted(result)}")


def _unmasked(result: object) -> object:
    if isinstance(result, list | tuple):
        return result if {*map(type, result)} <= _PLAIN else list(map(_unmasked, result))
    if isinstance(result, np.ndarray) and hasattr(result, "filled"):
        return np.where(np.ma.getmaskarray(result), np.nan, np.ma.getdata(result))
    return result


def as_block(result: object, size: int) -> Array:
    """The same for a block of points. In nested lists, a lone number serves for all of them."""

    def has_arrays(part: object) -> bool:
        return any(map(has_arrays, part)) if isinstance(part, list | tuple) else np.ndim(part) > 0  # type: ignore[arg-type]

    def widened(part: object) -> object:
        if isinstance(part, list | tuple):
            return list(map(widened, part))
        values = as_numbers(part)
        return values if values.ndim else np.full(size, values)

    if isinstance(result, np.ndarray) and result.dtype == object:
        result = result.tolist()
    is_nested = isinstance(result, list | tuple) and has_arrays(result)
    return as_numbers(widened(result) if is_nested else result)
