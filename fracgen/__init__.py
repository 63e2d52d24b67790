"""Numerical integration on fractals, from generated kernels.

The names in `__all__`, and those of `fracgen.plot`, are the public interface.

Examples
--------
>>> import fracgen
>>> fracgen.load("sg").integrate("x**2 + y**2", exact=True).value
4/9
"""

import os as _os
from importlib import import_module as _import_module
from types import ModuleType as _Module

__version__ = "0.1.0"

# Installed, codegen/, templates/ and generated/ lie inside this package. In a checkout they
# lie beside it, and Python started there finds this copy first.
if not _os.path.isdir(_os.path.join(__path__[0], "codegen")):
    __path__.append(_os.path.dirname(__path__[0]))

from fracgen.codegen.errors import FracgenError, FracgenWarning
from fracgen.public.cells import Cells
from fracgen.public.fractal import Fractal
from fracgen.public.loading import define, load
from fracgen.public.measure import Measure
from fracgen.public.product import Product, product
from fracgen.public.rule import Rule
from fracgen.public.spline import Spline
from fracgen.public.tools import builtins, cache_files, generate
from fracgen.results import Enclosure, Estimate, Result

__all__ = [
    "Cells",
    "Enclosure",
    "Estimate",
    "FracgenError",
    "FracgenWarning",
    "Fractal",
    "Measure",
    "Product",
    "Result",
    "Rule",
    "Spline",
    "__version__",
    "builtins",
    "cache_files",
    "define",
    "generate",
    "load",
    "product",
]


def __getattr__(name: str) -> _Module:
    if name == "plot":  # imported on demand, since Matplotlib is optional and slow to load
        return _import_module("fracgen.plot")
    raise AttributeError(f"module 'fracgen' has no attribute {name!r}")
