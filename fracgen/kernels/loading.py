"""Find a fractal's tables and compiled module: prebuilt, cached, or made now."""

import importlib.util
import os
import sys
import sysconfig
import threading
from contextlib import suppress
from pathlib import Path
from types import ModuleType

from fracgen import generated
from fracgen.codegen.driver import freeze, generate
from fracgen.codegen.errors import BuildError
from fracgen.codegen.model.frozen import (
    MAX_KERNEL_BOUNDARY,
    MAX_KERNEL_DIMENSION,
    FrozenTables,
    thaw,
)
from fracgen.codegen.model.source import Source
from fracgen.kernels import cache, compiler
from fracgen.running.progress import activity

GENERATED = Path(generated.__file__).parent

_lock = threading.Lock()
_modules: dict[Path, ModuleType] = {}


def _renew_lock() -> None:
    global _lock
    _lock = threading.Lock()


os.register_at_fork(after_in_child=_renew_lock)


def load_tables(source: Source, folder: Path | None) -> FrozenTables:
    """A fractal's float tables. `folder` may hold them from `fracgen generate`."""
    with suppress(OSError, ValueError):
        stored = ((folder or GENERATED) / f"{source.module}.json").read_text("utf-8")
        if tables := thaw(stored, source):
            return tables
    boundary = source.fields.get("boundary") or [[]]
    if len(boundary) > MAX_KERNEL_BOUNDARY or len(boundary[0]) > MAX_KERNEL_DIMENSION:
        return _derive(source)  # such tables run to tens of megabytes, and no kernel needs them
    entry = cache.cached_file("tables", source.digest, lambda _: _derive(source).text.encode())
    with suppress(OSError):  # the cache may be cleared at any moment
        if tables := thaw(entry.read_text("utf-8"), source):
            return tables
    return _derive(source)


def _derive(source: Source) -> FrozenTables:
    with activity(f"Deriving the tables of {source.name}"):
        return freeze(source)


def load_module(tables: FrozenTables, folder: Path | None) -> ModuleType:
    """The compiled kernel that was generated from exactly these tables."""
    tables.require_kernel()
    name = tables.source.module
    # In a checkout, the compiled copies are those that `pip install .` put elsewhere.
    installed = (Path(entry, "fracgen", "generated") for entry in sys.path if entry)
    for place in [folder] if folder else [GENERATED, *installed]:
        path = place / (name + sysconfig.get_config_var("EXT_SUFFIX"))
        if compiler.is_whole_library(path):
            with suppress(ImportError):
                if tables.fingerprint == (module := _import(name, path)).FINGERPRINT:
                    return module

    def build(scratch: Path) -> bytes:
        with activity(f"Compiling the kernel of {tables.source.name}"):
            return compiler.compile_cython(generate(tables.source)[f"{name}.pyx"], name, scratch)

    try:
        request = (tables.fingerprint, compiler.target())
        return _import(name, cache.cached_file("kernel", request, build, compiler.identity()))
    except BuildError as error:
        raise BuildError(f"cannot build the kernel of {tables.source.name}: {error}") from None
    except ImportError as error:
        raise BuildError(
            f"cannot load the kernel of {tables.source.name}: {error}. Set FRACGEN_CACHE_DIR to "
            "a folder from which programs may run, and CC to a compiler for this machine"
        ) from None


def _import(name: str, path: Path) -> ModuleType:
    with _lock:
        if path not in _modules:
            spec = importlib.util.spec_from_file_location(f"fracgen.generated.{name}", path)
            assert spec is not None
            assert spec.loader is not None
            module = importlib.util.module_from_spec(spec)
            spec.loader.exec_module(module)
            _modules[path] = module
        return _modules[path]
