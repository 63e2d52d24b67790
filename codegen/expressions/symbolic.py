"""Read a SymPy expression into a program."""

from collections.abc import Callable, Mapping
from fractions import Fraction
from functools import reduce
from typing import Any

import sympy

from fracgen.codegen.errors import InputError, quoted, unknown_name
from fracgen.codegen.expressions.exact import FUNCTIONS
from fracgen.codegen.expressions.program import MAX_NESTING, Builder

_NAMES = {
    **{function: name for name, function in FUNCTIONS.items()},
    **{sympy.Lt: "lt", sympy.Le: "le", sympy.Eq: "eq", sympy.Ne: "ne"},
    **{sympy.Min: "min", sympy.Max: "max", sympy.Add: "add", sympy.Mul: "mul"},
    **{sympy.And: "mul", sympy.Or: "max"},
}
_RECIPROCALS = {
    **{sympy.cot: "tan", sympy.sec: "cos", sympy.csc: "sin"},
    **{sympy.coth: "tanh", sympy.sech: "cosh", sympy.csch: "sinh"},
}


def from_sympy(expression: sympy.Basic, names: Mapping[str, str], builder: Builder) -> int:
    """Add an expression's steps to `builder`, and return the index of its value."""
    seen: dict[sympy.Basic, int] = {}

    def visit(node: sympy.Basic, depth: int) -> int:
        if depth > MAX_NESTING:
            raise InputError(f"the formula is nested deeper than the limit of {MAX_NESTING}")
        if node not in seen:
            seen[node] = _step(node, lambda child: visit(child, depth + 1), names, builder)
        return seen[node]

    return visit(expression, 0)


def _step(
    node: Any, visit: Callable[[Any], int], names: Mapping[str, str], builder: Builder
) -> int:
    if node.is_Symbol:
        if node.name not in names:
            raise unknown_name("variable", node.name, names)
        return builder.name(names[node.name])
    if node.is_Rational:
        return builder.number(Fraction(node.p, node.q))
    if node in (sympy.pi, sympy.E, sympy.I):
        return builder.apply(str(node))
    if node in (sympy.true, sympy.false):
        return builder.number(bool(node))
    if node.func in (sympy.Gt, sympy.Ge):
        return visit(node.reversed)
    if node.func is sympy.Not:
        return builder.apply("sub", builder.number(1), visit(node.args[0]))
    if node.func is sympy.Heaviside:
        return visit(node.rewrite(sympy.Piecewise))
    if node.func is sympy.Piecewise and node.args[-1].cond is sympy.true:
        result = visit(node.args[-1].expr)
        for value, condition in reversed(node.args[:-1]):
            result = builder.apply("where", visit(condition), visit(value), result)
        return result
    if node.func in _RECIPROCALS:
        divisor = builder.apply(_RECIPROCALS[node.func], visit(node.args[0]))
        return builder.apply("div", builder.number(1), divisor)
    if node.func in _NAMES:
        name, arguments = _NAMES[node.func], [visit(argument) for argument in node.args]
        if len(arguments) == 1:
            return builder.apply(name, *arguments)
        return reduce(lambda left, right: builder.apply(name, left, right), arguments)
    if getattr(node, "is_number", False) and node.is_real and abs(node) < 1e308:
        return builder.number(Fraction(float(node)))
    raise InputError(f"{quoted(node)} is not supported in a formula; use a Python callable")


def rounded_constants(expression: sympy.Basic) -> list[sympy.Expr]:
    """The constants of an expression that `from_sympy` can only keep as floats."""
    exact = (sympy.pi, sympy.E, sympy.I)
    known = {*_NAMES, *_RECIPROCALS, sympy.Heaviside, sympy.Piecewise}
    return [
        node
        for node in sympy.preorder_traversal(expression)
        if getattr(node, "is_number", False)
        and not (node.is_Rational or node in exact or node.func in known)
    ]
