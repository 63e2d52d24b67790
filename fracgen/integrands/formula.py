"""Formulas: strings and SymPy expressions, compiled to vector code and cached."""

import cmath
import ctypes
import numbers
import re
from collections.abc import Collection, Hashable, Mapping
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from fracgen.codegen import driver
from fracgen.codegen.driver import lower
from fracgen.codegen.errors import BuildError, InputError, quoted, warn
from fracgen.codegen.model import library as rendering
from fracgen.codegen.model.arithmetic import Array
from fracgen.codegen.model.numbers import is_sympy
from fracgen.codegen.model.program import ARITY, Formulas, Program, input_names
from fracgen.codegen.model.recurrence import NO_STRUCTURE
from fracgen.integrands.base import Integrand, Sums, Variables
from fracgen.integrands.interpreter import interpret
from fracgen.integrands.pointer import unwrap
from fracgen.kernels import cache, compiler
from fracgen.kernels.kernel import Kernel, for_kernel

_PADDING = 16

_warned_of_fallback = False


def spellings(kernel: Kernel) -> dict[str, str]:
    """The program's name for each way to write a variable."""
    names = {f"x{axis}": f"x{axis}" for axis in range(kernel.dimension)}
    harmonics = {f"h{k}": f"h{k}" for k in range(kernel.boundary_size)}
    return {**dict(zip("xyz", names, strict=False)), **names, **harmonics}


def variables_among(kernel: Kernel, names: Collection[str]) -> Variables:
    axes = tuple(axis for axis in range(kernel.dimension) if f"x{axis}" in names)
    return Variables(axes, tuple(k for k in range(kernel.boundary_size) if f"h{k}" in names))


def read_formulas(
    kernel: Kernel, formulas: Formulas, keys: tuple[Hashable, ...]
) -> tuple[Program, Variables]:
    """Parse formulas, and find the variables that they use."""
    try:
        program = driver.read_program(formulas, spellings(kernel), keys)
    except InputError as error:
        if not kernel.boundary_size and "unknown variable 'h0'" in str(error):
            raise InputError(f"h0 is undefined: {NO_STRUCTURE}") from None
        raise
    return program, variables_among(kernel, program.names)


def parameter_value(name: Hashable, value: Any) -> complex:
    """A parameter as a finite float or complex number."""
    if isinstance(value, np.ndarray | np.bool_) and not value.ndim and not np.ma.is_masked(value):
        value = value.item()
    if isinstance(value, numbers.Number) or (is_sympy(value) and value.is_number):
        try:
            number = complex(value)
        except (OverflowError, TypeError):
            number = cmath.nan
        if cmath.isfinite(number):
            return number if number.imag or isinstance(value, complex) else number.real
    raise InputError(f"params: {name} must be a finite number, not {quoted(value)}")


class _Code:
    """A formula in real operations, with its compiled library if there is a compiler."""

    def __init__(
        self,
        kernel: Kernel,
        formulas: Formulas,
        parameters: tuple[tuple[Hashable, bool], ...],
        mass_size: int,
    ) -> None:
        self.kernel = kernel
        self.mass_size = mass_size
        self.shape = formulas.shape
        names = input_names(key for key, _ in parameters)
        program, variables = read_formulas(kernel, formulas, tuple(names))
        complex_names = {names[key] for key, is_complex in parameters if is_complex}
        self.program, self.is_complex = lower(program, complex_names)
        self.inputs = tuple(name + part for name in names.values() for part in ("", ".imag"))
        self.is_constant = not variables.names
        # Polynomial rules need a set of coordinates that the maps send into itself.
        self.variables = (variables if variables.names else Variables((0,), ())).closed(kernel)
        self.library = self._compile()
        if self.library:
            self.block_sum = ctypes.cast(self.library.block_sum, ctypes.c_void_p).value
            self.evaluate = ctypes.cast(self.library.evaluate, ctypes.c_void_p).value

    def _layout(self) -> rendering.BlockLayout:
        kernel, variables, slot = self.kernel, [], 0
        for axis in self.variables.axes:
            columns = np.flatnonzero(kernel.geometry.coupling[axis]).tolist()
            terms = tuple((slot + column, column) for column in columns)
            variables.append(rendering.Variable(f"x{axis}", terms, slot + kernel.dimension))
            slot += kernel.dimension + 1
        for k in self.variables.harmonics:
            terms = tuple((slot + n, kernel.dimension + n) for n in range(kernel.boundary_size))
            variables.append(rendering.Variable(f"h{k}", terms, None))
            slot += kernel.boundary_size
        return rendering.BlockLayout(tuple(variables), slot, self.mass_size)

    def _compile(self) -> Any:
        flags = compiler.formula_flags(self.kernel.uses_avx2, rendering.uses_series(self.program))
        vector = [
            f for f in rendering.LIBRARY_FUNCTIONS if compiler.has_vector_variant(f, ARITY[f])
        ]
        recipe = (self.program, self._layout(), self.inputs, vector)

        def build(scratch: Path) -> bytes:
            return compiler.compile_c(driver.library_source(*recipe), flags, scratch)

        try:
            request = (recipe, flags, compiler.target())
            path = cache.cached_file("formula", request, build, compiler.identity())
            return _linked(ctypes.CDLL(str(path)), rendering.special_functions(self.program))
        except (BuildError, OSError, ImportError) as error:
            global _warned_of_fallback
            if not _warned_of_fallback:
                _warned_of_fallback = True
                warn(f"formulas will run in NumPy, which is slower: {error}")
            return None


