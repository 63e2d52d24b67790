"""`fracgen derive`, `generate`, `list` and `cache`: the generator and its products."""

import argparse
import sys
from pathlib import Path
from typing import Any

from fracgen.cli import options as shared
from fracgen.codegen.driver import SHIPPED, descriptions, find_source
from fracgen.codegen.errors import InputError
from fracgen.kernels import cache, export
from fracgen.kernels.loading import GENERATED
from fracgen.public.loading import load


def register(commands: Any) -> None:
    parser = shared.add_command(
        commands, "derive", derive, "show the derived tables", "sg3", "mine.toml --format latex"
    )
    shared.add_fractal(parser)
    shared.add_output(parser, "text", "json", "latex")

    summary = "write kernels, or check that they are current"
    parser = shared.add_command(
        commands, "generate", generate, summary, "mine.toml -o kernels", "--check"
    )
    parser.add_argument(
        "specs",
        nargs="*",
        metavar="SPEC",
        help="built-ins or spec files (default: the shipped ones)",
    )
    parser.add_argument(
        "-o", "--output", type=Path, metavar="DIR", help="the folder (default: generated/)"
    )
    parser.add_argument(
        "--check", action="store_true", help="write nothing; fail if a file is stale"
    )

    shared.add_command(commands, "list", list_builtins, "list the built-in fractals", "")

    parser = shared.add_command(
        commands, "cache", show_cache, "show or clear the kernel cache", "", "--clear"
    )
    parser.add_argument("--clear", action="store_true", help="remove fracgen's own files from it")


def derive(options: argparse.Namespace) -> None:
    shared.write_output(format(load(options.fractal).tables, options.format), options.output)


def generate(options: argparse.Namespace) -> int:
    if options.specs and options.output is None:
        raise InputError("say where the kernels go, with -o DIR")
    in_checkout = Path("generated/__init__.py").exists() and Path("codegen/driver.py").exists()
    folder = options.output or (Path("generated") if in_checkout else GENERATED)
    files = export.kernel_files([find_source(name)[0] for name in options.specs or SHIPPED], folder)
    if not options.check:
        export.write_files(files)
        print(*files, sep="\n")
        if folder / "setup.py" in files:
            print(
                f"To compile, run in {folder}: python setup.py build_ext --inplace", file=sys.stderr
            )
        return 0
    problems = [f"{path} is stale; run `fracgen generate`" for path in export.stale_files(files)]
    if not options.specs:
        problems += [
            f"{path} has no spec; delete it" for path in sorted({*folder.glob("*.pyx")} - {*files})
        ]
    print(*problems or [f"{folder} is current"], sep="\n", file=sys.stderr)
    return int(bool(problems))


def list_builtins(options: argparse.Namespace) -> None:
    for name, description in sorted(descriptions().items()):
        print(f"{name:16}{description}{' Shipped compiled.' * (name in SHIPPED)}")


def show_cache(options: argparse.Namespace) -> None:
    if options.clear:
        print(f"Removed {cache.clear()} files from {cache.directory()}")
        return
    entries = cache.entries()
    print(cache.directory())
    for kind in ("tables", "kernel", "formula"):
        sizes = [
            path.stat().st_size for path in entries if path.name.startswith(f"fracgen-{kind}-")
        ]
        print(f"{kind:8}{len(sizes):6} files {sum(sizes) / 1e6:8.2f} MB")
