"""`fracgen integrate`: a formula, or measured samples."""

import argparse
import json
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from fracgen.cli import options as shared
from fracgen.cli.rule import discrepancies, discrepancy_lines
from fracgen.cli.samples import Samples, read_samples
from fracgen.codegen.errors import FracgenError, InputError
from fracgen.fractal import Fractal
from fracgen.loading import load
from fracgen.measures import Measure
from fracgen.progress import on_a_terminal
from fracgen.results import Result
from fracgen.rules.choice import choose_nodes
from fracgen.rules.rule import Rule

_CONNECT_SECONDS = 10
_WORKER_SECONDS = 60
_SAVED_DIGITS = 1e-6  # a spreadsheet may keep no more of a file's own weights and coordinates
_FORMULA_ONLY = (
    "formulas",
    "level",
    "method",
    "degree",
    "rtol",
    "atol",
    "max_nfev",
    "param",
    "scheduler",
)


def register(commands: Any) -> None:
    parser = shared.add_command(
        commands,
        "integrate",
        run,
        "integrate a formula, or values measured at vertices",
        'sg "exp(x + 2*y)" --rtol 1e-12',
        'sg "h0*h1" --level 14 --measure kusuoka --json',
        'sg "x^2" --exact',
        "sg --samples data.csv",
    )
    shared.add_fractal(parser)
    add = parser.add_argument
    add(
        "formulas", nargs="*", metavar="formula", help="in x, y, z (or x0, x1, ...) and h0, h1, ..."
    )
    add("--level", type=int, help="use the rule of this level (default: work to a tolerance)")
    shared.add_method(parser)
    add("--rtol", type=float, help="relative tolerance (default: 1e-8)")
    add("--atol", type=float, help="absolute tolerance")
    add("--max-nfev", type=float, metavar="N", help="the most evaluations to spend (default: 5e7)")
    add(
        "--exact", action="store_true", help="exact arithmetic: for polynomials, levels and samples"
    )
    shared.add_measure(parser)
    add("--param", action="append", metavar="NAME=VALUE", help="a value for a name in the formula")
    add("--samples", type=Path, metavar="CSV", help="addresses or coordinates, with values")
    add("--column", metavar="NAME", help="the column of values, if the file has several")
    add("--decimal", choices=("point", "comma"), help="the file's decimal mark, if it is ambiguous")
    add(
        "--weights",
        choices=("natural", "uniform"),
        help="for samples (default: the file's, else natural)",
    )
    add("--workers", type=int, metavar="N", help="threads (default: every core)")
    add("--scheduler", metavar="ADDRESS", help="share the work out through this Dask scheduler")
    add(
        "--progress",
        action=argparse.BooleanOptionalAction,
        help="show a bar (default: on a terminal)",
    )
    add("--json", action="store_true", help="print value, error, nfev and converged as JSON")


def run(options: argparse.Namespace) -> int:
    fractal = load(options.fractal)
    measure = shared.chosen_measure(fractal, options)
    others = _FORMULA_ONLY if options.samples else ("column", "decimal", "weights")
    for name in others:
        if getattr(options, name) not in (None, []):
            option = "a formula" if name == "formulas" else f"--{name.replace('_', '-')}"
            raise InputError(
                f"{option} {'does not go with' if options.samples else 'needs'} --samples"
            )
    if options.samples:
        result, facts = _integrate_samples(fractal, measure, options)
    else:
        result, facts = _integrate_formulas(fractal, measure, options), {}
    if options.json:
        print(
            json.dumps(
                {key: shared.plain(value) for key, value in {**asdict(result), **facts}.items()}
            )
        )
    else:
        print(*np.ravel(result.value).tolist(), *discrepancy_lines(facts), sep="\n")
        details = (f"{name}: {fact}" for name, fact in result._facts().items() if name != "value")
        print(", ".join(details), file=sys.stderr)
    return int(result.converged is False)


