"""Turn whatever the user passed as an integrand into an `Integrand`."""

import numbers
from collections.abc import Mapping
from typing import Any

from fracgen.codegen.errors import InputError, quoted, unknown_name
from fracgen.codegen.specs.numbers import is_sympy, number_text
from fracgen.integrands.base import Integrand, Variables, all_variables
from fracgen.integrands.formula import FormulaIntegrand
from fracgen.integrands.pointer import PointerIntegrand, is_compiled
from fracgen.integrands.python import PythonIntegrand
from fracgen.kernels.kernel import Kernel

_FUNCTION = type(lambda: None)
_NO_PARAMETERS: dict[str, Any] = {}


def as_formulas(f: Any) -> Any:
    """One formula or a tuple of them, or None if `f` is something else."""
    if isinstance(f, str) or (is_sympy(f) and not f.is_Matrix and (f.is_Symbol or not callable(f))):
        return f
    if isinstance(f, numbers.Real) and not isinstance(f, bool):
        return number_text(f, "the integrand")
    if type(f) in (list, tuple):
        formulas = tuple(
            None if type(entry) in (list, tuple) else as_formulas(entry) for entry in f
        )
        return None if any(formula is None for formula in formulas) else formulas
    return None


def check_parameters(params: Any) -> Mapping[str, Any]:
    if params is None:
        return _NO_PARAMETERS
    if not isinstance(params, Mapping):
        raise InputError(f'params must be a dict such as {{"k": 3.0}}, not {quoted(params)}')
    return {str(name): value for name, value in params.items()}  # SymPy symbols serve as names


def argument_variables(kernel: Kernel, coordinates: str) -> Variables:
    """What a callable is given."""
    if coordinates == "cartesian":
        return all_variables(kernel.dimension, 0)
    if coordinates == "harmonic":
        return all_variables(0, kernel.structure.boundary_size)
    raise unknown_name("coordinates", coordinates, ("cartesian", "harmonic"))


def make_integrand(
    kernel: Kernel, f: Any, coordinates: str, params: Any, mass_size: int = 1
) -> Integrand:
    """`mass_size` is the number of basis measures in the walks that it will be summed over."""
    parameters, variables = check_parameters(params), argument_variables(kernel, coordinates)
    if type(f) is _FUNCTION:  # the commonest callable, spared the checks below
        return PythonIntegrand(kernel, variables, f, parameters)
    if (formulas := as_formulas(f)) is not None:
        return FormulaIntegrand(kernel, formulas, parameters, mass_size)
    if is_compiled(f):
        if parameters:
            raise InputError(
                "a compiled callable takes no params; use LowLevelCallable's user_data"
            )
        return PointerIntegrand(kernel, variables, f)
    if callable(f):
        return PythonIntegrand(kernel, variables, f, parameters)
    raise InputError(
        "an integrand is a formula (a string or SymPy expression), a list of formulas, or a "
        f"callable, not {quoted(f)}; for values at nodes, use rule(...).integrate(values)"
    )
