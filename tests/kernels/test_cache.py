"""The cache must never give a crash, a hang or a wrong kernel."""

import os
import pty
import shutil
import subprocess
import sys
import time

import pytest

from fracgen import FracgenWarning
from fracgen.kernels import cache

INTEGRAL = """
    import sys, fracgen
    green = fracgen.load("hedron2").rule(level=0).green(2)  # g_E needs the generated stencil
    print(round(4 * green[-1], 10), "sympy" in sys.modules)
"""
FORMULA = 'import fracgen; print(round(fracgen.load("sg").integrate("x*x*36").value, 9))'


def script_as_compiler(path, body):
    path.write_text(f"#!/bin/sh\n{body}\n")
    path.chmod(0o755)
    return path


@pytest.fixture
def folder(tmp_path, monkeypatch):
    path = tmp_path / "mon caché d'été"
    monkeypatch.setenv("FRACGEN_CACHE_DIR", str(path))
    return path


def test_eight_processes_build_one_new_kernel(folder, start_python, python, tmp_path):
    quick = script_as_compiler(tmp_path / "quick cc", 'exec cc "$@" -O0')
    processes = [start_python(INTEGRAL, CC=quick) for _ in range(8)]
    assert [process.communicate()[0].split()[:1] for process in processes] == [["0.375"]] * 8
    assert folder.stat().st_mode & 0o077 == 0
    assert python(INTEGRAL, CC=quick) == ("0.375 False\n", "")  # nothing is derived again
    for entry in folder.iterdir():
        entry.write_bytes(entry.read_bytes()[: entry.stat().st_size // 2])
    assert python(INTEGRAL, CC=quick) == ("0.375 True\n", "")


def test_a_killed_build_leaves_nothing_in_the_way(folder, start_python, python, tmp_path):
    body = (
        f'[ -e {tmp_path}/began ] && exec cc "$@"; echo junk > library.so; touch {tmp_path}/began'
    )
    stalling = script_as_compiler(tmp_path / "cc", f"{body}; sleep 3")
    process = start_python(FORMULA, CC=stalling, TMPDIR=tmp_path)
    while not (tmp_path / "began").exists():
        assert process.poll() is None
        time.sleep(0.02)
    process.kill()
    assert python(FORMULA, CC=stalling) == ("11.0\n", "")


def test_the_key_covers_the_compiler_its_flags_and_the_generator(folder, python):
    for environment in ({}, {}, {"CC": "cc -g"}):
        assert python(FORMULA, **environment)[0] == "11.0\n"
    python(f"import fracgen.kernels.cache as c; c.generator_digest = lambda: 'new'; {FORMULA}")
    assert len(cache.entries()) == 3


def test_an_edited_spec_is_derived_again(folder, tmp_path, cli):
    for ratio, mean in (("1/3", "3/4"), ("1/5", "5/8")):
        maps = (f'[[maps]]\nratio = "{ratio}"\nshift = [{shift}]\n' for shift in (0, 1))
        (tmp_path / "mine.toml").write_text("".join(maps))
        assert cli("integrate", "mine.toml", "x", "--exact").out == f"{mean}\n"
    assert len(cache.entries()) == 2


def refuse(*arguments):
    raise PermissionError(13, "Permission denied")


@pytest.mark.parametrize("fault", ["cannot be made", "open to other users", "cannot be written"])
def test_an_unusable_cache_gives_a_warning_and_the_right_file(folder, monkeypatch, fault):
    if fault == "cannot be made":
        folder.write_text("a file is in the way")
    elif fault == "open to other users":
        folder.mkdir()
        folder.chmod(0o777)
    else:  # permissions would not stop root
        store = cache._store
        monkeypatch.setattr(
            cache, "_store", lambda f, *a: (refuse if f == folder else store)(f, *a)
        )
    with pytest.warns(FracgenWarning, match=f"{fault}.*FRACGEN_CACHE_DIR"):
        path = cache.cached_file("tables", "key", lambda scratch: b"content")
    assert path.read_bytes() == b"content"
    assert path.parent != folder


@pytest.mark.parametrize(
    ("compiler", "message"), [("no-such-cc", "not a program"), ("false", "failed")]
)
def test_a_missing_or_failing_compiler_says_what_to_install(
    folder, start_python, compiler, message
):
    err = start_python(INTEGRAL, CC=compiler).communicate()[1]
    assert "cannot build the kernel of hedron2" in err
    assert message in err
    assert "apt install gcc python3-dev" in err


def test_a_long_build_shows_progress_on_a_terminal(folder):
    terminal, other_end = pty.openpty()
    command = [sys.executable, "-m", "fracgen", "integrate", "hedron2", "h0"]
    slow = script_as_compiler(folder.with_name("cc"), "sleep 1.5; exit 1")
    environment = {**os.environ, "CC": str(slow)}
    with subprocess.Popen(command, cwd=folder.parent, env=environment, stderr=other_end) as process:
        assert process.wait() == 2
    shown = os.read(terminal, 100_000)
    os.close(terminal), os.close(other_end)
    assert b"Compiling the kernel of hedron2 [00:0" in shown


def test_clearing_removes_only_fracgens_files(folder, cli):
    cache.cached_file("tables", "key", lambda scratch: b"content")
    (folder / "fracgen-notes.txt").write_text("mine")
    assert "tables       1 files" in cli("cache").out
    assert "Removed 1 files" in cli("cache", "--clear").out
    assert [path.name for path in folder.iterdir()] == ["fracgen-notes.txt"]


def test_a_kernel_built_ahead_of_time_loads_without_a_compiler(folder, cli, python, tmp_path):
    cli("generate", "hedron2", "-o", "built")
    cli("generate", "hedron2", "-o", "built", "--check")
    build = [sys.executable, "setup.py", "-q", "build_ext", "--inplace"]
    subprocess.run(build, cwd=tmp_path / "built", check=True, capture_output=True)
    shutil.move(tmp_path / "built", tmp_path / "moved")
    shutil.rmtree(folder, ignore_errors=True)
    assert python(INTEGRAL.replace("hedron2", "moved"), CC="no-such-cc") == ("0.375 False\n", "")
    (tmp_path / "moved" / "hedron2_kernel.pyx").write_text("edited")
    assert "is stale" in cli("generate", "hedron2", "-o", "moved", "--check", status=1).err


def test_generating_leaves_a_strangers_setup_alone(cli, tmp_path):
    (tmp_path / "setup.py").write_text("mine")
    assert "not written by fracgen" in cli("generate", "hedron2", "-o", ".", status=2).err
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


@pytest.mark.parametrize("compiler", ["no-such-cc", "false"])
def test_what_is_cached_runs_without_a_compiler(folder, python, compiler):
    assert python(FORMULA) == python(FORMULA, CC=compiler) == ("11.0\n", "")


@pytest.mark.parametrize(
    "body",
    [
        'exec cc -Ofast -ffinite-math-only -ffp-contract=fast "$@"',
        'case "$*" in *-lmvec*) exit 1;; esac; exec cc "$@"',
    ],
)
def test_the_compiler_never_changes_an_answer(folder, python, tmp_path, body):
    script = """
        import sys, numpy as np, fracgen
        line = fracgen.load("interval")
        ties = ["(a*x)*(a*x) - (b*x)*(b*x) == 0", "(x + 1e17) - 1e17", "exp(x) + atan(x)"]
        found = line.integrate(ties, params={"a": 0.1, "b": 0.1}, level=16).value
        print(found.round(8), sys.float_info.min / 4 > 0)
    """
    compiler = script_as_compiler(tmp_path / "cc", body)
    expected = "[1.        0.        2.1571064] True\n"
    assert python(script, CC=f"{compiler} -ffast-math") == (expected, "")


@pytest.mark.parametrize("name", ["dragon", "vicsek"])
def test_integrals_in_the_coordinates_need_no_compiler(folder, python, name):
    script = f"""
        import fracgen
        fractal, f = fracgen.load("{name}"), lambda x, y: x * x + y * y
        true = float(fractal.integrate("x*x + y*y", exact=True))
        options = {{}}, {{"degree": 2}}, {{"level": 9}}
        print([round(fractal.integrate(f, **o).value / true, 2) for o in options])
        print(fractal.sample(3).shape)
    """
    assert python(script, CC="no-such-cc") == ("[1.0, 1.0, 1.0]\n(3, 2)\n", "")
