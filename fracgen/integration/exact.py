"""Exact integrals: of polynomials, and of anything by an exact rule."""

import math
import operator
from collections import defaultdict
from collections.abc import Iterable

import numpy as np
import sympy

from fracgen.codegen import driver
from fracgen.codegen.errors import InputError
from fracgen.codegen.model.arithmetic import Array
from fracgen.codegen.model.fields import NOT_FINITE
from fracgen.codegen.model.moments import Moments, Polynomial, variable_maps
from fracgen.integrands.base import Variables, all_variables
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
    recurrence, field = weighting.recurrence, weighting.arithmetic
    maps = spec.maps_on(list(variables.axes), field)
    moments = Moments(variable_maps(maps, recurrence, bool(variables.harmonics)), recurrence)
    results = []
    for polynomial in polynomials:
        terms = _without_last_harmonic(polynomial, variables, kernel.boundary_size)
        integrals = field.publish(moments.of(terms) @ weighting.row)
        results.append(_total(map(operator.mul, terms.values(), integrals)))
    return shaped(formulas, results)


def _without_last_harmonic(polynomial: Polynomial, variables: Variables, count: int) -> Polynomial:
    """The harmonic functions sum to 1, so the last is written in terms of the others."""
    if not variables.harmonics:
        return polynomial
    ring, *free = sympy.ring([f"h{k}" for k in range(count - 1)], sympy.ZZ)
    harmonics, size = [*free, 1 - sum(free)], len(variables.axes)
    terms: Polynomial = defaultdict(int)
    for exponents, factor in polynomial.items():
        powers = zip(variables.harmonics, exponents[size:], strict=True)
        for inner, multiple in math.prod(
            (harmonics[k] ** n for k, n in powers), start=ring(1)
        ).items():
            terms[exponents[:size] + inner] += factor * int(multiple)
    return terms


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
