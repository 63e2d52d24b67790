"""Orthonormal polynomials on a fractal, and their integrals, in floats."""

import math

import numpy as np

from fracgen.codegen.model.arithmetic import Array, iterate
from fracgen.codegen.model.recurrence import Recurrence

_DEPENDENT_VARIABLES = 1e-13
_DEPENDENT_PRODUCTS = 1e-8


class Basis:
    """Polynomials that are orthonormal on a cloud of points, ordered by degree.

    Each degree comes from the one before by block Arnoldi, which stays well conditioned
    where monomials do not, and drops the polynomials that vanish on the fractal.
    """

    def __init__(self, cloud: Array) -> None:
        """`cloud` has one row per variable. The basis starts at degree 0; see `extend`."""
        self._centre = cloud.mean(axis=1)
        sizes = np.abs(cloud).max(axis=1) + 1e-300
        scaled = (cloud.T - self._centre) / sizes
        _, spreads, axes = np.linalg.svd(scaled / math.sqrt(len(scaled)), full_matrices=False)
        kept = spreads > _DEPENDENT_VARIABLES
        self._whitening = axes[kept].T / spreads[kept] / sizes[:, None]
        self._variables = self.whitened(cloud)
        self._steps: list[tuple[Array, Array]] = []
        self.variable_count = int(kept.sum())
        self.values = np.ones((len(scaled), 1))
        self.degrees = np.zeros(1, dtype=int)

    def whitened(self, points: Array) -> Array:
        """The points in independent variables with mean 0 and variance 1 on the cloud."""
        return np.asarray((points.T - self._centre) @ self._whitening)

    def extend(self) -> bool:
        """Add the next degree. Return False if the cloud holds nothing new."""
        degree, count = len(self._steps) + 1, len(self.values)
        products = self._products(self._variables, self.values, degree)
        known = self.values.T @ products / count
        known += self.values.T @ (products - self.values @ known) / count  # twice is enough
        fresh = products - self.values @ known
        _, spreads, axes = np.linalg.svd(_triangle(fresh) / math.sqrt(count))
        most = math.comb(degree + self.variable_count - 1, degree)
        rank = min(most, int((spreads > _DEPENDENT_PRODUCTS).sum()))
        if rank:
            mixing = axes[:rank].T / spreads[:rank]
            self._steps.append((known, mixing))
            self.values = np.concatenate([self.values, fresh @ mixing], axis=1)
            self.degrees = np.concatenate([self.degrees, np.full(rank, degree)])
        return rank > 0

    def __call__(self, points: Array, degree: int) -> Array:
        """One row per point, and one column per polynomial up to `degree`."""
        variables = self.whitened(points)
        values = np.ones((len(variables), 1))
        for step, (known, mixing) in enumerate(self._steps[:degree], 1):
            fresh = self._products(variables, values, step) - values @ known
            values = np.concatenate([values, fresh @ mixing], axis=1)
        return values

    def _products(self, variables: Array, values: Array, degree: int) -> Array:
        latest = values[:, self.degrees[: values.shape[1]] == degree - 1]
        return np.asarray((variables[:, :, None] * latest[:, None]).reshape(len(values), -1))

    def moments(self, measure: Recurrence, degree: int, nodes: Array, images: Array) -> Array:
        """The polynomials' integrals, one row per basis measure, from ∫ f = Σ M_i ∫ f∘F_i.

        The `nodes` must determine a polynomial, and `images[:, i]` are the nodes under F_i.
        """
        fit = np.linalg.pinv(self(nodes, degree))
        degrees = self.degrees[: len(fit)]
        # Composition never raises the degree; saying so keeps rounding out of the low moments.
        allowed = degrees[:, None] <= degrees
        compositions = np.array(
            [fit @ self(image, degree) * allowed for image in images.swapaxes(0, 1)]
        )

        def step(moments: Array) -> Array:
            improved = (measure.matrices @ moments @ compositions).sum(axis=0)
            improved[:, 0] = measure.masses
            return np.asarray(improved)

        return iterate(step, np.outer(measure.masses, degrees == 0))


def well_spread(values: Array) -> Array:
    """Pick as many rows as there are columns, greedily for volume (approximate Fekete points)."""
    size = values.shape[1]
    lengths, directions, chosen = (values**2).sum(axis=1), np.zeros((size, size)), []
    for index in range(size):
        chosen.append(int(lengths.argmax()))
        direction = values[chosen[-1]]
        for _ in range(2):
            direction = direction - directions[:index].T @ (directions[:index] @ direction)
        directions[index] = direction / np.linalg.norm(direction)
        lengths -= (values @ directions[index]) ** 2
        lengths[chosen[-1]] = -np.inf
    return np.array(chosen)


def non_negative_fit(values: Array, target: Array) -> tuple[Array, Array]:
    """Rows and positive weights with weights @ values[rows] ≈ target (Lawson and Hanson)."""
    from scipy.optimize import nnls

    lengths = np.linalg.norm(values, axis=1)
    weights = nnls(values.T / lengths, target, maxiter=30 * len(target))[0] / lengths
    return np.flatnonzero(weights), weights[weights > 0]


def _triangle(matrix: Array) -> Array:
    return np.asarray(np.linalg.qr(matrix, "r"))
