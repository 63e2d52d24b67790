"""The values of a formula's parameters. Arrays among them broadcast, and make a sweep."""

import cmath
import math
import numbers
from collections.abc import Hashable
from contextlib import suppress

import numpy as np

from fracgen.arguments import check_size
from fracgen.codegen.driver import read_number
from fracgen.codegen.errors import InputError, quoted
from fracgen.codegen.model.arithmetic import Array, Number
from fracgen.codegen.model.numbers import is_sympy
from fracgen.integrands.base import Parameters

MAX_SWEEP = 10_000_000


def parameter_value(name: Hashable, value: Number) -> complex:
    """A parameter as a finite float or complex number."""
    if type(value) is float and math.isfinite(value):
        return value
    if isinstance(value, str):
        with suppress(InputError):
            return float(read_number(value, ""))
    if isinstance(value, np.ndarray | np.bool_) and not value.ndim and not np.ma.is_masked(value):
        value = value.item()
    if isinstance(value, numbers.Number) or (is_sympy(value) and value.is_number):
        with suppress(OverflowError, TypeError):
            if cmath.isfinite(number := complex(value)):
                return number if number.imag or isinstance(value, complex) else number.real
    raise InputError(f"params: {name} must be a finite number, not {quoted(value)}")


def broadcast(parameters: Parameters) -> tuple[tuple[int, ...], list[Array]]:
    """The sweep's shape, and each parameter with one entry for each of its integrals."""
    try:
        arrays = [np.ma.filled(np.asanyarray(value), np.nan) for value in parameters.values()]
        shape = np.broadcast_shapes(*(array.shape for array in arrays))
    except (ValueError, TypeError) as error:
        raise InputError(f"params must be numbers, or arrays that broadcast: {error}") from None
    check_size(math.prod(shape), MAX_SWEEP, "the number of entries in params", "sweep in parts")
    if 0 in shape:
        raise InputError("params holds an empty array")
    return shape, [np.broadcast_to(array, shape).ravel() for array in arrays]


def has_arrays(parameters: Parameters) -> bool:
    return any(
        isinstance(value, list | tuple | range) or getattr(value, "ndim", 0)
        for value in parameters.values()
    )


def parameter_table(parameters: Parameters) -> tuple[tuple[int, ...], Array, list[bool]]:
    """The sweep's shape; a row of complex numbers for each entry; and which columns are complex."""
    if not has_arrays(parameters):
        values = list(map(parameter_value, parameters, parameters.values()))
        return (), np.array([values], dtype=complex), [isinstance(v, complex) for v in values]
    shape, columns = broadcast(parameters)
    for k, (name, column) in enumerate(zip(parameters, columns, strict=True)):
        if column.dtype.kind not in "biufc" or not np.isfinite(column).all():
            columns[k] = np.array([parameter_value(name, value) for value in column.tolist()])
    return shape, np.stack(columns, 1).astype(complex), [c.dtype.kind == "c" for c in columns]
