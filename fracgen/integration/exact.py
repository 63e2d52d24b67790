"""Exact integrals: of polynomials, and of anything by an exact rule."""

import numbers
from collections.abc import Iterable, Sequence
from fractions import Fraction
from typing import Any

import numpy as np
import sympy

from fracgen.arguments import check_size
from fracgen.codegen import driver
from fracgen.codegen.driver import read_number, rounded_constants
from fracgen.codegen.errors import InputError, quoted
from fracgen.codegen.model.arithmetic import Array
from fracgen.codegen.model.fields import NOT_FINITE, as_sympy, elementwise
from fracgen.codegen.model.numbers import is_sympy
from fracgen.codegen.model.program import Formulas, Program, input_names
from fracgen.codegen.model.recurrence import children
from fracgen.integrands.base import Variables, all_variables
from fracgen.integrands.formula import read_formulas
from fracgen.integrands.intake import argument_variables, as_formulas, check_parameters, keywords
from fracgen.integrands.pointer import is_compiled
from fracgen.integrands.python import PythonIntegrand
from fracgen.kernels.kernel import Kernel
from fracgen.measures import Measure
from fracgen.rules.degree import first_moments

MAX_EXACT_NODES = 200_000


def exact_value(value: Any, field: str) -> sympy.Expr:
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


def _read(
    kernel: Kernel, formulas: Formulas, params: Any
) -> tuple[Program, Variables, dict[str, Any]]:
    given, values = check_parameters(params), {}
    for key, name in input_names(given).items():
        value = given[key].item() if isinstance(given[key], np.ndarray) else given[key]
        values[name] = (
            value if is_sympy(value) else as_sympy(read_number(value, f"params[{key!r}]"))
        )
    for part in filter(is_sympy, [*values.values(), *formulas.entries]):
        for constant in rounded_constants(part):
            raise InputError(
                f"exact=True cannot use the constant {constant}; write it as a fraction"
            )
    return (*read_formulas(kernel, formulas, tuple(given)), values)


def _shaped(formulas: Formulas, results: list[sympy.Expr]) -> Any:
    return np.array(results, dtype=object).reshape(formulas.shape)[()]


def integrate_polynomial(measure: Measure, f: Any, params: Any) -> Any:
    """The integral of a polynomial in the coordinates and the harmonic functions."""
    kernel = measure._kernel
    formulas = as_formulas(f, all_variables(kernel.dimension, 0))
    if formulas is None:
        raise InputError(
            'exact=True needs a polynomial as a string or SymPy expression, like "x**2"'
        )
    program, variables, parameters = _read(kernel, formulas, params)
    variables, spec = variables.closed(kernel), kernel.derivation.spec
    polynomials = driver.polynomials(program, variables.names, parameters)
    weighting = measure._exactly(spec.affine_entries(variables.axes))
    moments = driver.moments(kernel.source, weighting.recurrence, *variables)
    results = []
    for polynomial in polynomials:
        terms = (
            factor * weighting.arithmetic.publish(weighting.row @ moments.integral(exponents))
            for exponents, factor in polynomial.items()
        )
        results.append(_total(terms))
    return _shaped(formulas, results)


def values_at(kernel: Kernel, f: Any, features: Array, coordinates: str, params: Any) -> Array:
    """An integrand's exact values at the nodes, along the last axis."""
    arguments = argument_variables(kernel, coordinates)
    formulas = as_formulas(f, arguments)
    if formulas is not None:
        program, variables, parameters = _read(kernel, formulas, params)

        def function(*point: sympy.Expr) -> Any:
            inputs = dict(zip(variables.names, point, strict=True))
            return _shaped(formulas, driver.run_exactly(program, {**parameters, **inputs}))

    elif callable(f) and not is_compiled(f):
        variables, options = arguments, keywords(check_parameters(params))
        PythonIntegrand(kernel, variables, f, options).check_signature()

        def function(*point: sympy.Expr) -> Any:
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
        result = function(*node[variables.feature_rows(kernel)])
        value = elementwise(lambda entry: exact_value(entry, "the integrand's value"), result)
        for entry in value.flat:
            if entry.has(*NOT_FINITE):
                raise InputError(f"the integrand is {entry} at {tuple(node[: kernel.dimension])}")
        rows.append(value)
    return np.moveaxis(np.array(rows, dtype=object), 0, -1)


def _total(terms: Iterable[sympy.Expr]) -> sympy.Expr:
    total = sympy.expand_mul(sympy.Add(*terms))
    if total.has(*NOT_FINITE):
        raise InputError(f"the integral is {total}; check the integrand's constants and values")
    return total


def weighted_sum(weights: Array, values: Array) -> Any:
    """Σ weight × value along the last axis."""
    rows = values.reshape(-1, len(weights))
    sums = [_total(weights * row) for row in rows]
    return np.array(sums, dtype=object).reshape(values.shape[:-1])[()]


def exact_images(
    kernel: Kernel, words: Sequence[Sequence[int]], points: Sequence[tuple[Any, ...]]
) -> Array:
    """F_w(point) for each word and point, with one row per coordinate."""
    check_size(len(words), MAX_EXACT_NODES, "the number of exact nodes", "leave out exact=True")
    maps, images = kernel.derivation.spec.maps, []
    for word, point in zip(words, points, strict=True):
        for letter in reversed(word):
            point = maps[letter](point)
        images.append(point)
    return np.array(images, dtype=object).T


def exact_barycentres(measure: Measure, level: int) -> tuple[Array, Array]:
    """The features and weights of the barycentre rule."""
    kernel = measure._kernel
    check_size(kernel.map_count**level, MAX_EXACT_NODES, "the number of exact nodes")
    spec, variables = kernel.derivation.spec, all_variables(kernel.dimension, 0)
    weighting = measure._exactly(spec.affine_entries(variables.axes))
    weighting.require_non_negative("the barycentre rule")
    recurrence, field = weighting.recurrence, weighting.arithmetic
    linear = field.array([f.matrix for f in spec.maps])
    shifts = field.array([f.shift for f in spec.maps])
    moments = first_moments(recurrence, linear, shifts)
    rows, harmonics = weighting.row[None], field.identity(kernel.boundary_size)[None]
    for _ in range(level):
        rows = children(rows, recurrence.matrices)
        if kernel.boundary_size:
            harmonics = np.concatenate(recurrence.structure.extension @ harmonics[:, None])
    masses = rows @ recurrence.masses
    # A cell without mass takes the centre of the first basis measure that has some.
    spare = field.identity(len(weighting.row))[np.flatnonzero(recurrence.masses != 0)[0]]
    shares = np.where((masses == 0)[:, None], spare, rows)
    shares = shares / (shares @ recurrence.masses)[:, None]
    words = list(np.ndindex(*(kernel.map_count,) * level))
    features = exact_images(kernel, words, list(map(tuple, field.publish(shares @ moments))))
    if kernel.boundary_size:
        means = ((shares @ recurrence.integrals)[:, None] @ harmonics)[:, 0]
        features = np.concatenate([features, field.publish(means.T)])
    return features, field.publish(masses)
