"""Find the spec that a name or a path stands for."""

import json
import os
import re
from pathlib import Path

from fracgen.codegen.errors import InputError, quoted, unknown_name
from fracgen.codegen.model.frozen import FORMAT
from fracgen.codegen.model.source import Source
from fracgen.codegen.specs.builtins import ALIASES, YIELDING, builtin_source, descriptions
from fracgen.codegen.specs.files import read_text
from fracgen.codegen.specs.fractint import read_fractint
from fracgen.codegen.specs.source import MAX_BYTES, make_source, read_source

_MAX_KERNEL_BYTES = 50_000_000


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
        return _exported_source(path)
    if path.suffix.lower() == ".json" and not _is_toml(path):  # a spec may be so named
        return _exported_source(path)
    return read_source(path), None


def _holds_a_spec(path: Path) -> bool:
    return any(path.glob("*_kernel.json")) if path.is_dir() else path.is_file() and _is_toml(path)


def _is_toml(path: Path) -> bool:
    """A spec file may have any suffix."""
    return re.search(r"(?m)^\s*(\[\[maps|maps\s*=)", read_text(path, MAX_BYTES)) is not None


def _exported_source(path: Path) -> tuple[Source, Path]:
    """The spec inside a kernel's JSON file, or inside the only one in a folder."""
    found = sorted(path.glob("*_kernel.json")) if path.is_dir() else [path]
    if len(found) != 1:
        names = ", ".join(file.name for file in found) or "none; `fracgen generate` writes one"
        raise InputError(f"{path} must hold one kernel, or name its .json file; it holds {names}")
    text = read_text(found[0], _MAX_KERNEL_BYTES)
    try:
        document = json.loads(text)
        if document["format"] > FORMAT:
            raise InputError(f"its format is newer than {FORMAT}; upgrade fracgen")
        source = make_source({**document["spec"], "name": document["name"]}, "")
    except InputError as error:
        raise InputError(f"{found[0]}: {error}") from None
    except (ValueError, TypeError, LookupError, RecursionError):
        raise InputError(
            f"{found[0]} is not a file from `fracgen generate`, or is damaged"
        ) from None
    return source, found[0].parent.resolve()
