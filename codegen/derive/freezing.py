"""Round a derivation to the float tables that the run time uses."""

from fracgen.codegen.derive.derivation import Derivation
from fracgen.codegen.model.arithmetic import FLOATS
from fracgen.codegen.model.frozen import FrozenTables
from fracgen.codegen.model.structure import Structure
from fracgen.codegen.specs.spec import to_floats


def rounded(derivation: Derivation) -> FrozenTables:
    """Each entry is rounded once."""
    spec, exact = derivation.spec, derivation.structure
    structure = None
    if exact:
        tables = (exact.resistances, exact.conductances, exact.harmonics)
        structure = Structure(FLOATS, exact.cells, *map(to_floats, tables))
    weights = to_floats([weight / sum(derivation.weights) for weight in derivation.weights])
    vertices = to_floats([*spec.boundary, *derivation.junctions])
    return FrozenTables(
        derivation.source, spec.geometry, weights, vertices, structure, derivation.inexact
    )
