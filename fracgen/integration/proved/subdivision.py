"""Enclose one integral: by a rule where the formula is analytic, and else by its range."""

import heapq
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import cache, lru_cache
from itertools import count

import numpy as np
from flint import acb, arb

from fracgen.codegen.errors import InputError
from fracgen.codegen.model.arithmetic import Array
from fracgen.integrands.base import Variables
from fracgen.integration.proved.cubature import MAX_DEGREE, Cubature, cubature
from fracgen.integration.proved.evaluation import Ball, Evaluator, Range
from fracgen.integration.proved.frame import Frame
from fracgen.integration.proved.numbers import BALLS, UNBOUNDED, precision
from fracgen.measures import Weighting

MAX_NODES = 20_000  # of one rule
_RANGE_COST = 8  # a run on a box counts as this many evaluations
_UNBOUNDED_CELLS = 3000  # split in one pass without a finite range
_UNIT = arb(0, 1)
# The boxes round the Bernstein ellipses of radius 2^n.
_ELLIPSES = {
    n: acb(*(arb(0, (2.0**n + sign * 0.5**n) / 2 * 1.000001) for sign in (1, -1)))
    for n in (1, 2, 3, 5, 8, 12, 20, 32)
}


@cache
def highest_degree(variables: int) -> int:
    return next(
        n for n in range(MAX_DEGREE, 0, -1) if math.comb(n + variables - 1, variables) <= MAX_NODES
    )


