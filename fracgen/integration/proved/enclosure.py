"""A ball round each formula's integral, to some number of digits."""

from collections.abc import Callable
from contextlib import suppress
from fractions import Fraction
from functools import lru_cache

import numpy as np
import sympy
from flint import acb, arb

from fracgen.arguments import whole_number
from fracgen.codegen import driver
from fracgen.codegen.errors import InputError, warn
from fracgen.codegen.model.arithmetic import Number
from fracgen.codegen.model.numbers import is_sympy
from fracgen.codegen.model.program import Formulas, Program, input_names
from fracgen.integrands.base import Variables, all_variables
from fracgen.integrands.formula import read_formulas
from fracgen.integrands.intake import as_formulas, check_parameters
from fracgen.integrands.parameters import parameter_value
from fracgen.integration.proved.evaluation import Ball, Evaluator
from fracgen.integration.proved.numbers import UNBOUNDED, complex_ball, precision
from fracgen.integration.proved.subdivision import Subdivision, highest_degree, radius, setting_of
from fracgen.integration.tolerance import make_tolerance
from fracgen.kernels.space import Space
from fracgen.measures import Weighting
from fracgen.running.progress import activity, progress_bar

DIGITS_PER_DEGREE = 5  # the limit on digits is this times the highest degree that fits in memory
DEFAULT_MAX_NFEV = 1_000_000
_PASSES = 12


class _Budget:
    def __init__(self, most: int, advance: Callable[[int], object]) -> None:
        self.most, self.left, self.advance, self.is_interrupted = most, most, advance, False

    def __call__(self, count: int) -> bool:
        if count > self.left:
            return False
        self.left -= count
        self.advance(count)
        return True


def enclose(
    weighting: Weighting,
    f: object,
    digits: object,
    params: object,
    max_nfev: object,
    progress: bool,
) -> Number:
    """A ball, or lists of them in the shape of `f`."""
    space, given = weighting.space, check_parameters(params)
    formulas = as_formulas(_binary(f), all_variables(space.dimension, 0))
    if formulas is None:
        raise InputError(
            "enclose needs a formula, as a string or SymPy expression: the values of a callable "
            "at points prove nothing about those between them"
        )
    values = {name: _exact(key, given[key]) for key, name in input_names(given).items()}
    kinds = frozenset(n for n, v in values.items() if isinstance(v, complex) or complex(v).imag)
    programs = [_read(space, entry, tuple(given), kinds) for entry in formulas.entries]
    most = make_tolerance(None, None, max_nfev).max_nfev or DEFAULT_MAX_NFEV * len(programs)
    sizes = (len(v.axes) + (space.boundary_size - 1) * bool(v.harmonics) for _, v, _ in programs)
    limit = DIGITS_PER_DEGREE * highest_degree(max(sizes, default=1))
    wanted, balls = whole_number(digits, "digits", 1, limit), []
    with progress_bar(progress, None) as advance, activity("Enclosing the integral"):
        budget = _Budget(most, advance)
        for program, variables, is_complex in programs:
            ball = _enclose(weighting, program, variables, values, wanted, budget)
            balls.append(
                acb(ball, 0 if ball.is_finite() else ball)
                if is_complex and isinstance(ball, arb)
                else ball
            )
    return np.array(balls, dtype=object).reshape(formulas.shape).tolist()


def _binary(f: object) -> object:
    if isinstance(f, list | tuple) and type(f) in (list, tuple):
        return list(map(_binary, f))
    if isinstance(f, float | complex) and np.isfinite(f):
        return sympy.Rational(f.real) + sympy.I * sympy.Rational(f.imag)
    return f


def _exact(name: object, value: Number) -> Number:
    """A parameter as something that `complex_ball` takes without rounding."""
    rough = parameter_value(name, value)
    if isinstance(value, str):
        with suppress(ValueError):
            return Fraction(value)
        return driver.read_number(value, f"params: {name}")
    if is_sympy(value):
        return value
    ratio = getattr(value, "as_integer_ratio", None)
    return Fraction(*ratio()) if ratio else int(value) if isinstance(value, np.integer) else rough