def _linked(library: ctypes.CDLL, specials: list[rendering.Special]) -> ctypes.CDLL:
    """Give a library the addresses of the functions that it takes from SciPy."""
    for index, special in enumerate(specials):
        from scipy import LowLevelCallable
        from scipy.special import cython_special

        table = (ctypes.c_void_p * len(specials)).in_dll(library, "special_functions")
        # Cython exports one variant of a function for each type, under a numbered name.
        for name in cython_special.__pyx_capi__:
            if re.fullmatch(f"(__pyx_fuse_[0-9]+)?{special.name}", name):
                signature, address, _ = unwrap(LowLevelCallable.from_cython(cython_special, name))
                if ("complex" in signature) == special.is_complex:
                    table[index] = address
        if not table[index]:
            raise BuildError(f"this SciPy does not export {special.name}")
    return library


_code = lru_cache(maxsize=512)(_Code)
_NO_NUMBERS = np.empty(0)


class FormulaIntegrand(Integrand):
    """One formula, or a tuple of them, with values for its parameters."""

    piece_size, padding = 2**19, _PADDING  # even with no compiler here: a worker may have one

    def __init__(
        self, kernel: Kernel, formulas: Formulas, parameters: Mapping[Any, Any], mass_size: int
    ) -> None:
        self._arguments = (kernel, formulas, parameters, mass_size)
        kinds: tuple[tuple[Hashable, bool], ...] = ()
        self._numbers = _NO_NUMBERS
        if parameters:
            values = {name: parameter_value(name, value) for name, value in parameters.items()}
            kinds = tuple((name, isinstance(value, complex)) for name, value in values.items())
            self._numbers = np.array(list(values.values()), dtype=complex).view(float)
        self._code = code = _code(kernel, formulas, kinds, mass_size)
        self.kernel, self.variables, self.is_constant = kernel, code.variables, code.is_constant

    def __reduce__(self) -> tuple[Any, ...]:
        return FormulaIntegrand, self._arguments

    def evaluate(self, points: Array) -> Array:
        code, size = self._code, points.shape[1]
        if code.library is None:
            names, values = (*self.variables.names, *code.inputs), (*points, *self._numbers)
            rows = interpret(code.program, dict(zip(names, values, strict=True)), size)
        elif size < _PADDING:
            return self.evaluate(points[:, np.arange(_PADDING) % size])[..., :size]
        else:
            points, rows = for_kernel(points), np.empty((len(code.program.outputs), size))
            self.kernel.module.evaluate_formula(code.evaluate, self._numbers, points, rows)
        if code.is_complex:
            rows = np.stack([rows[::2], rows[1::2]], axis=-1).view(complex)
        return rows.reshape(*code.shape, size)

    def sum_cells(self, walk: Any, nodes: int, start: int, stop: int, halt: bytearray) -> Sums:
        code = self._code
        if code.library is None:
            return super().sum_cells(walk, nodes, start, stop, halt)
        outputs = len(code.program.outputs)
        sums = walk.sum_formula(code.block_sum, self._numbers, outputs, start, stop, halt)
        if code.is_complex:
            sums = list(map(complex, sums[::2], sums[1::2]))
        return Sums(code.shape, sums)
