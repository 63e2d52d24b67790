"""Kernels ahead of time: write them to a folder, or check that folder."""

from collections.abc import Sequence
from pathlib import Path

from fracgen.codegen.driver import generate, read_text, setup_script, write_atomically
from fracgen.codegen.errors import InputError
from fracgen.codegen.model.source import Source
from fracgen.kernels.compiler import STRICT_FLAGS

_MAX_BYTES = 50_000_000
_MARK = "Written by `fracgen generate`"


def kernel_files(sources: Sequence[Source], folder: Path) -> dict[Path, str]:
    """What belongs in the folder. It gets a setup.py, unless it is part of a package."""
    files: dict[str, str] = {}
    for source in dict.fromkeys(sources):
        if f"{source.module}.pyx" in files:
            raise InputError(f"two specs would both be written as {source.module}; rename one")
        files.update(generate(source))
    if not (folder / "__init__.py").exists():
        files["setup.py"] = setup_script(STRICT_FLAGS)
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
