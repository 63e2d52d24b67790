"""Integrate to a tolerance, splitting the cells whose estimated errors matter most."""

from collections.abc import Callable
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from fracgen.arguments import real_number, whole_number
from fracgen.codegen.errors import InputError, warn
from fracgen.codegen.model.arithmetic import EPSILON, Array
from fracgen.integrands.base import BATCH, Integrand, Variables, require_one_shape
from fracgen.integration.assessment import Batch, Cells, assess, glance, lay_out
from fracgen.integration.singularities import extrapolate
from fracgen.measures import Weighting
from fracgen.results import Result
from fracgen.rules.cell_rule import CellRule, cell_rule
from fracgen.running.progress import progress_bar
from fracgen.running.schedule import Schedule, run

DEFAULT_RTOL = 1e-8
DEFAULT_MAX_NFEV = 50_000_000
MAX_STORED = 2**25  # cells times integrands

_FIRST_LOOK = 2000  # evaluations spread evenly before any estimate is trusted
_ROUND = 2**20  # values per round
_SUSPECT_SHARE = 1e-3  # a rough cell with more of the mass is split, however small its error
_ROUNDING = 16 * EPSILON  # of the sum, relative to the integral of |f|
_LONE_MARGIN = 7  # extra shares of the worst rough error; tuned on the honesty tests
_SINGULAR_SIZE = 1e-9  # an infinity in a smaller cell is a singular point, not a fault


class Tolerance(NamedTuple):
    rtol: float
    atol: float | None
    max_nfev: int

    def allowed(self, values: Array, errors: Array, magnitudes: Array) -> Array:
        relative = self.rtol * np.abs(values)
        if self.atol is not None:
            return np.asarray(np.maximum(relative, self.atol))
        # An integral that cancels to zero has no relative error, so ∫|f| is the yardstick.
        cancels = np.abs(values) <= errors + 64 * _ROUNDING * magnitudes
        floor = 4 * _ROUNDING * magnitudes * (np.abs(values) < magnitudes / 8)
        return np.maximum(np.where(cancels, self.rtol * magnitudes, relative), floor)


def make_tolerance(rtol: object, atol: object, max_nfev: object) -> Tolerance:
    if isinstance(max_nfev, float) and max_nfev.is_integer():  # such as 1e6
        max_nfev = int(max_nfev)
    return Tolerance(
        DEFAULT_RTOL if rtol is None else real_number(rtol, "rtol"),
        None if atol is None else real_number(atol, "atol"),
        DEFAULT_MAX_NFEV if max_nfev is None else whole_number(max_nfev, "max_nfev", 2, 10**18),
    )


@lru_cache(maxsize=128)
def _first_look(weighting: Weighting, variables: Variables, budget: int) -> tuple[CellRule, Batch]:
    kernel = weighting.kernel
    rule = cell_rule(kernel, weighting.recurrence, variables, budget)
    depth = 0
    while rule.features.shape[1] * kernel.map_count ** (depth + 1) <= budget:
        depth += 1
    root = np.concatenate([variables.root(kernel), weighting.row])
    states = kernel.descend(variables.layout(weighting.recurrence), root[None], (depth,))
    return rule, lay_out(weighting, variables, rule, states)


def integrate_adaptively(
    weighting: Weighting, integrand: Integrand, tolerance: Tolerance, schedule: Schedule
) -> Result:
    with progress_bar(schedule.progress, None) as advance:
        result, obstacle = integrand.run(
            lambda f: _Refinement(weighting, f, tolerance, schedule, advance).run()
        )
    if not result.converged:
        error = np.max(np.array(result.error))
        warn(f"the integral did not converge (estimated error {error:.1e}): {obstacle}")
    return result


def _evaluate(integrand: Integrand, points: Array, halt: bytearray) -> Array:
    return integrand.evaluate(points)


