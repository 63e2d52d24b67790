"""The derived tables as SymPy objects: what `Fractal.tables` shows."""

import sympy

from fracgen.codegen.derive.derivation import Derivation
from fracgen.codegen.errors import InputError, unknown_name
from fracgen.codegen.model import biharmonic
from fracgen.codegen.model.arithmetic import Arithmetic, Array
from fracgen.codegen.model.fields import check_unknowns
from fracgen.codegen.model.lazy import cached_property
from fracgen.codegen.model.recurrence import NO_STRUCTURE, Recurrence
from fracgen.codegen.model.structure import Structure
from fracgen.codegen.render import reports


class Tables:
    """What the generator derives from a spec. Each table is derived when first read.

    Entries are exact SymPy numbers, or SymPy Floats where `exact` is false. A junction is
    a point of V1 outside V0; junctions are in the order of ``vertices(1)``.

    Examples
    --------
    >>> tables = fracgen.load("sg").tables
    >>> tables.resistances, tables.green_stencil
    ((3/5, 3/5, 3/5), (1/15, 1/15, 1/15))
    """

    def __init__(self, derivation: Derivation) -> None:
        self._derivation = derivation

    @property
    def exact(self) -> bool:
        """Whether every table is exact."""
        return not self._derivation.inexact

    @cached_property
    def weights(self) -> tuple[sympy.Expr, ...]:
        """The μ_i of the spec's own measure."""
        return tuple(self._measure.arithmetic.publish(self._measure.matrices.ravel()))

    @cached_property
    def gluing(self) -> sympy.ImmutableMatrix:
        """Entry (i, n) is the row of F_i q_n in ``vertices(1)``."""
        return sympy.ImmutableMatrix(self._structure.cells.tolist())

    @cached_property
    def resistances(self) -> tuple[sympy.Expr, ...]:
        """The r_i."""
        return tuple(self._structure.arithmetic.publish(self._structure.resistances))

    @cached_property
    def conductances(self) -> sympy.ImmutableMatrix:
        """The conductances on V0. The largest is 1 unless the spec gives them."""
        return self._matrix(self._structure.conductances)

    @cached_property
    def extension_matrices(self) -> tuple[sympy.ImmutableMatrix, ...]:
        """Entry (n, k) of matrix i is h_k(F_i q_n)."""
        return tuple(map(self._matrix, self._structure.extension))

    @cached_property
    def interior_energy(self) -> sympy.ImmutableMatrix:
        """X: the energy of level 1 on the junctions (4.2)."""
        return self._matrix(self._solvable.interior_energy)

    @cached_property
    def interior_green(self) -> sympy.ImmutableMatrix:
        """G: the inverse of X."""
        return self._matrix(self._solvable.interior_green)

    @cached_property
    def green_stencil(self) -> tuple[sympy.Expr, ...]:
        """g_V0 at the junctions (Lemmas 3.1 and 4.1)."""
        check_unknowns(self._structure.junction_count)
        return tuple(self._measure.arithmetic.publish(self._measure.green_stencil[0]))

    @cached_property
    def gram(self) -> sympy.ImmutableMatrix:
        """I(kk'): the integral of h_k h_k'."""
        return self._matrix(biharmonic.gram(self._measure), self._measure.arithmetic)

    @cached_property
    def biharmonic(self) -> sympy.ImmutableMatrix:
        """Entry (p, k) is f_1k at junction p (4.4)."""
        values = biharmonic.biharmonic(self._measure)[self._solvable.boundary_size :]
        return self._matrix(values, self._measure.arithmetic)

    @cached_property
    def energy_matrices(self) -> tuple[sympy.ImmutableMatrix, ...]:
        """The M_i on the ν_jk, for j < k in lexicographic order (Theorem 5.7)."""
        return tuple(map(self._matrix, self._derivation.recurrence(None).matrices))

    @cached_property
    def energy_integrals(self) -> sympy.ImmutableMatrix:
        """Row (j, k), column i is the integral of h_i against ν_jk."""
        return self._matrix(self._structure.energy_integrals)

    @property
    def _measure(self) -> Recurrence:
        return self._derivation.own_measure

    @property
    def _structure(self) -> Structure:
        if self._derivation.structure is None:
            raise InputError(NO_STRUCTURE)
        return self._derivation.structure

    @property
    def _solvable(self) -> Structure:
        check_unknowns(self._structure.junction_count)
        return self._structure

    def _matrix(self, table: Array, arithmetic: Arithmetic | None = None) -> sympy.ImmutableMatrix:
        entries = (arithmetic or self._structure.arithmetic).publish(table)
        return sympy.ImmutableMatrix(*table.shape, entries.ravel().tolist())

    def _contents(self) -> reports.Contents:
        """Each table that the fractal has, with its caption. One past a limit is left out."""
        contents = {}
        for name, member in vars(Tables).items():
            if isinstance(member, cached_property):
                try:
                    contents[name] = (str(member.__doc__), getattr(self, name))
                except InputError:
                    continue
        return contents

    def __repr__(self) -> str:
        precision = "exact" if self.exact else "in high precision"
        return f"<Tables of {self._derivation.source.name}, {precision}>"

    def __str__(self) -> str:
        return reports.tables_as_text(self._contents())

    def __format__(self, style: str) -> str:
        """As "text", as "json" with every number a string, or as a "latex" document."""
        name = self._derivation.source.name
        if style == "json":
            return reports.tables_as_json(name, self.exact, self._contents())
        if style == "latex":
            return reports.tables_as_latex_document(name, self._contents())
        if style not in ("", "text"):
            raise unknown_name("format", style, ("text", "json", "latex"))
        return str(self)

    def _repr_latex_(self) -> str:
        return reports.tables_as_latex(self._contents())
