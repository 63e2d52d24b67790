"""Compiled callables: `scipy.LowLevelCallable`, Numba's `cfunc`, and ctypes functions."""

import ctypes
import sys
from typing import Any

import numpy as np

from fracgen.codegen.algebra.arithmetic import Array
from fracgen.codegen.errors import InputError
from fracgen.integrands.base import Integrand, Sums, Variables
from fracgen.kernels.kernel import Kernel, for_kernel

_SIGNATURES = ("double (int, double *)", "double (int, double *, void *)")
_CTYPES_FUNCTION = ctypes.CFUNCTYPE(None).__mro__[1]  # their base class has no public name
_C_NAMES = {
    ctypes.c_double: "double",
    ctypes.c_int: "int",
    ctypes.POINTER(ctypes.c_double): "double *",
    ctypes.c_void_p: "void *",
}


def is_compiled(function: object) -> bool:
    return (
        isinstance(function, _CTYPES_FUNCTION)
        or _is_low_level_callable(function)
        or _is_numba_cfunc(function)
    )


def _is_low_level_callable(function: object) -> bool:
    return isinstance(function, tuple) and type(function).__name__ == "LowLevelCallable"


def _is_numba_cfunc(function: object) -> bool:
    return isinstance(function, getattr(sys.modules.get("numba.core.ccallback"), "CFunc", ()))


class PointerIntegrand(Integrand):
    """Calls `double function(int n, double *x)` from the kernel, without the GIL."""

    piece_size = 2**18

    def __init__(self, kernel: Kernel, variables: Variables, function: Any) -> None:
        super().__init__(kernel, variables)
        self.function = function  # keeps the code alive
        signature, address, data = _unwrap(function)
        if signature not in _SIGNATURES or not address:
            raise InputError(
                "a compiled integrand must have the signature double f(int n, double *x), with "
                f"an optional void *data, but this one has {signature}; with ctypes, set "
                "restype and argtypes"
            )
        self._pointer = (address, signature == _SIGNATURES[1], data or 0)

    def __reduce__(self) -> tuple[Any, ...]:
        raise InputError(
            "a compiled callable lives in this process and cannot be sent to another; use "
            "workers= or a ThreadPoolExecutor, or pass a formula or a Python function"
        )

    def evaluate(self, points: Array) -> Array:
        values = np.empty(points.shape[1])
        self.kernel.module.evaluate_function(*self._pointer, for_kernel(points), values)
        return values

    def sum_cells(self, walk: Any, nodes: int, start: int, stop: int, halt: bytearray) -> Sums:
        return Sums((), walk.sum_function(*self._pointer, start, stop, halt))


def _unwrap(function: Any) -> tuple[str, int | None, int | None]:
    """The C signature, the function's address and its data's."""
    if _is_low_level_callable(function):
        capsule, name = tuple.__getitem__(function, 0), function.signature
        handle, text, pointer = ctypes.py_object, ctypes.c_char_p, ctypes.c_void_p
        get_pointer = ctypes.PYFUNCTYPE(pointer, handle, text)(
            ("PyCapsule_GetPointer", ctypes.pythonapi)
        )
        get_data = ctypes.PYFUNCTYPE(pointer, handle)(("PyCapsule_GetContext", ctypes.pythonapi))
        return name, get_pointer(capsule, name.encode()), get_data(capsule)
    if _is_numba_cfunc(function):
        function = function.ctypes
    result, *arguments = (
        _C_NAMES.get(kind, getattr(kind, "__name__", "void"))
        for kind in (function.restype, *(function.argtypes or ()))
    )
    return f"{result} ({', '.join(arguments)})", ctypes.cast(function, ctypes.c_void_p).value, None
