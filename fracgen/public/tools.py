"""Kernels ahead of time, the cache, and the list of built-ins."""

from pathlib import Path

from fracgen.codegen import driver
from fracgen.codegen.errors import InputError
from fracgen.hints import PathLike
from fracgen.kernels import cache
from fracgen.kernels.compiler import STRICT_FLAGS
from fracgen.kernels.loading import GENERATED

_MAX_BYTES = 50_000_000
_MARK = "Written by `fracgen generate`"


def builtins() -> dict[str, str]:
    """The name and a description of each built-in fractal."""
    return {
        name: description + " Shipped compiled." * (name in driver.SHIPPED)
        for name, description in sorted(driver.descriptions().items())
    }


def cache_files(*, clear: bool = False) -> tuple[Path, list[Path]]:
    """The cache's folder, and fracgen's own files in it, which `clear` removes."""
    return cache.directory(), cache.clear() if clear else cache.entries()


def generate(*specs: PathLike, folder: PathLike | None = None, check: bool = False) -> list[Path]:
    """Write kernels to a folder, with a setup.py unless it is part of a package. List the files.

    With no specs, write the shipped kernels. With `check`, write nothing, and list only the files
    that are missing, differ, or should not be there.
    """
    if specs and folder is None:
        raise InputError("say where the kernels go, with folder=... or -o DIR")
    in_checkout = Path("generated/__init__.py").exists() and Path("codegen/driver.py").exists()
    target = Path(folder or ("generated" if in_checkout else GENERATED))
    texts: dict[str, str] = {}
    for source in dict.fromkeys(driver.find_source(name)[0] for name in specs or driver.SHIPPED):
        if f"{source.module}.pyx" in texts:
            raise InputError(f"two specs would both be written as {source.module}; rename one")
        texts.update(driver.generate(source))
    if not (target / "__init__.py").exists():
        texts["setup.py"] = driver.setup_script(STRICT_FLAGS)
    files = {target / name: text.encode() for name, text in texts.items()}
    stale = [path for path in files if not path.is_file() or path.read_bytes() != files[path]]
    if check:
        return stale + ([] if specs else sorted({*target.glob("*.pyx")} - {*files}))
    script = target / "setup.py"
    if script in stale and script.exists() and _MARK not in driver.read_text(script, _MAX_BYTES):
        raise InputError(f"{script} was not written by fracgen; choose another folder")
    for path in stale:
        driver.write_atomically(path, files[path])
    return list(files)
