"""Sum an integrand over a scheme, block by block, with no list of the nodes.

The pieces depend on the scheme and the integrand alone, and their sums are added exactly.
So the result has the same bits however the pieces are shared out.
"""

import cmath
from functools import partial
from typing import Any, NamedTuple, NoReturn

import numpy as np

from fracgen.arguments import check_size
from fracgen.codegen.errors import InputError
from fracgen.codegen.model.arithmetic import FLOATS, Array
from fracgen.codegen.model.recurrence import Recurrence
from fracgen.integrands.base import Integrand, Sums, Variables, add_up
from fracgen.kernels.kernel import Kernel, Layout
from fracgen.rules.schemes import Scheme, Tier
from fracgen.running.progress import progress_bar
from fracgen.running.schedule import DEFAULT, Schedule, run

MAX_NODES = 10**14
_L1_ENTRIES = 3400  # the block's arrays should fit in 32 kB
_MAX_PIECES = 4096  # per tier, so that memory does not grow with the level
_NEVER = bytearray(1)


class _Block:
    """A tier, ready for the kernel. It pickles as plain arrays."""

    def __init__(
        self, kernel: Kernel, variables: Variables, weights: Array | None, row: Array, tier: Tier
    ) -> None:
        self._arguments: tuple[Any, ...] = (kernel, variables, weights, row, tier)
        measure = kernel.energy_measures if weights is None else Recurrence(FLOATS, None, weights)
        layout = Layout(len(variables.axes), len(variables.harmonics), measure)
        root = np.concatenate([variables.root(kernel), row])
        self.walk = kernel.walk(
            layout, root, tier.depth, _aligned(tier.features), _aligned(tier.weights)
        )
        self.nodes: int = tier.weights.shape[1]

    def points(self, variables: Variables, cell: int) -> Array:
        """Some variables at the nodes of one cell."""
        kernel, _, *others = self._arguments
        points = np.empty((len(variables.names), self.nodes))
        _Block(kernel, variables, *others).walk.place(points, cell, cell + 1)
        return points

    def __reduce__(self) -> tuple[Any, ...]:
        return _Block, self._arguments


class _Piece(NamedTuple):
    block: _Block
    start: int
    stop: int
    size: int  # nodes, without the padding


def integrate_scheme(scheme: Scheme, integrand: Integrand, schedule: Schedule) -> Any:
    """The weighted sum: a float, a complex number, or an array of them."""
    return integrand.run(partial(_integrate, scheme, schedule))


def _integrate(scheme: Scheme, schedule: Schedule, integrand: Integrand) -> Any:
    key = (integrand.variables, integrand.padding, integrand.piece_size)
    pieces = scheme.plans.get(key) or scheme.plans.setdefault(key, _plan(scheme, integrand))
    is_brief = scheme.size <= integrand.piece_size // 64 and schedule is DEFAULT
    if is_brief and len(pieces) == 1:
        return _sum_piece(integrand, pieces[0], _NEVER).publish()
    sizes = [piece.size for piece in pieces]
    with progress_bar(schedule.progress, sum(sizes)) as advance:
        task = partial(_sum_piece, integrand)
        if is_brief:
            parts = [task(piece, _NEVER) for piece in pieces]  # sooner done than a thread starts
        else:
            parts = run(task, pieces, sizes, schedule, integrand.thread_safe, advance)
    total = add_up(parts)
    if not all(map(cmath.isfinite, total.entries)):
        raise InputError("the integral overflows; scale the integrand down")
    return total.publish()


def _sum_piece(integrand: Integrand, piece: _Piece, halt: bytearray) -> Sums:
    block, start, stop, _ = piece
    sums = integrand.sum_cells(block.walk, block.nodes, start, stop, halt)
    if not all(map(cmath.isfinite, sums.entries)):
        _explain(integrand, piece)
    return sums


def _explain(integrand: Integrand, piece: _Piece) -> NoReturn:
    """Bisect a piece whose sum is not finite, down to the cell and then the point at fault."""
    block, start, stop, _ = piece
    while stop - start > 1:
        middle = (start + stop) // 2
        sums = integrand.sum_cells(block.walk, block.nodes, start, middle, _NEVER)
        start, stop = (middle, stop) if all(map(cmath.isfinite, sums.entries)) else (start, middle)
    shown = integrand.variables._replace(axes=tuple(range(integrand.kernel.dimension)))
    points = block.points(shown, start)
    shown.reject_non_finite(points, integrand.evaluate(block.points(integrand.variables, start)))
    raise InputError(f"the sum overflows or is NaN near {shown.describe(points[:, 0])}")


def _plan(scheme: Scheme, integrand: Integrand) -> list[_Piece]:
    check_size(scheme.size, MAX_NODES, "the number of nodes at this level")
    kernel, variables, measure = scheme.kernel, integrand.variables, scheme.weighting.recurrence
    arrays = (
        kernel.dimension + kernel.boundary_size * bool(variables.harmonics) + len(measure.masses)
    )
    weights = None if measure.is_energy else measure.matrices.ravel()
    pieces = []
    for tier in scheme.tiers(max(_L1_ENTRIES // arrays, 256)):
        block = _Block(
            kernel, variables, weights, scheme.weighting.row, _padded(tier, integrand.padding)
        )
        count = block.walk.count
        step = max(integrand.piece_size // block.nodes, -(-count // _MAX_PIECES))
        for start in range(0, count, step):
            cells = min(step, count - start)
            pieces.append(_Piece(block, start, start + cells, cells * tier.weights.shape[1]))
    return pieces


def _padded(tier: Tier, multiple: int) -> Tier:
    """Repeat the last node with weight 0, to fill the last vector."""
    padding = ((0, 0), (0, -tier.weights.shape[1] % multiple))
    return Tier(tier.depth, np.pad(tier.features, padding, "edge"), np.pad(tier.weights, padding))


def _aligned(table: Array) -> Array:
    """A copy that starts on a cache line, so that no vector load straddles two."""
    memory = np.empty(table.size + 8)
    start = -memory.ctypes.data % 64 // 8
    copy = memory[start : start + table.size].reshape(table.shape)
    copy[...] = table
    return copy
