"""Exact integrals: of polynomials, and of anything by an exact rule."""

from collections.abc import Iterable

import numpy as np
import sympy

from fracgen.codegen import driver
from fracgen.codegen.errors import InputError
from fracgen.codegen.model.arithmetic import Array
from fracgen.codegen.model.fields import NOT_FINITE
from fracgen.integrands.base import all_variables
from fracgen.integrands.exact import read_exactly, shaped
from fracgen.integrands.intake import as_formulas
from fracgen.measures import Weighting


def integrate_polynomial(measure: Weighting, f: object, params: object) -> sympy.Expr:
    """The integral of a polynomial in the coordinates and the harmonic functions."""
    kernel = measure.kernel
    formulas = as_formulas(f, all_variables(kernel.dimension, 0))
    if formulas is None:
        raise InputError(
            'exact=True needs a polynomial as a string or SymPy expression, like "x**2"'
        )
    program, variables, parameters = read_exactly(kernel, formulas, params)
    variables, spec = variables.closed(kernel), kernel.derivation.spec
    polynomials = driver.polynomials(program, variables.names, parameters)
    weighting = measure.exactly(spec.affine_entries(variables.axes))
    moments = driver.moments(kernel.source, weighting.recurrence, *variables)
    results = []
    for polynomial in polynomials:
        terms = (
            factor * weighting.arithmetic.publish(weighting.row @ moments.integral(exponents))
            for exponents, factor in polynomial.items()
        )
        results.append(_total(terms))
    return shaped(formulas, results)


def _total(terms: Iterable[sympy.Expr]) -> sympy.Expr:
    total = sympy.expand_mul(sympy.Add(*terms))
    if total.has(*NOT_FINITE):
        raise InputError(f"the integral is {total}; check the integrand's constants and values")
    return total


def weighted_sum(weights: Array, values: Array) -> sympy.Expr:
    """Σ weight × value along the last axis."""
    rows = values.reshape(-1, len(weights))
    sums = [_total(weights * row) for row in rows]
    return np.array(sums, dtype=object).reshape(values.shape[:-1])[()]
