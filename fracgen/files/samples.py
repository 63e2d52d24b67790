"""`fracgen integrate --samples`: the integral of values measured at vertices."""

import argparse
from typing import Any

import numpy as np

from fracgen.cli.rule import discrepancies
from fracgen.codegen.errors import InputError
from fracgen.files.columns import Samples, read_samples
from fracgen.fractal import Fractal
from fracgen.measures import Measure
from fracgen.results import Result
from fracgen.rules.choice import choose_nodes
from fracgen.rules.rule import Rule

_SAVED_DIGITS = 1e-6  # a spreadsheet may keep no more of a file's own weights


def integrate_samples(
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
        extent = np.abs(measure._kernel.tables.vertices).max()
        for index in np.flatnonzero(gaps > 0.01 * extent)[:1]:
            raise InputError(
                f"{samples.label(index)}: {rule.addresses[index]} lies at {nodes[index].tolist()}, "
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
