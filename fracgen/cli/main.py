"""Parse the command line, run a command, and turn errors into messages."""

import argparse
import os
import sys
import warnings
from collections.abc import Sequence

import fracgen
from fracgen.cli import integrate, kernels, plot, rule
from fracgen.codegen.errors import FracgenError


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="fracgen",
        description="Numerical integration on fractals, from generated kernels.",
        epilog="Results go to standard output. The exit status is 1 for an integral that did not "
        "converge or for stale kernels, and 2 for bad input. See also: fracgen COMMAND --help",
    )
    parser.add_argument("--version", action="version", version=f"fracgen {fracgen.__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for module in (integrate, rule, kernels, plot):
        module.register(commands)
    return parser


def main(arguments: Sequence[str] | None = None) -> int:
    words = list(sys.argv[1:] if arguments is None else arguments)
    # With a space in front, argparse does not take a formula such as -x**2 for an option.
    words = [
        f" {w}" if w[:1] == "-" and w[:2] not in ("--", "-o") and w != "-h" else w for w in words
    ]
    options = build_parser().parse_args(words or ["--help"])
    sys.set_int_max_str_digits(1_000_000)  # exact weights of deep points are long
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("default", fracgen.FracgenWarning)
            warnings.showwarning = lambda message, *_, **__: print(
                f"fracgen: warning: {message}", file=sys.stderr
            )
            status: int = options.run(options) or 0
        sys.stdout.flush()
    except FracgenError as error:
        print(f"fracgen: error: {error}", file=sys.stderr)
        return 2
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