def _integrate_formulas(fractal: Fractal, measure: Measure, options: argparse.Namespace) -> Result:
    if not options.formulas:
        raise InputError(
            f'give a formula, as in: fracgen integrate {options.fractal} "x**2", or --samples'
        )
    names = ("level", "method", "degree", "rtol", "atol", "max_nfev", "exact", "workers")
    with _cluster(options.scheduler) as client:
        return fractal.integrate(
            options.formulas if len(options.formulas) > 1 else options.formulas[0],
            measure=measure,
            params=shared.chosen_parameters(options.param or [], options.exact),
            executor=client,
            progress=on_a_terminal() if options.progress is None else options.progress,
            **{name: getattr(options, name) for name in names},
        )


@contextmanager
def _cluster(address: str | None) -> Iterator[Any]:
    if address is None:
        yield None
        return
    try:
        import distributed
    except ImportError:
        raise FracgenError(
            '--scheduler needs Dask: in the fracgen folder, run pip install ".[cluster]"'
        ) from None
    try:
        client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"no Dask scheduler answers at {address}; start one with `dask scheduler` ({error})"
        ) from None
    with client:
        try:
            client.wait_for_workers(1, timeout=_WORKER_SECONDS)
        except TimeoutError:
            raise InputError(
                f"the scheduler has no workers; start some with `dask worker {address}`"
            ) from None
        yield client


def _integrate_samples(
    fractal: Fractal, measure: Measure, options: argparse.Namespace
) -> tuple[Result, dict[str, Any]]:
    samples = read_samples(
        options.samples, fractal.dim, options.column, options.decimal, options.weights is None
    )
    try:
        if samples.points is None:
            return Result(_plain_sum(samples, measure, options.exact), len(samples.values)), {}
        rule = _rule_for(samples, measure, options)
        values = samples.values if options.exact else np.array(samples.values, dtype=float)
        return Result(rule.integrate(values), len(values)), discrepancies(rule)
    except InputError as error:
        raise InputError(f"{options.samples}: {error}") from None


def _rule_for(samples: Samples, measure: Measure, options: argparse.Namespace) -> Rule:
    def with_weights(weights: Any) -> Rule:
        nodes = choose_nodes(
            measure,
            points=samples.points,
            weights=weights,
            exact=options.exact,
            label=samples.label,
        )
        return Rule(measure, nodes)

    rule = with_weights(options.weights or "natural")
    if samples.coordinates is not None:
        nodes = rule.nodes.astype(float)
        gaps = np.abs(nodes - samples.coordinates).max(axis=1)
        for index in np.flatnonzero(gaps > 0.01 * np.abs(measure._kernel.tables.vertices).max())[
            :1
        ]:
            raise InputError(
                f"{samples.label(index)}: {samples.points[index]} lies at {nodes[index].tolist()}, "
                "not at the coordinates given; is the file for this fractal?"
            )
    if samples.weights is None:
        return rule
    saved, natural = np.array(samples.weights, dtype=float), rule.weights.astype(float)
    if np.abs(saved - natural).sum() <= _SAVED_DIGITS * np.abs(natural).sum():
        return rule
    try:
        return with_weights(samples.weights if options.exact else saved)
    except InputError as error:
        raise InputError(
            f"{error}; give the rule's --measure, or --weights natural to ignore them"
        ) from None


def _plain_sum(samples: Samples, measure: Measure, exact: bool) -> Any:
    """The sum for a saved rule whose nodes are no vertices, and so have no addresses."""
    assert samples.weights is not None
    weights = np.array(samples.weights, dtype=float)
    if abs(weights.sum() - measure.mass) > _SAVED_DIGITS * np.abs(weights).sum():
        raise InputError(
            f"the weights sum to {weights.sum()}, not to the measure's mass, {measure.mass}; "
            "restore any missing rows, or give the rule's --measure"
        )
    if exact:
        from fracgen.quadrature.exact import weighted_sum
        from fracgen.rules.values import read_values

        return weighted_sum(
            *(read_values(row, len(weights), True) for row in (samples.weights, samples.values))
        )
    return float(weights @ np.array(samples.values, dtype=float))
