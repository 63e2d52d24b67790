"""Get a fractal: by name, from a file, or from its maps."""

import os
import re
from collections.abc import Mapping, Sequence
from functools import lru_cache
from pathlib import Path
from typing import Any

from fracgen.codegen.errors import InputError, quoted, unknown_name, warn
from fracgen.codegen.specs.builtins import ALIASES, YIELDING, builtin_source, descriptions
from fracgen.codegen.specs.files import read_text
from fracgen.codegen.specs.fractint import read_fractint
from fracgen.codegen.specs.source import MAX_BYTES, Source, make_source, read_source
from fracgen.errstate import shielded
from fracgen.kernels.export import exported_source
from fracgen.kernels.kernel import Kernel, get_kernel
from fracgen.public.fractal import Fractal


@shielded
def load(name: str | os.PathLike[str]) -> Fractal:
    """A built-in fractal, or one from a spec, a Fractint file or `fracgen generate`'s folder.

    The spec is checked at once. The kernel is compiled when it is first needed, and cached.

    Examples
    --------
    >>> fracgen.load("st").vertices(0).shape
    (4, 3)
    """
    source, folder = find_source(name)
    try:
        return _announced(get_kernel(source, folder))
    except InputError as error:
        raise InputError(f"{os.fspath(name)}: {error}") from None


@shielded
def define(
    *,
    maps: Sequence[Mapping[str, Any]],
    boundary: Any = None,
    measure: Any = None,
    resistances: Any = None,
    conductances: Any = None,
    name: str = "fractal",
) -> Fractal:
    """A fractal from the fields of a spec, given as numbers, strings, SymPy or NumPy arrays.

    Examples
    --------
    >>> ends = [[0], [1]]
    >>> maps = [{"ratio": "1/2", "fixed_point": end} for end in ends]
    >>> fracgen.define(maps=maps, boundary=ends).tables.resistances
    (1/2, 1/2)
    """
    fields = {"maps": maps, "boundary": boundary, "measure": measure, "name": name}
    source = make_source({**fields, "resistances": resistances, "conductances": conductances}, "")
    return _announced(get_kernel(source, None))


def find_source(name: str | os.PathLike[str]) -> tuple[Source, Path | None]:
    """The spec that a name or a path stands for, and the folder of its prebuilt kernel."""
    if not isinstance(name, str | os.PathLike):
        raise InputError(f"give the name of a built-in or the path of a spec, not {quoted(name)}")
    # Programs may already use some built-ins' names for files and folders of their own.
    is_shadowed = name in (*ALIASES, *YIELDING) and _holds_a_spec(Path(name))
    if isinstance(name, str) and not is_shadowed and (source := builtin_source(name)):
        return source, None
    path = Path(os.path.expanduser(name))
    if isinstance(name, str) and not (name and os.path.lexists(path)):
        if source := builtin_source(name.lower()):
            return source, None
        if not path.suffix and len(path.parts) <= 1:
            raise unknown_name("fractal", name, descriptions())
    if found := re.fullmatch(r"(?is)(.*\.ifs):([^/]*)", str(path)):
        if not os.path.lexists(path):
            return read_fractint(Path(found[1]), found[2]), None
    elif path.suffix.lower() == ".ifs" and not os.path.isdir(path) and not _is_toml(path):
        return read_fractint(path, None), None
    if os.path.isdir(path) or path.suffix == ".json":
        return exported_source(path)
    return read_source(path), None


def _holds_a_spec(path: Path) -> bool:
    return any(path.glob("*_kernel.json")) if path.is_dir() else path.is_file() and _is_toml(path)


def _is_toml(path: Path) -> bool:
    """A spec file may have any suffix."""
    return re.search(r"(?m)^\s*(\[\[maps|maps\s*=)", read_text(path, MAX_BYTES)) is not None


def _announced(kernel: Kernel) -> Fractal:
    for reason in kernel.tables.inexact.values():
        warn(f"{kernel.source.name}: {reason}; going on in high precision, without exact=True")
    return _fractal(kernel)


_fractal = lru_cache(maxsize=128)(Fractal)
