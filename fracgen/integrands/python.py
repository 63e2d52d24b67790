"""Python callables: vectorised if they can be, and called point by point if not."""

import inspect
import re
from collections.abc import Callable, Mapping
from typing import Any, NoReturn

import numpy as np

from fracgen.codegen.algebra.arithmetic import Array
from fracgen.codegen.errors import InputError, quoted
from fracgen.integrands.base import Integrand, Variables, require_one_shape
from fracgen.kernels.kernel import FLOAT, Kernel

# How NumPy, math and mpmath complain when a function written for numbers gets arrays.
_ARRAY_COMPLAINT = re.compile(
    r"arrays can be converted|truth value of an array|numpy\.ndarray|from array|array element"
    r"|not aligned|be broadcast|core dimension"
)


class _Untouchable:
    """An argument that only a constant function can take."""

    def _refuse(self, *arguments: object, **options: object) -> NoReturn:
        raise TypeError("the argument was used")

    __array__ = __bool__ = __eq__ = __ne__ = _refuse
    __hash__ = None  # type: ignore[assignment]


class PythonIntegrand(Integrand):
    """Calls `function(x, y, ..., **parameters)` with one array per variable."""

    thread_safe = False
    _pointwise: Callable[[Array], Any] | None = None  # how to split points into arguments

    def __init__(
        self, kernel: Kernel, variables: Variables, function: Any, parameters: Mapping[str, Any]
    ) -> None:
        self.kernel, self.variables = kernel, variables
        self.function, self.parameters = function, parameters
        # A ufunc would take a spare argument for its output, and give a wrong integral.
        if isinstance(function, np.ufunc) and function.nin != len(variables.names):
            raise self._wrong_arguments(f"{function.__name__} takes {function.nin}")

    def evaluate(self, points: Array) -> Array:
        if self._pointwise:
            return self._point_by_point(points)
        try:
            # Indexing is much quicker than iterating, which ends in an exception.
            rows = map(points.__getitem__, range(len(points)))
            result = self.function(*rows, **self.parameters)
        except (TypeError, ValueError, AttributeError) as error:
            self.check_signature()
            if not _ARRAY_COMPLAINT.search(str(error)):
                raise
        else:
            size = points.shape[1]
            if type(result) is np.ndarray and result.dtype is FLOAT and result.shape == (size,):
                return result
            return self._checked(result, points)
        self._pointwise = np.ndarray.tolist
        return self._point_by_point(points)

    def check_signature(self) -> None:
        """Raise a clear error if the function cannot take the variables."""
        try:
            signature = inspect.signature(self.function)
        except (TypeError, ValueError):
            return
        try:
            signature.bind(*self.variables.names, **self.parameters)
        except TypeError as error:
            raise self._wrong_arguments(f"its signature is {signature}: {error}") from None

    def _wrong_arguments(self, problem: str) -> InputError:
        kind = "harmonic function" if self.variables.harmonics else "coordinate"
        count = len(self.variables.names)
        return InputError(
            f"the integrand must take {count} argument(s), one per {kind}, but {problem}"
        )

    def _checked(self, result: Any, points: Array) -> Array:
        size = points.shape[1]
        if isinstance(result, list | tuple) and {np.shape(e) for e in result} == {(), (size,)}:
            result = np.broadcast_arrays(*result)
        values = as_numbers(result)
        if values.ndim == 0:
            if self._is_constant():
                return np.full(size, values)
            # Something like norm([x, y]) has reduced all the points to one number.
            self._pointwise = _columns
            return self._point_by_point(points)
        if values.shape[-1] != size:
            raise InputError(
                f"the integrand returned shape {values.shape} for {size} points; it must return "
                f"a number, or shape (..., {size}) with the points along the last axis"
            )
        return values

    def _is_constant(self) -> bool:
        try:
            self.function(*(_Untouchable() for _ in self.variables.names), **self.parameters)
        except Exception:
            return False
        return True

    def _point_by_point(self, points: Array) -> Array:
        assert self._pointwise is not None
        results = [self.function(*point, **self.parameters) for point in self._pointwise(points.T)]
        if not isinstance(results[0], float):
            require_one_shape({np.shape(result) for result in results})
        return np.moveaxis(as_numbers(results), 0, -1)


def _columns(points: Array) -> Array:
    return points[..., None]


def as_numbers(result: Any, what: str = "the integrand's result") -> Array:
    """A float or complex array, or an error."""
    try:
        values = np.asarray(np.ma.filled(result + 0.0, np.nan) if np.ma.isMA(result) else result)
        if values.dtype == object:
            numbers = np.array([complex(entry + 0) for entry in values.flat]).reshape(values.shape)
            values = numbers if numbers.imag.any() else numbers.real
        if values.dtype.kind in "biufc":
            return values.astype(complex if values.dtype.kind == "c" else float, copy=False)
    except (TypeError, ValueError, OverflowError, AttributeError):
        pass
    raise InputError(f"{what} must be numbers, in rows of one shape, not {quoted(result)}")
