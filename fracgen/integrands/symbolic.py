"""SymPy expressions that cannot be compiled."""

from collections.abc import Hashable, Mapping

import numpy as np

from fracgen.codegen import driver
from fracgen.codegen.model.arithmetic import Array
from fracgen.codegen.model.numbers import is_sympy
from fracgen.codegen.model.program import Formulas, input_names
from fracgen.integrands.base import Integrand, Variables
from fracgen.integrands.formula import FormulaIntegrand, parameter_value, spellings, variables_among
from fracgen.kernels.space import Space


class SymbolicIntegrand(Integrand):
    """Each expression is run by SciPy or mpmath. Strings beside them are still only parsed."""

    thread_safe = False  # mpmath's precision is global

    def __init__(
        self, space: Space, formulas: Formulas, parameters: Mapping[Hashable, object]
    ) -> None:
        self._shape = formulas.shape
        self._names = driver.name_inputs(formulas, spellings(space), tuple(parameters))
        keys = input_names(parameters).items()
        self._numbers = {name: parameter_value(key, parameters[key]) for key, name in keys}
        self._symbols = list(filter(is_sympy, self._names))
        self._parts = [
            driver.evaluator(entry, self._symbols)
            if is_sympy(entry)
            else FormulaIntegrand(space, Formulas((entry,)), parameters)
            for entry in formulas.entries
        ]
        used = variables_among(space, self._names.values())
        super().__init__(space, (used if used.names else Variables((0,), ())).closed(space))

    def evaluate(self, points: Array) -> Array:
        size = points.shape[1]
        inputs = {**dict(zip(self.variables.names, points, strict=True)), **self._numbers}

        def rows(names: list[str]) -> Array:
            return np.array([np.broadcast_to(inputs[n], size) for n in names]).reshape(-1, size)

        values = [
            part.evaluate(rows(part.variables.names))
            if isinstance(part, Integrand)
            else part(rows([self._names[symbol] for symbol in self._symbols]))
            for part in self._parts
        ]
        return np.array(values).reshape(*self._shape, size)