class Setting:
    """A frame with its rules, for some number of digits."""

    def __init__(self, weighting: Weighting, variables: Variables, digits: int) -> None:
        size = len(variables.axes) + (weighting.kernel.boundary_size - 1) * bool(
            variables.harmonics
        )
        # A higher degree would cost more in moments than it saves in cells.
        wanted = (
            min(3 * digits + 20, digits + 80)
            if size == 1
            else min(2 * digits + 8, digits // 2 + 30)
        )
        self.degrees = [min(wanted, highest_degree(size))]
        while self.degrees[0] > 2:
            self.degrees.insert(0, self.degrees[0] * 4 // 5)
        self.bits = math.ceil(digits * math.log2(10)) + 40
        self.rule_bits = self.bits + 5 * self.degrees[-1] + 64  # monomials cancel
        with precision(self.rule_bits):
            self.frame = Frame(weighting, variables)
        self.rules: dict[int, Cubature] = {}

    def rule(self, degree: int) -> Cubature:
        if degree not in self.rules:
            with precision(self.rule_bits):
                self.rules[degree] = cubature(self.frame, degree)
        return self.rules[degree]


setting_of = lru_cache(maxsize=16)(Setting)


@dataclass(eq=False)
class Cell:
    """Its ball holds its integral at every moment, so that a run may be cut short."""

    state: Array
    row: Array
    variation: arb
    ranges: dict[int, Range]
    ball: Ball
    depth: int
    children: list["Cell"] = field(default_factory=list)


def radius(ball: Ball) -> arb:
    return ball.rad() if ball.is_finite() else arb("inf")


def _log2(value: arb) -> float:
    if 1e-300 < (rough := float(value)) < 1e300:
        return math.log2(rough)
    mantissa, exponent = value.mid().man_exp() if value.is_finite() else (0, 0)
    if not mantissa:
        return -math.inf if value.is_finite() else math.inf
    return math.log2(abs(int(mantissa))) + float(min(max(exponent, -(2**60)), 2**60))


class Subdivision:
    def __init__(self, setting: Setting, formula: Evaluator, spend: Callable[[int], bool]) -> None:
        """`spend` tells whether so many evaluations may still be made, and counts them."""
        self.setting, self.frame, self.formula, self.spend = setting, setting.frame, formula, spend
        self.root = self.cell(self.frame.root, self.frame.row, 0)
        self.is_starved = False  # rounding, not the method, has kept some ball wide

    def leaves(self) -> Iterator[Cell]:
        pending = [self.root]
        while pending:
            cell = pending.pop()
            pending += cell.children
            if not cell.children:
                yield cell

    def total(self) -> Ball:
        return sum(cell.ball for cell in self.leaves())

    def place(self, cell: Cell) -> str:
        return ", ".join(
            f"{name} = {float(row[-1]):.6g}"
            for name, row in zip(self.frame.names, cell.state, strict=True)
        )

    def box(self, state: Array, side: Ball) -> dict[str, Ball]:
        """The variables' ranges, if each ξ ranges over a box that is symmetric about 0."""
        rows = zip(self.frame.names, state.tolist(), strict=True)
        return {name: sum(map(abs, row[:-1])) * side + row[-1] for name, row in rows}

    def cell(self, state: Array, row: Array, depth: int) -> Cell:
        ranges = self.formula.ranges(self.box(state, _UNIT))
        values, variation = (
            ranges[self.formula.output],
            np.abs(row).dot(self.frame.variations).upper(),
        )
        cell = Cell(state, row, variation, ranges, UNBOUNDED, depth)
        if values is None:
            raise InputError(f"the integrand is NaN near {self.place(cell)}; check its domain")
        if variation.is_zero() or not values.is_finite():
            cell.ball = type(values)(0) if variation.is_zero() else values
        else:
            mass = row @ self.frame.recurrence.masses
            cell.ball = values.mid() * mass + (values - values.mid()) * variation
        return cell

    def split(self, cell: Cell) -> None:
        states, rows = cell.state @ self.frame.steps, cell.row @ self.frame.recurrence.matrices
        cell.children = [self.cell(s, r, cell.depth + 1) for s, r in zip(states, rows, strict=True)]

    def refine(self, goal: arb, relative: arb) -> bool:
        """Try to bring the total radius below the goal. Return False if the budget ends first.

        No cell is asked for more than `relative` times the size of its own ball.
        """
        order, unbounded = count(), 0
        heap = [(-_log2(radius(cell.ball)), next(order), cell) for cell in self.leaves()]
        heapq.heapify(heap)
        limit, floor = _log2(goal) - 1, -math.inf
        while heap and -heap[0][0] + math.log2(len(heap)) > max(limit, floor):
            cell = heapq.heappop(heap)[2]
            share = (cell.variation / self.root.variation).max(2.0**-9)
            if cell.ball.is_finite():
                if self.by_rule(
                    cell, (goal * share / 8).max(relative * cell.ball.abs_lower()).mid()
                ):
                    floor = max(floor, _log2(relative * cell.ball.abs_lower()))
                    continue
            elif (unbounded := unbounded + 1) > _UNBOUNDED_CELLS:
                return True
            if self.is_too_small(cell):
                if not cell.ball.is_finite():
                    return True
                self.is_starved = True
                continue
            if not self.spend(_RANGE_COST * len(self.frame.maps)):
                return False
            self.split(cell)
            for child in cell.children:
                if not radius(child.ball).is_zero():
                    # Among unbounded cells the deepest goes first, to find a true pole soon.
                    turn = next(order) * (1 if child.ball.is_finite() else -1)
                    heapq.heappush(heap, (-_log2(radius(child.ball)), turn, child))
        return True

    def is_too_small(self, cell: Cell) -> bool:
        def width(state: Array) -> float:
            return _log2(np.abs(state[:, :-1]).sum())

        return (
            cell.depth > 30 and width(cell.state) < width(self.root.state) - self.setting.bits + 8
        )

    def by_rule(self, cell: Cell, tolerance: arb) -> bool:
        """Apply the rule of least degree that is sure to meet the tolerance, if there is one."""
        size, best = self.frame.size, None
        spare = _log2(tolerance) - _log2(cell.variation) - size - 3
        least = min(
            (_log2(cell.ball.abs_lower() / cell.variation) - spare) / self.setting.degrees[-1], 32
        )
        for exponent, side in (item for item in _ELLIPSES.items() if item[0] >= least):
            bound = (
                self.formula.bound(self.box(cell.state, side), cell.ranges)
                if self.spend(_RANGE_COST)
                else None
            )
            if bound is None:
                break
            needed = (_log2(bound) - spare - size * math.log2(1 - 0.5**exponent)) / exponent
            is_last = best is not None and needed > 0.85 * best[0]
            best = min(best or (needed, exponent, bound), (needed, exponent, bound))
            if is_last:
                break
        if best is None:
            return False
        needed, exponent, bound = best
        degree = next(
            (
                n
                for n in self.setting.degrees
                if n - math.log2(math.comb(n + size - 1, n)) / exponent >= needed
            ),
            0,
        )
        if not degree or not self.spend(math.comb(degree + size - 1, size)):
            return False
        rule, rho = self.setting.rule(degree), arb(2) ** exponent
        nodes = dict(zip(self.frame.names, BALLS.product(cell.state, rule.nodes), strict=True))
        values = np.empty(len(rule.weights), object)
        values[:] = self.formula.values(nodes, cell.ranges)
        found = values.dot(rule.weights).dot(cell.row)
        tail = (
            bound * math.comb(degree + size - 1, degree) * (2 / (1 - 1 / rho)) ** size / rho**degree
        )
        error = arb(0, (tail * (np.abs(cell.row) @ rule.norms)).abs_upper())
        if not found.is_finite():
            return False
        self.is_starved |= bool(radius(found) > tolerance)
        found += acb(error, error) if isinstance(found, acb) else error
        if radius(found) < radius(cell.ball):
            cell.ball = found
        return True
