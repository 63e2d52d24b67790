"""The one cache of derived tables and compiled code.

An entry is a single file, renamed into place, whose name ends with a hash of its content.
So there are no locks to go stale, and a damaged entry is never used.
"""

import atexit
import hashlib
import os
import re
import shutil
import stat
import tempfile
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path

import platformdirs

from fracgen.codegen.errors import BuildError, FracgenError, warn
from fracgen.codegen.model.frozen import generator_digest

_ENTRY = re.compile(r"fracgen-(tables|kernel|formula)-[0-9a-f]{32}-[0-9a-f]{32}\.(json|so)")
_DRAFT = re.compile(r"fracgen-draft-[0-9a-z_]{8}\.partial")


def directory() -> Path:
    """Where the cache lies."""
    chosen = os.environ.get("FRACGEN_CACHE_DIR")
    with suppress(RuntimeError, KeyError):
        folder = Path(chosen).expanduser() if chosen else platformdirs.user_cache_path("fracgen")
        if chosen or folder.is_absolute():
            return folder.absolute()
    raise FracgenError("there is no home folder for the cache; set HOME or FRACGEN_CACHE_DIR")


def cached_file(
    kind: str, request: object, build: Callable[[Path], bytes], builder: object = None
) -> Path:
    """The entry for `request`, made if need be by `build`, which gets a scratch folder.

    Each `builder`, such as a compiler, has its own entry. If it fails, another's will do.
    """
    any_builder = f"fracgen-{kind}-{_hash(repr((generator_digest(), request)).encode())[:24]}"
    prefix = f"{any_builder}{_hash(repr(builder).encode())[:8]}-"
    folder = _trusted()
    if folder and (entry := _find(folder, prefix)):
        return entry
    try:
        with tempfile.TemporaryDirectory(prefix="fracgen-") as scratch:
            content = build(Path(scratch))
        name = f"{prefix}{_hash(content)}.{'json' if kind == 'tables' else 'so'}"
        if folder:
            try:
                return _store(folder, name, content)
            except OSError as error:
                _report_once(f"the cache {folder} cannot be written ({error.strerror})")
        return _store(_fallback(os.getpid()), name, content)
    except BuildError:
        if folder and (entry := _find(folder, any_builder)):
            return entry
        raise
    except OSError as error:
        raise BuildError(f"no folder to build in: {error}; set TMPDIR to one with room") from None


def entries() -> list[Path]:
    """The files that fracgen itself has put in the cache."""
    try:
        paths = sorted(directory().iterdir())
    except OSError:
        return []
    return [
        p for p in paths if (_ENTRY.fullmatch(p.name) or _DRAFT.fullmatch(p.name)) and p.is_file()
    ]


def clear() -> list[Path]:
    """Remove every entry, and nothing else. Return those removed."""
    found = entries()
    try:
        for path in found:
            path.unlink(missing_ok=True)
    except OSError as error:
        raise FracgenError(f"cannot clear {directory()}: {error.strerror}") from None
    return found


def _hash(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:32]


def _trusted() -> Path | None:
    """The cache's folder, unless someone else could have put code in it."""
    try:
        folder = directory()
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        status = folder.stat()
    except FracgenError:
        _report_once("there is no home folder for the cache")
        return None
    except OSError as error:
        _report_once(f"the cache {folder} cannot be made ({error.strerror})")
        return None
    group_is_shared = status.st_mode & stat.S_IWGRP and status.st_gid != os.getegid()
    if status.st_uid not in (os.geteuid(), 0) or status.st_mode & stat.S_IWOTH or group_is_shared:
        _report_once(f"the cache {folder} is open to other users, who could plant code there")
        return None
    return folder


def _find(folder: Path, prefix: str) -> Path | None:
    for path in sorted(folder.glob(f"{prefix}*")):
        with suppress(OSError):
            owned = path.stat().st_uid in (os.geteuid(), 0)
            if owned and path.is_file() and path.stem.endswith(_hash(path.read_bytes())):
                return path
    return None


def _store(folder: Path, name: str, content: bytes) -> Path:
    handle, draft = tempfile.mkstemp(".partial", "fracgen-draft-", folder)  # for the owner only
    try:
        with os.fdopen(handle, "wb") as file:
            file.write(content)
        os.replace(draft, folder / name)
    finally:
        Path(draft).unlink(missing_ok=True)
    return folder / name


@cache
def _report_once(problem: str) -> None:
    warn(
        f"{problem}, so new kernels last for this process only; "
        "set FRACGEN_CACHE_DIR to a folder of your own"
    )


@cache
def _fallback(process: int) -> Path:
    folder = Path(tempfile.mkdtemp(prefix="fracgen-"))

    def remove() -> None:
        if os.getpid() == process:  # a forked child must leave its parent's folder alone
            shutil.rmtree(folder, ignore_errors=True)

    atexit.register(remove)
    return folder
