"""Integrands and values as exact SymPy numbers."""

import numbers
from collections.abc import Callable
from fractions import Fraction

import numpy as np
import sympy

from fracgen.codegen import driver
from fracgen.codegen.driver import read_number, rounded_constants
from fracgen.codegen.errors import InputError, quoted
from fracgen.codegen.model.arithmetic import Array, Number
from fracgen.codegen.model.fields import NOT_FINITE, as_sympy, elementwise
from fracgen.codegen.model.numbers import is_sympy
from fracgen.codegen.model.program import Formulas, Program, input_names
from fracgen.integrands.base import Variables
from fracgen.integrands.formula import read_formulas
from fracgen.integrands.intake import argument_variables, as_formulas, check_parameters, keywords
from fracgen.integrands.parameters import broadcast, has_arrays
from fracgen.integrands.pointer import is_compiled
from fracgen.integrands.python import PythonIntegrand
from fracgen.kernels.space import Space


def exact_value(value: Number, field: str) -> sympy.Expr:
    """A user's value as a SymPy object. A rounded number becomes a Float, and stays one."""
    if is_sympy(value):
        return sympy.Integer(bool(value)) if value in (sympy.true, sympy.false) else value
    if isinstance(value, bool | np.bool_):
        return sympy.Integer(int(value))
    if isinstance(value, numbers.Rational):
        return as_sympy(Fraction(value))
    if isinstance(value, numbers.Complex):
        real, imaginary = (as_sympy(float(part)) for part in (value.real, value.imag))
        return real + sympy.I * imaginary
    return as_sympy(read_number(value, field))


def read_exactly(
    space: Space, formulas: Formulas, params: object
) -> tuple[Program, Variables, dict[str, sympy.Expr]]:
    given, values = check_parameters(params), {}
    for key, name in input_names(given).items():
        value = entry.item() if isinstance(entry := given[key], np.ndarray) else entry
        values[name] = (
            value if is_sympy(value) else as_sympy(read_number(value, f"params[{key!r}]"))
        )
    for part in filter(is_sympy, [*values.values(), *formulas.entries]):
        for constant in rounded_constants(part):
            raise InputError(
                f"exact=True cannot use the constant {constant}; write it as a fraction"
            )
    return (*read_formulas(space, formulas, tuple(given)), values)


def shaped(formulas: Formulas, results: list[sympy.Expr]) -> sympy.Expr:
    return np.array(results, dtype=object).reshape(formulas.shape)[()]


def values_at(space: Space, f: object, features: Array, coordinates: str, params: object) -> Array:
    """An integrand's exact values at the nodes, along the last axis."""
    arguments = argument_variables(space, coordinates)
    formulas = as_formulas(f, arguments)
    if formulas is not None:
        program, variables, parameters = read_exactly(space, formulas, params)

        def function(*point: sympy.Expr) -> object:
            inputs = dict(zip(variables.names, point, strict=True))
            return shaped(formulas, driver.run_exactly(program, {**parameters, **inputs}))

    elif callable(f) and not is_compiled(f):
        variables, options = arguments, keywords(check_parameters(params))
        PythonIntegrand(space, variables, f, options).check_signature()

        def function(*point: sympy.Expr) -> object:
            try:
                return f(*point, **options)
            except TypeError as error:
                if "ufunc" in str(error):
                    raise InputError(
                        "an exact rule passes SymPy numbers: use sympy.exp, not np.exp"
                    ) from error
                raise

    else:
        raise InputError(
            f"an exact rule takes a formula, a Python function or values, not {quoted(f)}"
        )
    rows = []
    for node in features.T:
        result = function(*node[variables.feature_rows(space)])
        value = elementwise(lambda entry: exact_value(entry, "the integrand's value"), result)
        for entry in value.flat:
            if entry.has(*NOT_FINITE):
                raise InputError(f"the integrand is {entry} at {tuple(node[: space.dimension])}")
        rows.append(value)
    return np.moveaxis(np.array(rows, dtype=object), 0, -1)


def over_arrays(params: object, work: Callable[..., Number]) -> Number:
    """Do some work for each entry of the arrays in `params`, whose axes come last."""
    given = check_parameters(params)
    if not has_arrays(given):
        return work(given)
    shape, columns = broadcast(given)
    rows = zip(*(column.tolist() for column in columns), strict=True)
    results = [np.array(work(dict(zip(given, row, strict=True))), dtype=object) for row in rows]
    return np.stack(results, axis=-1).reshape(*results[0].shape, *shape)
