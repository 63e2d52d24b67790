"""Read strings and SymPy expressions into one program, with their names resolved."""

from collections.abc import Hashable, Mapping

from fracgen.codegen.errors import InputError, quoted
from fracgen.codegen.expressions.parser import is_free_name, parse
from fracgen.codegen.model.numbers import is_sympy
from fracgen.codegen.model.program import Builder, Formula, Formulas, Program, input_names

MAX_FORMULAS = 1000


def name_inputs(
    formulas: Formulas, variables: Mapping[str, str], keys: tuple[Hashable, ...]
) -> dict[Hashable, str]:
    """The program's name for each name in the strings, and each symbol in the expressions.

    `variables` maps spellings to names, and `keys` are those of `params`.
    """
    names: dict[Hashable, str] = {}
    expressions = list(filter(is_sympy, formulas.entries))
    if len(expressions) < len(formulas.entries):
        names.update(variables.items())
        for key, name in input_names(keys).items():
            spelling = getattr(key, "name", key)
            if is_free_name(spelling, variables):
                names[spelling] = name
            elif not expressions or spelling in variables:
                raise InputError(
                    f"params: {quoted(spelling)} is not a name, or is taken; choose another"
                )
    if expressions:
        from fracgen.codegen.expressions.symbolic import name_symbols

        names.update(name_symbols(expressions, variables, input_names(keys)))
    return names


def read_program(
    formulas: Formulas, variables: Mapping[str, str], keys: tuple[Hashable, ...]
) -> Program:
    """One output for each formula."""
    if not 0 < len(formulas.entries) <= MAX_FORMULAS:
        raise InputError(f"give 1 to {MAX_FORMULAS} formulas at once, not {len(formulas.entries)}")
    builder, names = Builder(), name_inputs(formulas, variables, keys)
    return builder.finish([_read(formula, names, builder) for formula in formulas.entries])


def _read(formula: Formula, names: Mapping[Hashable, str], builder: Builder) -> int:
    if isinstance(formula, str):
        return parse(formula, {k: name for k, name in names.items() if isinstance(k, str)}, builder)
    from fracgen.codegen.expressions.symbolic import from_sympy

    return from_sympy(formula, {s: names[s] for s in formula.free_symbols}, builder)
