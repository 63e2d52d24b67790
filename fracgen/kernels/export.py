"""Kernels ahead of time: write them to a folder, check that folder, and read it back."""

import json
from collections.abc import Sequence
from pathlib import Path

from fracgen.codegen.errors import InputError
from fracgen.codegen.model.frozen import FORMAT
from fracgen.codegen.specs.files import read_text, write_atomically
from fracgen.codegen.specs.source import Source, make_source
from fracgen.kernels.compiler import STRICT_FLAGS

_MAX_BYTES = 50_000_000
_MARK = "Written by `fracgen generate`"


def kernel_files(sources: Sequence[Source], folder: Path) -> dict[Path, str]:
    """What belongs in the folder. It gets a setup.py, unless it is part of a package."""
    from fracgen.codegen.driver import generate
    from fracgen.codegen.render.environment import render

    files: dict[str, str] = {}
    for source in dict.fromkeys(sources):
        if f"{source.module}.pyx" in files:
            raise InputError(f"two specs would both be written as {source.module}; rename one")
        files.update(generate(source))
    if not (folder / "__init__.py").exists():
        files["setup.py"] = render("setup.py.j2", flags=json.dumps(STRICT_FLAGS))
    return {folder / name: text for name, text in files.items()}


def stale_files(files: dict[Path, str]) -> list[Path]:
    """The files that are missing or differ."""
    return [p for p, text in files.items() if not p.is_file() or p.read_bytes() != text.encode()]


def write_files(files: dict[Path, str]) -> None:
    """Write the stale files, unless that would destroy somebody's own work."""
    stale = stale_files(files)
    for path in stale:
        if path.name == "setup.py" and path.exists() and _MARK not in read_text(path, _MAX_BYTES):
            raise InputError(f"{path} was not written by fracgen; choose another folder with -o")
    for path in stale:
        write_atomically(path, files[path])


def exported_source(path: Path) -> tuple[Source, Path]:
    """The spec inside a kernel's JSON file, or inside the only one in a folder."""
    found = sorted(path.glob("*_kernel.json")) if path.is_dir() else [path]
    if len(found) != 1:
        names = ", ".join(file.name for file in found) or "none; `fracgen generate` writes one"
        raise InputError(f"{path} must hold one kernel, or name its .json file; it holds {names}")
    text = read_text(found[0], _MAX_BYTES)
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
