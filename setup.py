"""Compile the kernels in generated/. Everything else is declared in pyproject.toml."""

import os
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup

# No -march flag: a wheel must run on any CPU, so the kernels choose AVX2 at run time.
# The last two undo any fast-math in CC or CFLAGS.
flags = ["-O3", "-g0", "-fno-fast-math", "-fno-unsafe-math-optimizations"]
options = {"extra_compile_args": flags, "extra_link_args": flags}
kernels = [
    Extension(f"fracgen.generated.{path.stem}", [str(path)], **options)
    for path in sorted(Path("generated").glob("*.pyx"))
]
setup(
    ext_modules=cythonize(kernels, build_dir="build/cython"),
    options={"build_ext": {"parallel": os.cpu_count()}},
)
