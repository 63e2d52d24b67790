"""Rewrite a program into real operations that vector hardware has.

A complex value becomes a pair of steps, and a small whole power a few products.
"""

from collections.abc import Collection
from fractions import Fraction
from typing import NamedTuple

from fracgen.codegen.errors import InputError
from fracgen.codegen.expressions.program import Builder, Program, Step

_MAX_UNROLLED_POWER = 64


class _Pair(NamedTuple):
    real: int
    imaginary: int | None = None


def lower(program: Program, complex_names: Collection[str]) -> tuple[Program, bool]:
    """Return the real program, and whether its outputs are (real, imaginary) pairs.

    A complex input `k` becomes the two inputs `k` and `k.imag`.
    """
    lowering = _Lowering(complex_names)
    results = program.interpret(lowering.step)
    is_complex = any(result.imaginary is not None for result in results)
    parts = [lowering.parts(result) if is_complex else (result.real,) for result in results]
    return lowering.builder.finish([index for part in parts for index in part]), is_complex


class _Lowering:
    def __init__(self, complex_names: Collection[str]) -> None:
        self.builder = Builder()
        self.emit = self.builder.apply
        self.complex_names = complex_names
        self.zero, self.one = self.builder.number(0), self.builder.number(1)

    def parts(self, value: _Pair) -> tuple[int, int]:
        return value.real, self.zero if value.imaginary is None else value.imaginary

    def step(self, step: Step, values: list[_Pair]) -> _Pair:
        match step.operation, values:
            case "number", _:
                return _Pair(self.builder.number(step.number))
            case "name", _ if step.name in self.complex_names:
                return _Pair(self.builder.name(step.name), self.builder.name(f"{step.name}.imag"))
            case "name", _:
                return _Pair(self.builder.name(step.name))
            case "I", _:
                return _Pair(self.zero, self.one)
            case "pow", [base, exponent]:
                return self.power(base, exponent)
            case (("re" | "im"), [value]):
                return _Pair(self.parts(value)[step.operation == "im"])
            case "conj", [value]:
                return _Pair(value.real, self.negated(value).imaginary)
            case "arg", [value]:
                return _Pair(self.emit("atan2", *reversed(self.parts(value))))
        return self.apply(step.operation, *values)

    def apply(self, operation: str, *values: _Pair) -> _Pair:
        if all(value.imaginary is None for value in values):
            return _Pair(self.emit(operation, *(value.real for value in values)))
        match operation, values:
            case (("add" | "sub"), [left, right]):
                pairs = zip(self.parts(left), self.parts(right), strict=True)
                return _Pair(*(self.sum(operation, *pair) for pair in pairs))
            case "neg", [value]:
                return self.negated(value)
            case "mul", [left, right]:
                (a, b), (c, d) = self.parts(left), self.parts(right)
                real = self.sum("sub", self.product(a, c), self.product(b, d))
                return _Pair(real, self.sum("add", self.product(a, d), self.product(b, c)))
            case "div", [left, right]:
                return self.quotient(left, right)
            case "where", [_Pair(condition, None), left, right]:
                pairs = zip(self.parts(left), self.parts(right), strict=True)
                return _Pair(*(self.emit("where", condition, *pair) for pair in pairs))
            case _, [value]:
                return self.function(operation, value)
        raise InputError("comparisons, min, max, hypot and atan2 need real arguments")

    def function(self, name: str, value: _Pair) -> _Pair:
        emit = self.emit
        a, b = self.parts(value)
        match name:
            case "abs":
                return _Pair(emit("hypot", a, b))
            case "exp":
                size = self.one if a == self.zero else emit("exp", a)
                return _Pair(self.product(size, emit("cos", b)), self.product(size, emit("sin", b)))
            case "log":
                return _Pair(emit("log", emit("hypot", a, b)), emit("atan2", b, a))
            case "sqrt":
                return self.power(value, _Pair(self.builder.number(Fraction(1, 2))))
            case "sin" | "cos" | "sinh" | "cosh":
                # The addition formulas, with cos(ib) = cosh(b) and sin(ib) = i sinh(b).
                own, other = ("h", "") if name.endswith("h") else ("", "h")
                derivative = emit(("cos" if name.startswith("sin") else "sin") + own, a)
                real = emit("mul", emit(name, a), emit("cos" + other, b))
                imaginary = emit("mul", derivative, emit("sin" + other, b))
                return _Pair(real, emit("neg", imaginary) if name == "cos" else imaginary)
            case "tan" | "tanh":
                sine, cosine = (self.function(f + name[3:], value) for f in ("sin", "cos"))
                return self.quotient(sine, cosine)
        raise InputError(f"{name} needs a real argument in a formula; use a Python callable")

    def power(self, base: _Pair, exponent: _Pair) -> _Pair:
        number = self.builder.rational(exponent.real) if exponent.imaginary is None else None
        if number is not None and 0 < abs(number) <= _MAX_UNROLLED_POWER:
            if number.denominator == 2 and base.imaginary is None:
                base, number = _Pair(self.emit("sqrt", base.real)), 2 * number
            if number.denominator == 1:
                result = base
                for bit in bin(abs(int(number)))[3:]:
                    result = self.apply("mul", result, result)
                    result = self.apply("mul", result, base) if bit == "1" else result
                return result if number > 0 else self.apply("div", _Pair(self.one), result)
        if base.imaginary is None and exponent.imaginary is None:
            return _Pair(self.emit("pow", base.real, exponent.real))
        logarithm = self.function("log", _Pair(*self.parts(base)))
        return self.apply("exp", self.apply("mul", exponent, logarithm))

    def quotient(self, left: _Pair, right: _Pair) -> _Pair:
        if right.imaginary is None:
            return _Pair(*(self.emit("div", part, right.real) for part in self.parts(left)))
        # Dividing twice by the modulus cannot overflow, as its square can.
        size = self.function("abs", right)
        unit = self.quotient(_Pair(right.real, self.negated(right).imaginary), size)
        return self.quotient(self.apply("mul", left, unit), size)

    def negated(self, value: _Pair) -> _Pair:
        return _Pair(*(self.emit("neg", part) for part in value if part is not None))

    def sum(self, operation: str, left: int, right: int) -> int:
        if right == self.zero:
            return left
        if left == self.zero and operation == "add":
            return right
        return self.emit(operation, left, right)

    def product(self, left: int, right: int) -> int:
        if self.zero in (left, right):
            return self.zero
        if self.one in (left, right):
            return right if left == self.one else left
        return self.emit("mul", left, right)
