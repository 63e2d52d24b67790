"""Exact integrals of polynomials in the coordinates and the harmonic functions.

A monomial composed with F_i is a polynomial of no higher degree, so the recursion
∫ f = Σ M_i ∫ f∘F_i is a block triangular linear system for the moments.
"""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np
import sympy

from fracgen.codegen.errors import InputError
from fracgen.codegen.expressions.exact import to_sympy
from fracgen.codegen.model.arithmetic import Array, Number
from fracgen.codegen.model.program import Program, Step
from fracgen.codegen.model.recurrence import Recurrence
from fracgen.codegen.specs.spec import Map, Spec

MAX_DEGREE = 200
MAX_MONOMIALS = 50_000  # in a polynomial's variables, up to its degree
MAX_TERMS = 5_000_000  # in all the compositions that a polynomial needs

Monomial = tuple[int, ...]
Polynomial = dict[Monomial, Number]


def expand_polynomials(
    program: Program, variables: Sequence[str], parameters: Mapping[str, sympy.Expr]
) -> list[dict[Monomial, sympy.Expr]]:
    """Each output of a program as {exponents of the variables: coefficient}."""
    degree = max(program.interpret(partial(_degree, program, variables)))
    if degree > MAX_DEGREE or math.comb(degree + len(variables), degree) > MAX_MONOMIALS:
        raise InputError(
            f"the polynomial is past the limits of exact=True: degree {MAX_DEGREE}, and "
            f"{MAX_MONOMIALS:,} monomials in its variables"
        )
    symbols = {name: sympy.Dummy(name) for name in variables}
    expressions = to_sympy(program, {**parameters, **symbols})
    if not variables:
        return [{(): expression} for expression in expressions]
    return [dict(sympy.poly(e, *symbols.values()).terms()) for e in expressions]


def _degree(program: Program, variables: Sequence[str], step: Step, degrees: list[int]) -> int:
    if not any(degrees):
        return int(step.name in variables)
    if step.operation in ("add", "sub", "neg"):
        return max(degrees)
    if step.operation == "mul" or (step.operation == "div" and not degrees[1]):
        return sum(degrees)
    if step.operation == "pow":
        exponent = program.steps[step.arguments[1]]
        is_whole = exponent.operation == "number" and exponent.number.denominator == 1
        if is_whole and exponent.number >= 0:
            return degrees[0] * int(exponent.number)
    raise InputError(
        "exact=True needs a polynomial in the coordinates and h0, h1, ...; for another function, "
        "leave it out, or give a level to get the exact sum of that rule"
    )


class Moments:
    """The moments of a basis of measures in some coordinates and harmonic functions.

    Harmonic functions sum to 1, so one of them is always left out of the unknowns.
    """

    def __init__(
        self, spec: Spec, recurrence: Recurrence, axes: Sequence[int], harmonics: Sequence[int]
    ) -> None:
        """`axes` must include every coordinate that the maps mix into them."""
        self._recurrence = recurrence
        self._axes = list(axes)
        self._free = list(range(len(spec.boundary) - 1)) if harmonics else []
        self._one: Monomial = (0,) * (len(axes) + len(self._free))
        unit = {self._one: recurrence.arithmetic.number(1)}
        self._composed = {self._one: [unit] * len(spec.maps)}
        self._moments = {self._one: recurrence.masses}
        self._terms = 0
        number = recurrence.arithmetic.number
        # For each unknown variable, what it becomes under each map.
        self._images = [[self._coordinate(f, axis) for f in spec.maps] for axis in axes]
        for k in self._free:
            self._images.append([self._harmonic(A[:, k]) for A in recurrence.structure.extension])
        values = recurrence.arithmetic.identity(len(spec.boundary))
        self._variables = [
            *(self._linear(number(0), {index: number(1)}) for index in range(len(axes))),
            *(self._harmonic(values[k]) for k in harmonics),
        ]

    def integral(self, exponents: Monomial) -> Array:
        """The integral, against each basis measure, of a monomial in `axes` and `harmonics`."""
        polynomial = self._composed[self._one][0]
        for variable, exponent in zip(self._variables, exponents, strict=True):
            for _ in range(exponent):
                polynomial = self._times(polynomial, variable)
        self._solve_for(set(polynomial))
        return np.asarray(sum(self._moments[term] * factor for term, factor in polynomial.items()))

    def _linear(self, constant: Number, slopes: Mapping[int, Number]) -> Polynomial:
        terms = {self._raised(self._one, index): slope for index, slope in slopes.items()}
        return {term: c for term, c in {self._one: constant, **terms}.items() if c != 0}

    def _coordinate(self, f: Map, axis: int) -> Polynomial:
        number = self._recurrence.arithmetic.number
        slopes = {self._axes.index(column): number(entry) for column, entry in f.rows[axis]}
        return self._linear(number(f.shift[axis]), slopes)

    def _harmonic(self, values: Array) -> Polynomial:
        slopes = {len(self._axes) + k: values[k] - values[-1] for k in self._free}
        return self._linear(values[-1], slopes)

    @staticmethod
    def _raised(monomial: Monomial, index: int, by: int = 1) -> Monomial:
        return (*monomial[:index], monomial[index] + by, *monomial[index + 1 :])

    def _times(self, polynomial: Polynomial, linear: Polynomial) -> Polynomial:
        self._terms += len(polynomial) * len(linear)
        if self._terms > MAX_TERMS:
            raise InputError(
                f"exact=True would pass its limit of {MAX_TERMS:,} terms; lower the degree"
            )
        product: Polynomial = {}
        for variable, slope in linear.items():
            index = variable.index(1) if any(variable) else None
            for term, factor in polynomial.items():
                key = term if index is None else self._raised(term, index)
                product[key] = product[key] + factor * slope if key in product else factor * slope
        return product

    def _compositions(self, monomial: Monomial) -> list[Polynomial]:
        """The monomial composed with each map."""
        if monomial not in self._composed:
            index = next(index for index, exponent in enumerate(monomial) if exponent)
            lower = self._compositions(self._raised(monomial, index, -1))
            self._composed[monomial] = list(map(self._times, lower, self._images[index]))
        return self._composed[monomial]

    def _solve_for(self, wanted: set[Monomial]) -> None:
        blocks: dict[tuple[int, int], list[Monomial]] = defaultdict(list)
        seen = pending = wanted - self._moments.keys()
        while pending:
            needed = {term for m in pending for image in self._compositions(m) for term in image}
            pending = needed - seen - self._moments.keys()
            seen = seen | pending
        for monomial in sorted(seen):
            blocks[sum(monomial), sum(monomial[: len(self._axes)])].append(monomial)
        for degrees in sorted(blocks):
            self._solve_block(blocks[degrees])

    def _solve_block(self, block: list[Monomial]) -> None:
        """Solve for monomials that share their degrees in the coordinates and in the h_k."""
        arithmetic, matrices = self._recurrence.arithmetic, self._recurrence.matrices
        column = {monomial: index for index, monomial in enumerate(block)}
        within = arithmetic.zeros(len(matrices), len(block), len(block))
        known = arithmetic.zeros(len(matrices), matrices.shape[1], len(block))
        for monomial, index in column.items():
            for i, image in enumerate(self._compositions(monomial)):
                for term, factor in image.items():
                    if term in column:
                        within[i, column[term], index] = factor
                    else:
                        known[i, :, index] += self._moments[term] * factor
        solution = arithmetic.fixed_point(matrices, within, (matrices @ known).sum(axis=0))
        self._moments.update(zip(block, solution.T, strict=True))