class _Refinement:
    def __init__(
        self,
        weighting: Weighting,
        integrand: Integrand,
        tolerance: Tolerance,
        schedule: Schedule,
        advance: Callable[[int], object],
    ) -> None:
        self.weighting, self.integrand, self.tolerance = weighting, integrand, tolerance
        self.schedule, self.advance = schedule, advance
        self.nfev = 0
        self.shapes: set[tuple[int, ...]] = set()
        self.is_flat = not integrand.is_constant  # some integrand has shown only one value
        budget = min(_FIRST_LOOK, tolerance.max_nfev)
        self.rule, self.first = _first_look(weighting, integrand.variables, budget)

    def run(self) -> tuple[Result, str]:
        """The result, and what stands in the way if it has not converged."""
        first, values = self.first, self.evaluate(self.first)
        if self.shapes == {()} and (figures := glance(self.rule, first, values[0])):
            value, magnitude, error = figures
            error += _ROUNDING * magnitude
            if error <= max(self.tolerance.rtol * abs(value), self.tolerance.atol or 0):
                return Result(value, self.nfev, error, True), ""
        points = first.points.reshape(len(first.points), -1)
        self.integrand.variables.reject_non_finite(points, values)
        self.cells = self.assess(first, values)
        return self.refine()

    def refine(self) -> tuple[Result, str]:
        suspect_mass = _SUSPECT_SHARE * self.first.masses.sum()
        cost = self.weighting.kernel.map_count * self.rule.features.shape[1]
        while True:
            cells = self.cells
            values, magnitudes = cells.integrals.sum(axis=1), cells.magnitudes.sum(axis=1)
            by_cell = _cautious_errors(cells)
            errors = by_cell.sum(axis=1) + _ROUNDING * magnitudes
            if not np.isfinite(errors).all():
                raise InputError("the integral overflows; scale the integrand down")
            allowed = self.tolerance.allowed(values, errors, magnitudes)
            converged = bool((errors <= allowed).all())
            # Nothing but one value so far may mean that a narrow peak has been missed.
            doubted = cells.rough | self.is_flat
            wanted = np.flatnonzero(doubted & (cells.masses > suspect_mass))
            if not converged:
                worst = _worst(by_cell * ~cells.final, errors, allowed)
                wanted = np.concatenate([worst, np.setdiff1d(wanted, worst)])
            affordable = (self.tolerance.max_nfev - self.nfev) // cost
            if not wanted.size or not affordable or cells.errors.size > MAX_STORED:
                break
            self.split(wanted[: min(affordable, max(_ROUND // cost // len(values), 1))])
        (shape,) = self.shapes
        value, error = (a.reshape(shape) if shape else a[0].item() for a in (values, errors))
        obstacle = self.obstacle(bool(wanted.size), affordable)
        return Result(value, self.nfev, error, converged), obstacle

    def obstacle(self, could_go_on: bool, affordable: int) -> str:
        if could_go_on and not affordable:
            return f"max_nfev = {self.tolerance.max_nfev:,} was reached. Raise it, or loosen rtol"
        if could_go_on:
            return "the limit on stored cells was reached. Pass fewer integrands, or loosen rtol"
        return "floats can resolve no more. Loosen rtol or atol, or check whether it diverges"

    def split(self, parents: Array) -> None:
        weighting, variables, cells = self.weighting, self.integrand.variables, self.cells
        states = weighting.kernel.descend(
            variables.layout(weighting.recurrence), cells.states.T[parents], (1,)
        )
        batch = lay_out(weighting, variables, self.rule, states)
        values = self.evaluate(batch)
        broken = ~np.isfinite(values).all(axis=(0, 2))
        if broken.any():
            extents = np.ptp(batch.points, axis=2).max(axis=0)
            scale = np.abs(self.rule.features[variables.feature_rows(weighting.kernel)]).max()
            faulty = broken & (extents > _SINGULAR_SIZE * scale)
            if faulty.any():
                points = batch.points[:, faulty].reshape(len(batch.points), -1)
                self.integrand.variables.reject_non_finite(points, values[:, faulty])
            # A node has met a singular point: the parent's integral and error stand.
            stuck = broken.reshape(len(parents), -1).any(axis=1)
            cells.final[parents[stuck]], cells.masses[parents[stuck]] = True, 0
            sound = np.repeat(~stuck, weighting.kernel.map_count)
            children = self.assess(batch, np.where(sound[:, None], values, 0)).take(sound)
            parents = parents[~stuck]
        else:
            children = self.assess(batch, values)
        kept = np.ones(len(cells.final), dtype=bool)
        kept[parents] = False
        self.cells = cells.take(kept).joined(extrapolate(cells.take(parents), children))

    def assess(self, batch: Batch, values: Array) -> Cells:
        self.is_flat = self.is_flat and bool((values == values[:, :1, :1]).all(axis=(1, 2)).any())
        with np.errstate(over="ignore", invalid="ignore", under="ignore"):
            return assess(self.rule, batch, values)

    def evaluate(self, batch: Batch) -> Array:
        """The values, with the axes (integrand, cell, node)."""
        points = batch.points.reshape(len(batch.points), -1)
        size, task = points.shape[1], partial(_evaluate, self.integrand)
        if size <= BATCH and self.schedule.cluster is None:
            values = task(points, bytearray(1))
            self.advance(size)
        else:
            pieces = [points[:, start : start + BATCH] for start in range(0, size, BATCH)]
            sizes, thread_safe = [piece.shape[1] for piece in pieces], self.integrand.thread_safe
            parts = run(task, pieces, sizes, self.schedule, thread_safe, self.advance)
            require_one_shape({part.shape[:-1] for part in parts})
            values = np.concatenate(parts, axis=-1)
        self.nfev += size
        self.shapes.add(values.shape[:-1])
        require_one_shape(self.shapes)
        return values.reshape(-1, *batch.points.shape[1:])


def _cautious_errors(cells: Cells) -> Array:
    """Many rough cells' errors partly cancel. A lone one, as at a singular point, may be larger."""
    doubted = cells.errors * cells.rough
    errors, rows, worst = cells.errors.copy(), np.arange(len(doubted)), doubted.argmax(axis=1)
    errors[rows, worst] += _LONE_MARGIN * doubted[rows, worst]
    return errors


def _worst(open_errors: Array, errors: Array, allowed: Array) -> Array:
    """The fewest cells, worst first, without whose errors the tolerance would be met."""
    fixed = errors - open_errors.sum(axis=1)
    # Where the tolerance is out of reach, stop once the open cells hardly add to the error.
    targets = np.where(fixed < allowed, np.maximum(allowed - fixed, fixed / 64) * 0.8, fixed / 4)
    unmet = errors > allowed
    scores = (open_errors[unmet] / (targets[unmet, None] + 1e-300)).max(axis=0)
    order = np.argsort(scores, kind="stable")
    return order[np.searchsorted(np.cumsum(scores[order]), 1.0, "right") :][::-1]
