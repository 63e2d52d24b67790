"""The generator from end to end: spec, derivation, tables, source."""

from fracgen.codegen.derive.derivation import derive
from fracgen.codegen.model.arithmetic import FLOATS
from fracgen.codegen.model.frozen import FrozenTables
from fracgen.codegen.model.structure import Structure
from fracgen.codegen.render.kernel import render_kernel
from fracgen.codegen.specs.source import Source
from fracgen.codegen.specs.spec import to_floats


def generate(source: Source) -> dict[str, str]:
    """The files of one fractal's kernel, by name. They depend on the spec alone."""
    tables = freeze(source)
    tables.require_kernel()
    code = render_kernel(derive(source), tables.fingerprint)
    return {f"{source.module}.pyx": code, f"{source.module}.json": tables.text}


def freeze(source: Source) -> FrozenTables:
    """Derive a fractal's tables exactly, and round each entry once."""
    derivation = derive(source)
    spec, exact = derivation.spec, derivation.structure
    structure = None
    if exact:
        tables = (exact.resistances, exact.conductances, exact.harmonics)
        structure = Structure(FLOATS, exact.cells, *map(to_floats, tables))
    weights = to_floats([weight / sum(derivation.weights) for weight in derivation.weights])
    vertices = to_floats([*spec.boundary, *derivation.junctions])
    return FrozenTables(source, spec.geometry, weights, vertices, structure, derivation.inexact)
