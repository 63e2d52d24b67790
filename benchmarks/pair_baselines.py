"""Double integrals on the gasket by the barycentre rule, in threaded Numba."""

import numba
import numpy as np
from baselines import CORNERS, Array


def centres(level: int) -> Array:
    points = CORNERS.mean(axis=1, keepdims=True)
    for _ in range(level):
        points = np.hstack([(points + CORNERS[:, [i]]) / 2 for i in range(3)])
    return points


@numba.njit(fastmath=True, parallel=True, error_model="numpy")
def _mean_inverse_distance(first: Array, second: Array) -> float:
    total, x, y = 0.0, second[0], second[1]
    for i in numba.prange(first.shape[1]):
        part = 0.0
        for j in range(len(x)):
            part += 1 / np.sqrt((first[0, i] - x[j]) ** 2 + (first[1, i] - y[j]) ** 2)
        total += part
    return total / first.shape[1] / len(x)


def energy(level: int) -> float:
    """∬ 1/r by Gibbs, Hewett and Major's system, with the far pairs that symmetry leaves."""
    points, (top, left, right) = centres(level), CORNERS.T[:, :, None]

    def far(a: Array, b: Array) -> float:  # between F_0 F_a K and F_1 F_b K, at their own scale
        return _mean_inverse_distance(points + a + 2 * top, points + b + 2 * left)

    # Of the nine pairs, one touches. The others are mirror images of these five.
    pairs = (
        2 * (far(left, left) + far(left, right) + far(top, right))
        + far(top, left)
        + far(right, right)
    )
    touching = 4 * pairs / 9 / (1 - 2 / 9)
    return 6 * touching / 9 / (1 - 2 / 3)


@numba.njit(fastmath=True, parallel=True, error_model="numpy")
def _assemble(x: Array, y: Array, size: int, k: float) -> Array:
    count = len(x) // size
    out = np.empty((count, count), dtype=np.complex128)
    for turn in numba.prange(count):
        i = turn // 2 if turn % 2 else count - 1 - turn // 2  # so that the threads share evenly
        for j in range(i + 1):
            real = imaginary = 0.0
            for a in range(i * size, (i + 1) * size):
                for b in range(j * size, (j + 1) * size):
                    if a != b:
                        r = np.sqrt((x[a] - x[b]) ** 2 + (y[a] - y[b]) ** 2)
                        real, imaginary = real + np.cos(k * r) / r, imaginary + np.sin(k * r) / r
            out[i, j] = out[j, i] = complex(real, imaginary) / len(x) ** 2
    return out


def galerkin(level: int, finer: int, k: float) -> Array:
    """The matrix of exp(ikr)/r. A small cell's pair with itself is given by the known energy."""
    matrix, depth = _assemble(*centres(level + finer), 3**finer, k), level + finer
    matrix[np.diag_indices(3**level)] += 3**finer * (4.33975569185 * 2**depth + 1j * k) / 9**depth
    return matrix
