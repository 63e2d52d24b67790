"""Write exact linear combinations as Cython statements that read like the paper's."""

import math
import textwrap
from collections.abc import Sequence

import sympy

from fracgen.codegen.specs.spec import to_floats

_EXACT_INTEGERS = 2**53
_WIDTH = 92

Term = tuple[sympy.Expr, str]


def assignment(target: str, *groups: Sequence[Term]) -> str:
    """`target = ...`, with each group of (factor, variable) terms over one denominator.

    A factor that has to be written as a decimal gets a comment with its exact value.
    """
    kept = [[(factor, name) for factor, name in group if factor != 0] for group in groups]
    decimals = {abs(factor): None for group in kept if not _is_plain(group) for factor, _ in group}
    notes = [
        f"# {_decimal(factor)} = {factor}"
        for factor in decimals
        if not factor.is_Float and not factor.is_Integer and len(str(factor)) < _WIDTH
    ]
    formula = " + ".join(_group(group) for group in kept if group).replace("+ -", "- ") or "0"
    if len(target) + len(formula) < _WIDTH:
        return "\n".join([*notes, f"{target} = {formula}"])
    unbreakable = formula.replace(" * ", "\0*\0").replace(" / ", "\0/\0")
    lines = textwrap.wrap(unbreakable, _WIDTH - 4, break_on_hyphens=False, break_long_words=False)
    body = [f"    {line}".replace("\0", " ") for line in lines]
    return "\n".join([*notes, f"{target} = (", *body, ")"])


def _is_plain(terms: Sequence[Term]) -> bool:
    """Whether the factors are fractions whose common form fits a float exactly."""
    if not all(factor.is_Rational for factor, _ in terms):
        return False
    denominator = math.lcm(*(factor.q for factor, _ in terms))
    return all(max(abs(factor), 1) * denominator < _EXACT_INTEGERS for factor, _ in terms)


def _group(terms: Sequence[Term]) -> str:
    if not _is_plain(terms):
        return " + ".join(f"{_decimal(factor)} * {name}" for factor, name in terms)
    if len(terms) == 1 and not terms[0][0].is_Integer:
        factor, name = terms[0]
        return f"{'-' * bool(factor < 0)}{name} * ({abs(factor.p)}.0 / {_whole(factor.q)})"
    denominator = math.lcm(*(factor.q for factor, _ in terms))
    total = " + ".join(_multiple(int(factor * denominator), name) for factor, name in terms)
    return total if denominator == 1 else f"({total}) * (1.0 / {_whole(denominator)})"


def _multiple(count: int, name: str) -> str:
    return {1: name, -1: f"-{name}"}.get(count, f"{_whole(count)} * {name}")


def _whole(number: int) -> str:
    """Cython takes an integer literal past 32 bits for a Python object."""
    return str(number) if abs(number) < 2**31 else f"{number}.0"


def _decimal(value: sympy.Expr) -> str:
    return repr(float(to_floats([value])[0]))
