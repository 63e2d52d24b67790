"""Imports run one way, and the public surface is deliberate."""

import ast
from pathlib import Path

import fracgen

ROOT = Path(__file__).parents[1]
# Each may import only itself and those before it.
LAYERS = [
    *("templates", "generated", "codegen", "arguments", "errstate", "results", "running"),
    *("kernels", "measures", "cells", "integrands", "splines", "rules", "integration", "files"),
    *("public", "plot", "cli", "__main__"),
]


def imported_layers(path):
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.ImportFrom) and node.module.startswith("fracgen"):
            yield from (f"{node.module}.{alias.name}".split(".")[1] for alias in node.names)


def test_imports_run_one_way():
    files = dict.fromkeys(ROOT.glob("codegen/**/*.py"), "codegen")
    files |= {p: p.relative_to(ROOT / "fracgen").parts[0] for p in ROOT.glob("fracgen/**/*.py")}
    del files[ROOT / "fracgen/__init__.py"]
    backwards = [
        (path, layer)
        for path, own in files.items()
        for layer in imported_layers(path)
        if LAYERS.index(layer) > LAYERS.index(own.removesuffix(".py"))
    ]
    assert len(files) > 50
    assert backwards == []


def test_every_public_name_is_in_the_reference():
    reference = (ROOT / "docs/api.md").read_text("utf-8")
    classes = [fracgen.Fractal, fracgen.Measure, fracgen.Rule, fracgen.Spline, fracgen.Result]
    classes += [fracgen.Enclosure, fracgen.Estimate, type(fracgen.load("sg").tables)]
    names = [*fracgen.__all__, *fracgen.plot.__all__]
    names += [name for kind in classes for name in vars(kind) if not name.startswith("_")]
    assert [name for name in names if f"`{name}" not in reference] == []
