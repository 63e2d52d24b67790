"""The default measure: weights ρ_i^s, where s is the similarity dimension."""

from fractions import Fraction

import numpy as np
import sympy

from fracgen.codegen.derive.recognition import nearest_root
from fracgen.codegen.errors import InputError
from fracgen.codegen.model.fields import HIGH_PRECISION, WORKING_DIGITS, as_sympy
from fracgen.codegen.model.numbers import are_equal, is_rounded
from fracgen.codegen.specs.spec import Map, Spec

_MAX_EXPONENT = 12


def hausdorff_weights(spec: Spec) -> tuple[sympy.Expr, ...]:
    """Exact weights where a closed form is found, and else SymPy Floats.

    A map that is no similarity counts with the ratio of one that scales volume alike.
    """
    volumes = [volume_ratio(f) for f in spec.maps]
    for index, volume in enumerate(volumes):
        if not float(volume) > 0:
            raise InputError(f"maps[{index}] is singular and has no Hausdorff weight; give measure")
    if all(are_equal(volume, volumes[0], float(volume)) for volume in volumes):
        return (sympy.Rational(1, len(volumes)),) * len(volumes)
    context = HIGH_PRECISION.context
    logarithms = [context.log(HIGH_PRECISION.number(volume)) for volume in volumes]
    exponent = context.zero
    for _ in range(200):  # Newton's method rises steadily to the root of a convex function
        weights = [context.exp(exponent * logarithm) for logarithm in logarithms]
        exponent -= (sum(weights) - 1) / context.fdot(weights, logarithms)
        if abs(sum(weights) - 1) < 10.0 ** (10 - WORKING_DIGITS):
            break
    if not any(map(is_rounded, volumes)):
        guess = as_sympy(Fraction(float(exponent)).limit_denominator(_MAX_EXPONENT))
        powers = tuple(sympy.expand(volume**guess) for volume in volumes)
        if are_equal(sum(powers), 1):
            return powers
        if commensurable := _commensurable(volumes, np.array(weights, dtype=float)):
            return commensurable
    return tuple(sympy.Float(str(weight), WORKING_DIGITS) for weight in weights)


def volume_ratio(f: Map) -> sympy.Expr:
    if all(len(row) == 1 and row[0][0] == index for index, row in enumerate(f.rows)):
        determinant = sympy.Mul(*(row[0][1] for row in f.rows))
    elif len(f.rows) <= 8:
        determinant = sympy.expand(sympy.Matrix(f.matrix).det(method="berkowitz"))
    else:
        raise InputError("give measure: it has no default for turning maps in over 8 dimensions")
    return -determinant if float(determinant) < 0 else determinant


def _commensurable(volumes: list[sympy.Expr], weights: np.ndarray) -> tuple[sympy.Expr, ...] | None:
    """If the ratios are whole powers k_i of one number, the weights are t^k_i with Σ t^k_i = 1."""
    largest = int(weights.argmax())
    for unit in range(1, _MAX_EXPONENT + 1):
        rough = unit * np.log(weights) / np.log(weights[largest])
        if not (np.abs(rough - rough.round()).max() < 1e-9 and rough.max() < _MAX_EXPONENT + 0.5):
            continue
        exponents = [round(k) for k in rough.tolist()]
        pairs = zip(volumes, exponents, strict=True)
        if all(are_equal(v**unit, volumes[largest] ** k, float(v) ** unit) for v, k in pairs):
            polynomial = [-1, *np.bincount(exponents)[1:].tolist()]
            root = nearest_root(polynomial, weights[largest] ** (1 / unit))
            return tuple(sympy.expand(root**k) for k in exponents)
    return None
