"""Run a program on exact SymPy values, with the meaning that it has in floats.

Left to itself, SymPy would continue a real function into the complex plane, and could take
for ever over a comparison or a huge power. So numbers are judged here by their digits.
"""

import operator
from collections.abc import Callable, Mapping

import sympy

from fracgen.codegen.errors import InputError, quoted
from fracgen.codegen.model.fields import NOT_FINITE
from fracgen.codegen.model.program import ARITHMETIC, ARITY, BESSEL, CONSTANTS, Program, Step

FUNCTIONS: dict[str, Callable[..., sympy.Expr]] = {
    **{name: getattr(sympy, name) for name in ARITY if hasattr(sympy, name)},
    **{"abs": sympy.Abs, "pow": sympy.Pow, "ceil": sympy.ceiling, "conj": sympy.conjugate},
    "mod": sympy.Mod,
}
_COMPOSITES: dict[str, Callable[..., sympy.Expr]] = {
    "cbrt": lambda x: _sign(x) * sympy.cbrt(_sign(x) * x),
    "expm1": lambda x: sympy.exp(x) - 1,
    "log1p": lambda x: sympy.log(1 + x),
    "log2": lambda x: sympy.log(x, 2),
    "log10": lambda x: sympy.log(x, 10),
    "hypot": lambda x, y: sympy.sqrt(x**2 + y**2),
    "sign": lambda x: sympy.Integer(_sign(x)),
    "min": lambda x, y: x if _sign(x - y) < 0 else y,
    "max": lambda x, y: x if _sign(x - y) > 0 else y,
}
_RELATIONS = ("lt", "le", "eq", "ne")
_TRIGONOMETRIC = ("sin", "cos", "tan")
_GROWING = ("pow", "exp", "expm1", "sinh", "cosh", "tanh", "erfc", "gamma", "loggamma")
_OF_COMPLEX = (
    *("pow", "exp", "sinh", "cosh", "tanh", "log", "sqrt", *_TRIGONOMETRIC),
    *(*BESSEL, "gamma", "loggamma", "sinc"),
    *("abs", "re", "im", "conj", "arg"),
)
_MAX_POWER_BITS = 100_000
_DIGITS = 1500  # two numbers that agree to this many digits count as equal


def to_sympy(program: Program, values: Mapping[str, sympy.Expr]) -> list[sympy.Expr]:
    """The program's outputs, with the given SymPy values for its names."""

    def meaning(step: Step, arguments: list[sympy.Expr]) -> sympy.Expr:
        operation = step.operation
        if operation == "number":
            return sympy.Rational(step.number.numerator, step.number.denominator)
        if operation == "name":
            return values[step.name]
        if operation == "undefined":
            return sympy.nan
        if operation in CONSTANTS:
            return getattr(sympy, operation)
        if operation in ARITHMETIC:
            return ARITHMETIC[operation](*arguments)
        if operation == "where" and not arguments[0].has(*NOT_FINITE):
            return arguments[1] if _sign(arguments[0]) else arguments[2]
        return _function(operation, arguments)

    try:
        return program.interpret(meaning)
    except InputError:
        raise
    except (TypeError, ValueError, ArithmeticError, RecursionError) as error:
        raise InputError(f"SymPy finds no value for the formula: {quoted(str(error))}") from None


def _function(name: str, arguments: list[sympy.Expr]) -> sympy.Expr:
    if any(argument.has(*NOT_FINITE) for argument in arguments):
        return sympy.nan
    if name in _RELATIONS:
        return sympy.Integer(getattr(operator, name)(_sign(arguments[0] - arguments[1]), 0))
    function = _COMPOSITES.get(name) or FUNCTIONS[name]
    if not all(argument.is_number for argument in arguments):
        return function(*arguments)
    are_real = all(map(_is_real, arguments))
    if not are_real and name not in _OF_COMPLEX:
        raise InputError(f"{name} needs real arguments in a formula")
    if name in _GROWING or (name in _TRIGONOMETRIC and not are_real):
        _check_growth(arguments)
    if name in BESSEL and max(abs(argument.evalf(5)) for argument in arguments) > _MAX_POWER_BITS:
        raise InputError(f"an exact {name} takes arguments up to {_MAX_POWER_BITS:,}")
    value = function(*arguments)
    if name.startswith("hankel"):
        return value
    if name in ("floor", "ceil") and not value.is_Integer:
        raise InputError(f"SymPy cannot find the exact {name} of {quoted(arguments[0])}")
    return sympy.nan if are_real and not (value.has(*NOT_FINITE) or _is_real(value)) else value


def _is_real(number: sympy.Expr) -> bool:
    return bool(number.is_Rational or not number.evalf(5).has(sympy.I))


def _sign(number: sympy.Expr) -> int:
    if not (number.is_number and _is_real(number)):
        raise InputError(f"comparisons, min and max need real arguments, not {quoted(number)}")
    try:
        rough = number if number.is_Rational else number.evalf(5, maxn=_DIGITS, strict=True)
    except sympy.PrecisionExhausted:
        return 0
    return int(bool(rough > 0)) - int(bool(rough < 0))


def _check_growth(arguments: list[sympy.Expr]) -> None:
    *bases, exponent = arguments
    fractions = [fraction for base in bases for fraction in base.atoms(sympy.Rational)]
    bits = max((max(abs(q.p), q.q).bit_length() for q in fractions), default=1)
    root = exponent.q if bases and exponent.is_Rational else 1
    if bits * max(abs(exponent.evalf(5)), root) > _MAX_POWER_BITS:
        raise InputError(f"an exact power would pass the limit of {_MAX_POWER_BITS:,} bits")
