"""Sum a kernel over pairs of cells, improving the pairs whose errors matter most."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from fracgen.codegen.errors import InputError
from fracgen.codegen.model.arithmetic import EPSILON, Array
from fracgen.codegen.model.geometry import Geometry
from fracgen.integrands.base import require_one_shape
from fracgen.integration.pairs.far import NULLS, PairRule
from fracgen.integration.pairs.kernel import PairKernel
from fracgen.integration.pairs.near import NearRules
from fracgen.integration.pairs.setting import Setting, groups_of
from fracgen.integration.pairs.types import Types, on_grid, relative, scales, splits_second
from fracgen.running.schedule import Schedule, run

MAX_PAIRS = 2_000_000
_PIECE = 2**15  # evaluations
_FIRST_LOOK = 6  # splits of a pair that may touch in no known way, before its estimate counts
_TOUCHING, _CRUDE, _PRODUCT, _DIFFERENCE = range(4)


class Pairs(NamedTuple):
    """Pairs of cells, along the first axis. A frame is [linear | shift] from the unit ball."""

    groups: Array  # the integral that each belongs to
    frames: Array  # (pair, side, coordinate, column)
    rows: Array
    kinds: Array  # the types, or -1
    rungs: Array
    ages: Array

    def take(self, which: Array | slice) -> "Pairs":
        return Pairs(*(field[which] for field in self))

    def joined(self, other: "Pairs") -> "Pairs":
        return Pairs(*map(np.concatenate, zip(self, other, strict=True)))

    def side(self, index: int) -> Geometry:
        return Geometry(self.frames[:, index, :, :-1], self.frames[:, index, :, -1])


class Sums(NamedTuple):
    """For each integral and output: the value and the error. Then what stood in the way."""

    values: Array
    errors: Array
    obstacle: str


def _figures(
    kernel: PairKernel, piece: tuple[PairRule, Pairs], halt: bytearray
) -> tuple[Array, Array]:
    """The values; and the estimated errors, the errors that no splitting removes, and the sizes."""
    rule, pairs = piece
    x, y = (np.moveaxis(pairs.side(k).images(nodes), 2, 0) for k, nodes in enumerate(rule[:2]))
    if rule.distances is None:
        values = kernel.evaluate(x[..., None], y[:, :, None], None)
    else:
        values = kernel.evaluate(x, y, np.outer(scales(pairs.side(0)), rule.distances))
    shape, values = values.shape[:-1], values.reshape(-1, len(pairs.rows), len(rule.probes))
    probed = (
        values.real @ rule.probes + 1j * (values.imag @ rule.probes)
        if values.dtype.kind == "c"
        else values @ rule.probes
    )
    means, stakes = np.abs(values) @ rule.envelope, np.abs(pairs.rows) @ rule.stakes
    sizes = means * stakes
    errors = np.linalg.norm(probed[..., -NULLS:] / (means[..., None] + 1e-300), axis=2) * sizes
    floors = means * (np.abs(pairs.rows) @ rule.doubts) + 4 * EPSILON * sizes
    sums = (probed[..., :-NULLS] * pairs.rows).sum(axis=2)
    return sums.T.reshape(-1, *shape), np.stack([errors.T, floors.T, sizes.T], axis=1)


class Worklist:
    def __init__(
        self,
        setting: Setting,
        kernel: PairKernel,
        near: NearRules | None,
        schedule: Schedule,
        advance: Callable[[int], object],
    ) -> None:
        self.setting, self.kernel, self.near = setting, kernel, near
        self.schedule, self.advance, self.nfev, self.shapes = (
            schedule,
            advance,
            0,
            set[tuple[int, ...]](),
        )
        self.types = (
            near.types.copy() if near else Types(setting.maps) if setting.has_types else None
        )
        self.merges = kernel.is_radial and setting.has_types

    def sizes(self, pairs: Pairs) -> Array:
        """Bounds on the radii of both cells."""
        squares = np.square(pairs.frames[..., :-1]).sum(axis=(2, 3))
        return np.sqrt(squares / (self.setting.maps.dimension if self.types else 1))

    def gaps(self, pairs: Pairs) -> Array:
        centres = pairs.frames[..., -1]
        return np.asarray(
            np.linalg.norm(centres[:, 0] - centres[:, 1], axis=1)
            / (self.sizes(pairs).sum(axis=1) + 1e-300)
        )

    def methods(self, pairs: Pairs) -> Array:
        gaps = self.gaps(pairs)
        methods = np.full(len(gaps), _PRODUCT)
        if self.merges and self.setting.has_differences:
            methods[gaps >= self.setting.clearance] = _DIFFERENCE
        if self.kernel.is_singular:
            methods[gaps < 1.001] = _CRUDE
        methods[np.isin(pairs.kinds, self.near.touching if self.near else [])] = _TOUCHING
        return methods

    def tops(self, methods: Array) -> Array:
        """The highest rung of each pair. Where differences serve, products are a stopgap."""
        products = (
            1
            if self.merges and self.setting.has_differences
            else len(self.setting.sides[0].budgets) - 1
        )
        return np.array([0, 0, products, len(self.setting.degrees) - 1])[methods]

    def _by_rule(self, pairs: Pairs) -> Iterator[tuple[Array, PairRule]]:
        methods = self.methods(pairs)
        rungs = np.minimum(pairs.rungs, self.tops(methods))
        for group in groups_of(np.where(methods == _TOUCHING, pairs.kinds, rungs), methods):
            method, first = methods[group[0]], group[0]
            if method == _DIFFERENCE and self.types:
                for part, rule in self.setting.differences(
                    self.types.relative[pairs.kinds[group]], rungs[group]
                ):
                    yield group[part], rule
            elif method == _TOUCHING and self.near:
                yield group, self.near.rule(int(pairs.kinds[first]))
            else:
                yield (
                    group,
                    self.setting.crude
                    if method == _CRUDE
                    else self.setting.product(int(rungs[first])),
                )

    def assess(self, pairs: Pairs, budget: float) -> tuple[Array, Array] | None:
        """The figures of some pairs, or None if they would cost more than the budget."""
        places, pieces = [], []
        for group, rule in self._by_rule(pairs):
            for part in np.array_split(
                group, min(len(group) * len(rule.probes) // _PIECE + 1, len(group))
            ):
                places.append(part)
                pieces.append((rule, pairs.take(part)))
        costs = [len(part.rows) * len(rule.probes) for rule, part in pieces]
        if sum(costs) > budget:
            return None
        self.nfev += sum(costs)
        shared = self.kernel.integrand.thread_safe and sum(costs) > 8 * _PIECE
        parts = run(
            partial(_figures, self.kernel), pieces, costs, self.schedule, shared, self.advance
        )
        self.shapes.update(values.shape[1:] for values, _ in parts)
        require_one_shape(self.shapes)
        order = np.argsort(np.concatenate(places))
        values, figures = (np.concatenate(column)[order] for column in zip(*parts, strict=True))
        return values.reshape(len(values), -1), figures

    def typed(self, pairs: Pairs) -> Pairs:
        """Find the types of some roots, as far as they matter."""
        if self.types:
            wanted = np.flatnonzero(self.merges | (self.gaps(pairs) < 1.001))
            pairs.kinds[wanted] = self.types.find(
                relative(pairs.side(0)[wanted], pairs.side(1)[wanted])
            )
        return self.merged(pairs)

    def merged(self, pairs: Pairs) -> Pairs:
        """A kernel of r alone has one integral for each type and scale, wherever the pair lies."""
        if not (self.merges and self.types and len(pairs.rows)):
            return pairs
        sizes = self.sizes(pairs)[:, 0]
        keys = (on_grid(np.log(sizes) / 8), pairs.kinds, pairs.groups)
        order = np.lexsort(keys)
        starts = np.flatnonzero(
            np.any([np.diff(key[order], prepend=-(2**62)) != 0 for key in keys], axis=0)
        )
        rows, pairs = np.add.reduceat(pairs.rows[order], starts), pairs.take(order[starts])
        shape = pairs.frames.shape[2:]
        pairs.frames[:, 0], pairs.frames[:, 1] = (
            np.eye(*shape),
            self.types.relative[pairs.kinds].table.reshape(-1, *shape),
        )
        return pairs._replace(
            rows=rows, frames=pairs.frames * sizes[order[starts], None, None, None]
        )

    def children(self, pairs: Pairs, methods: Array) -> Pairs:
        maps, count = self.setting.maps, len(pairs.rows)
        sides, kinds = splits_second(*self.sizes(pairs).T), np.full((count, len(maps)), -1)
        if self.types:
            known = (pairs.kinds >= 0) & (self.merges | (methods <= _CRUDE))
            kinds[known], sides[known] = (
                self.types.split(pairs.kinds[known]),
                self.types.sides(pairs.kinds[known]),
            )
        found = pairs.take(np.arange(count).repeat(len(maps)))
        frames, rows = (
            found.frames.reshape(count, len(maps), *pairs.frames.shape[1:]),
            found.rows.reshape(count, len(maps), pairs.rows.shape[1]),
        )
        for side, chosen in enumerate((~sides, sides)):
            moved = pairs.side(side)[chosen].then(maps).table
            frames[chosen, :, side] = moved.reshape(-1, len(maps), *frames.shape[3:])
            rows[chosen] = (pairs.rows[chosen] @ self.setting.steps[side]).swapaxes(0, 1)
        rungs = np.where(methods <= _CRUDE, 1, np.minimum(pairs.rungs, self.tops(methods)) - 1)
        ages = (pairs.ages + 1) * (methods == _CRUDE)
        return self.merged(
            found._replace(
                kinds=kinds.ravel(), rungs=rungs.repeat(len(maps)), ages=ages.repeat(len(maps))
            )
        )

    def solve(
        self, roots: Pairs, count: int, rtol: float, atol: Array | float | None, max_nfev: float
    ) -> Sums:
        """`count` integrals, each the sum over the roots of its group."""
        pairs, margin, shrinking = self.typed(roots), 8.0, np.zeros(2)
        if not (first := self.assess(pairs, max_nfev - self.nfev)):
            raise InputError(f"max_nfev = {max_nfev:,} is too small for a first estimate")
        (values, figures), obstacle = first, ""
        results, doubts = (
            np.zeros((count, values.shape[1]), complex),
            np.zeros((count, values.shape[1])),
        )
        while len(values):
            methods, (present, groups) = (
                self.methods(pairs),
                np.unique(pairs.groups, return_inverse=True),
            )
            total = partial(_group_sums, groups, len(present))
            (errors, floors, sizes), is_crude = figures.swapaxes(0, 1), methods == _CRUDE
            errors = errors * np.where(is_crude, margin, 1)[:, None]
            open_errors = errors * (errors > 4 * floors)
            results[present], doubts[present] = total(values), total(errors + floors)
            allowed = rtol * np.abs(results[present])
            if atol is None:  # an integral that cannot be told from zero has no relative error
                cancels = (np.abs(results[present]) <= doubts[present]) & (
                    total(open_errors) <= 1e-3 * rtol * total(sizes)
                )
                allowed = np.where(cancels, rtol * total(sizes), allowed)
            else:
                allowed = np.maximum(allowed, atol)
            fixed, is_unmet = doubts[present] - total(open_errors), doubts[present] > allowed
            targets = np.where(fixed < allowed, np.maximum(allowed - fixed, fixed / 64), fixed / 4)
            scores = (open_errors * (is_unmet / (targets + 1e-300))[groups]).max(axis=1)
            excess, members = total(scores[:, None])[groups, 0], np.bincount(groups)[groups]
            is_young = is_crude & (pairs.ages < _FIRST_LOOK) & (members < 20_000)
            chosen = is_young | (
                (excess > 1) & (scores * members >= np.maximum(0.999, excess / 100))
            )
            goes_on = np.bincount(groups, chosen) > 0
            if (is_unmet.any(axis=1) & ~goes_on).any():
                obstacle = "unresolved"
            can_climb = chosen & (pairs.rungs < self.tops(methods))
            to_split, kept = chosen & ~can_climb, goes_on[groups] & ~chosen
            climbers = pairs.take(can_climb)
            climbers.rungs[:] += (
                1 + np.log10((scores * members)[can_climb].clip(1, 1e9)).astype(int) // 3
            )
            if not chosen.any():
                break
            if len(values) + to_split.sum() * len(self.setting.maps) > MAX_PAIRS:
                obstacle = "full" if is_unmet.any() else obstacle
                break
            fresh = self.children(pairs.take(to_split), methods[to_split]).joined(climbers)
            if not (found := self.assess(fresh, max_nfev - self.nfev)):
                obstacle = "exhausted" if is_unmet.any() or is_young.any() else obstacle
                break
            # Near divergence, the crude pairs' errors fall slowly, and are that much larger.
            before, after = (
                figures[to_split & is_crude, 0].sum(),
                found[1][self.methods(fresh) == _CRUDE, 0].sum(),
            )
            shrinking = shrinking * 0.7 + np.array([before, after]) / (
                figures[is_crude, 0].sum() + after + 1e-300
            )
            margin = (
                1 / (1 - min(shrinking[1] / (shrinking[0] + 1e-300), 0.999)) if before else margin
            )
            pairs = pairs.take(kept).joined(fresh)
            values, figures = (
                np.concatenate([old[kept], new])
                for old, new in zip((values, figures), found, strict=True)
            )
        return Sums(results if values.dtype.kind == "c" else results.real, doubts, obstacle)


def _group_sums(groups: Array, count: int, terms: Array) -> Array:
    if count == 1:
        return np.asarray(np.asfortranarray(terms).sum(axis=0, keepdims=True))  # pairwise
    if terms.dtype.kind == "c":
        return _group_sums(groups, count, terms.real) + 1j * _group_sums(groups, count, terms.imag)
    return np.column_stack([np.bincount(groups, column, count) for column in terms.T])
