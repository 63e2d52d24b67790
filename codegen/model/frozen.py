"""The tables of a fractal, rounded to floats and stored as JSON beside its kernel.

They are all that the float path needs, so a known fractal loads without SymPy.
"""

import hashlib
import json
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from fracgen import templates
from fracgen.codegen.errors import InputError
from fracgen.codegen.model.arithmetic import FLOATS, Array
from fracgen.codegen.model.geometry import Geometry
from fracgen.codegen.model.lazy import cached_property
from fracgen.codegen.model.source import Source
from fracgen.codegen.model.structure import Structure

FORMAT = 1
MAX_KERNEL_BOUNDARY = 16
MAX_KERNEL_DIMENSION = 16
MAX_KERNEL_TERMS = 80_000  # products in the unrolled stencils

TEMPLATES = Path(templates.__file__).parent


def _digest(files: list[Path]) -> str:
    contents = [hashlib.sha256(file.read_bytes()).hexdigest() for file in sorted(files)]
    return hashlib.sha256("".join(contents).encode()).hexdigest()


@cache
def templates_digest() -> str:
    """Identifies the interface between the package and its compiled kernels."""
    return _digest([TEMPLATES / "kernel.pyx.j2"])


@cache
def generator_digest() -> str:
    """Identifies everything that shapes generated code."""
    return _digest([*Path(__file__).parents[1].rglob("*.py"), *TEMPLATES.rglob("*.j2")])


@dataclass(frozen=True, eq=False)
class FrozenTables:
    """`vertices` lists V1, and `structure` is None for a spec without a boundary."""

    source: Source
    geometry: Geometry
    weights: Array
    vertices: Array
    structure: Structure | None
    inexact: dict[str, str]

    @property
    def boundary_size(self) -> int:
        return self.structure.boundary_size if self.structure else 0

    @property
    def fits_a_kernel(self) -> bool:
        return (
            self.boundary_size <= MAX_KERNEL_BOUNDARY
            and self.geometry.dimension <= MAX_KERNEL_DIMENSION
        )

    def require_kernel(self) -> None:
        if not self.fits_a_kernel:
            raise InputError(
                f"{self.source.name} is too large for a kernel: the limits are "
                f"{MAX_KERNEL_BOUNDARY} boundary points and {MAX_KERNEL_DIMENSION} dimensions. "
                "Its tables are still available"
            )

    @cached_property
    def text(self) -> str:
        """JSON with one table per line."""
        document: dict[str, Any] = {
            "format": FORMAT,
            "name": self.source.name,
            "spec": self.source.fields,
            "templates": templates_digest(),
            "inexact": self.inexact,
            "linear": self.geometry.linear.tolist(),
            "shifts": self.geometry.shifts.tolist(),
            "weights": self.weights.tolist(),
            "vertices": self.vertices.tolist(),
        }
        if self.structure:
            for name in ("cells", "resistances", "conductances", "harmonics"):
                document[name] = getattr(self.structure, name).tolist()
        lines = (f"  {json.dumps(key)}: {json.dumps(value)}" for key, value in document.items())
        return "{\n" + ",\n".join(lines) + "\n}\n"

    @cached_property
    def fingerprint(self) -> str:
        """A kernel carries this, so that it is never used with other tables or templates."""
        return hashlib.sha256(self.text.encode()).hexdigest()


def thaw(text: str, source: Source) -> FrozenTables | None:
    """Read stored tables. Return None unless they are whole, current and of this spec."""
    try:
        document = json.loads(text)
        geometry = Geometry(*(FLOATS.array(document[name]) for name in ("linear", "shifts")))
        structure = None
        if "cells" in document:
            tables = (document[name] for name in ("resistances", "conductances", "harmonics"))
            structure = Structure(FLOATS, np.array(document["cells"]), *map(FLOATS.array, tables))
        weights, vertices = (FLOATS.array(document[name]) for name in ("weights", "vertices"))
        frozen = FrozenTables(source, geometry, weights, vertices, structure, document["inexact"])
    except (ValueError, TypeError, LookupError, RecursionError):
        return None
    return frozen if frozen.text == text else None
