"""Choose sample points that make δ0 small: greedily, and then by exchanges.

Pinning x lowers δ0² by g_E(x)² / G_E(x, x). Releasing e raises it by p(e)² / E(v_e), where
v_e is the spline that is 1 at e. So every possible exchange is priced at once.
"""

import heapq
from typing import NamedTuple

import numpy as np

from fracgen.cells.addresses import Addresses
from fracgen.cells.mesh import Mesh
from fracgen.codegen.model.arithmetic import Array
from fracgen.measures import Weighting

MAX_SIZE = 2000
_MAX_CANDIDATES = 4500
_WORK = 4e10  # floating-point operations spent on exchanges
_RESTARTS = 24


class _Problem(NamedTuple):
    green: Array  # G_{q0} between the candidates
    loads: Array
    potential: Array  # green @ loads


def choose_points(weighting: Weighting, size: int) -> Addresses:
    """A local optimum among a few thousand candidate vertices, in the order of their depth."""
    weighting.require_non_negative("choosing points to minimise δ0")
    structure = weighting.recurrence.structure
    mesh = _candidates(weighting, int(np.clip(25 * size, 400, _MAX_CANDIDATES)))
    loads = np.zeros(mesh.vertex_count)
    rows = mesh.leaves(mesh.carry(weighting.row, weighting.recurrence.matrices))
    np.add.at(loads, mesh.leaves(mesh.corners), rows @ weighting.recurrence.integrals)
    green = mesh.green_matrix()
    problem = _Problem(green, loads, green @ loads)

    steps = int(_WORK / (2 * mesh.vertex_count * size * (size + 200))) + 4
    # The coarsest vertices are one start, so that the choice is never worse than a whole V_m.
    coarsest = max(
        [1, *(n for m in range(mesh.depth) if (n := structure.vertices_up_to(m)) <= size)]
    )
    starts = [_greedy(problem, pinned, size) for pinned in ([], list(range(coarsest)))]
    trials = [_exchanged(problem, start, steps // 2) for start in starts]
    best, spent = min(trials)[:2], sum(trial[2] for trial in trials)
    random = np.random.default_rng(0)
    for _ in range(_RESTARTS if size > 1 else 0):
        if spent >= steps:
            break
        kept = random.permutation(best[1])[: size // 2].tolist()
        trial = _exchanged(problem, _greedy(problem, kept, size), steps - spent)
        best, spent = min(best, trial[:2]), spent + trial[2]
    addresses = mesh.words()[1]
    return Addresses.of([addresses[vertex] for vertex in sorted(best[1])])


def _candidates(weighting: Weighting, count: int) -> Mesh:
    """Split the cells that would add most to δ0², until there are `count` vertices."""
    measure, structure = weighting.recurrence, weighting.recurrence.structure
    heap: list[tuple[float, int, tuple[int, ...], float, Array]] = [
        (0.0, 0, (), 1.0, weighting.row)
    ]
    words: list[tuple[int, ...]] = []
    while len(words) * structure.junction_count < count:
        _, _, word, resistance, row = heapq.heappop(heap)
        words.append(word)
        for letter, child in enumerate(row @ measure.matrices):
            smaller = resistance * structure.resistances[letter]
            priority = -smaller * float(child @ measure.masses) ** 2
            heapq.heappush(heap, (priority, len(word), (*word, letter), smaller, child))
    return Mesh.splitting(structure, words)


def _greedy(problem: _Problem, pinned: list[int], size: int) -> list[int]:
    """Add the best point to `pinned` again and again, updating G_E by a Cholesky step."""
    green, loads, potential = problem
    mass, diagonal = loads.sum(), green.diagonal()
    first = pinned[0] if pinned else int((mass * diagonal - 2 * potential).argmin())
    shift = green[first, first] - green[first]
    values = potential - potential[first] + mass * shift
    variances = diagonal - green[first] + shift
    chosen, factors = [first], np.zeros((size, len(loads)))
    for step in range(1, size):
        gains = values**2 / np.maximum(variances, 1e-300)
        gains[chosen] = -1
        chosen.append(x := pinned[step] if step < len(pinned) else int(gains.argmax()))
        column = green[x] - green[x, first] + shift - factors[:step, x] @ factors[:step]
        factors[step] = column / np.sqrt(column[x])
        values = values - column * (values[x] / column[x])
        variances = variances - factors[step] ** 2
    return chosen


def _exchanged(problem: _Problem, chosen: list[int], steps: int) -> tuple[float, list[int], int]:
    """Make the best exchange while one helps. Return δ0² up to a constant, E, and the steps."""
    green, loads, potential = problem
    size, step = len(chosen), 0
    while True:
        step += 1
        rows = np.vstack([green[chosen], np.ones(len(loads))])
        inverse = np.linalg.inv(np.column_stack([rows[:, chosen], np.arange(size + 1) < size]))
        multipliers = inverse @ rows
        values = potential - (rows @ loads) @ multipliers
        if size == 1 or step >= steps:
            break
        variances = green.diagonal() - (multipliers * rows).sum(axis=0)
        splines, energies = multipliers[:size], inverse.diagonal()[:size, None]
        weights = (splines @ loads)[:, None]
        gains = (values + splines * (weights / energies)) ** 2
        gains /= np.maximum(variances + splines**2 / energies, 1e-300)
        gains -= weights**2 / energies
        gains[:, chosen] = 0
        released, pinned = np.unravel_index(gains.argmax(), gains.shape)
        if gains[released, pinned] <= 1e-9 * abs(loads @ values):
            break
        chosen[released] = int(pinned)
    return float(loads @ values), chosen, step
