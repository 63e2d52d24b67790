"""Parse the command line, run a command, and turn errors into messages."""

import argparse
import io
import os
import sys
import warnings
from collections.abc import Sequence

import fracgen
from fracgen.cli import integrate, kernels, plot, rule
from fracgen.codegen.errors import ExecutorError, FracgenError


def parse(words: list[str]) -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        prog="fracgen",
        description="Numerical integration on fractals, from generated kernels.",
        epilog="Results go to standard output. The exit status is 1 for an integral that did not "
        "converge or for stale kernels, 2 for bad input, and 3 for a cluster that failed. "
        "See also: fracgen COMMAND --help",
    )
    parser.add_argument("--version", action="version", version=f"fracgen {fracgen.__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for module in (integrate, rule, kernels, plot):
        module.register(commands)
    if not words or words[0] not in commands.choices:
        return parser.parse_args(words or ["--help"])
    # Only a parser without subcommands lets a formula stand after an option.
    return commands.choices[words[0]].parse_intermixed_args(list(map(_shielded, words[1:])))


def _shielded(word: str) -> str:
    """With a space in front, argparse does not take a formula such as -x**2 for an option."""
    is_option = word == "-h" or word.startswith(("--", "-o"))
    return f" {word}" if word.startswith("-") and not is_option else word


def _show_warning(message: object, *details: object, **named: object) -> None:
    print(f"fracgen: warning: {message}", file=sys.stderr)


def main(arguments: Sequence[str] | None = None) -> int:
    options = parse(list(sys.argv[1:] if arguments is None else arguments))
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a spec's name may be in any script
    sys.set_int_max_str_digits(1_000_000)  # exact weights of deep points are long
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("default", fracgen.FracgenWarning)
            warnings.showwarning = _show_warning
            status: int = options.run(options) or 0
        sys.stdout.flush()
    except FracgenError as error:
        print(f"fracgen: error: {error}", file=sys.stderr)
        return 3 if isinstance(error, ExecutorError) else 2
    except MemoryError:
        print("fracgen: error: out of memory; choose a lower level", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print("fracgen: interrupted", file=sys.stderr)
        return 130
    except BrokenPipeError:  # the reader, such as `head`, has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    return status