@lru_cache(maxsize=256, typed=True)
def _read(
    space: Space, entry: Number, keys: tuple[object, ...], complex_names: frozenset[str]
) -> tuple[Program, Variables, bool]:
    if is_sympy(entry):
        entry = entry.xreplace({x: sympy.Rational(x) for x in entry.atoms(sympy.Float)})
        for constant in driver.rounded_constants(entry):
            raise InputError(f"the constant {constant} cannot be enclosed; write it as a fraction")
    program, variables = read_formulas(space, Formulas((entry,)), keys)
    is_complex = driver.lower(program, complex_names)[1]  # this refuses what has no meaning
    return (
        program,
        (variables if variables.names else Variables((0,), ())).closed(space),
        is_complex,
    )


def _enclose(
    weighting: Weighting,
    program: Program,
    variables: Variables,
    values: dict[str, Number],
    digits: int,
    budget: _Budget,
) -> Ball:
    best, cells = UNBOUNDED, None
    for working in (digits, 2 * digits + 20, 4 * digits + 150):
        try:
            if budget.is_interrupted:
                break
            setting = setting_of(weighting, variables, working)
            with precision(setting.bits):
                formula = Evaluator(program, {name: complex_ball(v) for name, v in values.items()})
                cells = Subdivision(setting, formula, budget)
                try:
                    obstacle = _narrow(cells, arb(10) ** -digits, budget)
                finally:
                    best = min(cells.total(), best, key=radius)
        except KeyboardInterrupt:
            budget.is_interrupted = True
        else:
            if not obstacle:
                return best
            if not cells.is_starved or not budget.left or not best.is_finite() or digits > 300:
                break
    obstacle = "the run was interrupted" if budget.is_interrupted else obstacle
    warn(f"the ball is true, but has fewer than {digits} digits: {obstacle}")
    return best


def _narrow(cells: Subdivision, accuracy: arb, budget: _Budget) -> str:
    """Refine until the ball is narrow enough. Return what stands in the way, if anything does."""
    guess = cells.root.ball.abs_upper() if cells.root.ball.is_finite() else cells.root.variation
    centre = cells.formula.ranges(
        {
            name: row[-1] + row[0] * 0.3
            for name, row in zip(cells.frame.names, cells.root.state, strict=True)
        }
    )[cells.formula.output]
    if (
        centre is not None
        and centre.is_finite()
        and centre.abs_upper() * cells.root.variation > guess * 1e-12
    ):
        guess = centre.abs_upper() * cells.root.variation
    goal, relative = accuracy * guess / 16, accuracy / 16
    for _ in range(_PASSES):
        could_finish = cells.refine(goal, relative)
        total, leaves = cells.total(), list(cells.leaves())
        if not total.is_finite():
            worst = max((c for c in leaves if not c.ball.is_finite()), key=lambda c: c.depth)
            return f"the formula has no finite bound near {cells.place(worst)}"
        # Where the integral cancels, the cells' integrals give a lower bound on ∫|f|.
        size = sum(c.ball.abs_lower() for c in leaves) if total.contains(0) else total.abs_lower()
        if radius(total) <= accuracy * size:
            return ""
        if not could_finish:
            return f"max_nfev = {budget.most:,} was reached. Raise it, or ask for fewer digits"
        if cells.is_starved:
            break
        if total.contains(0) and size < 1e3 * radius(total) and len(leaves) < 30:
            for leaf in leaves:
                cells.split(leaf)
        aim = accuracy * (size if size > 0 else total.abs_upper())
        goal, relative = (goal / 2).min(aim / 4).mid(), arb(0)
    return "rounding is all that is left, as when terms cancel to zero"
