"""The resistor network of one level, glued by coordinates and solved by dense algebra."""

from itertools import product

import numpy as np

from witnesses.specimens import uneven_values, weights_of


class BruteForce:
    def __init__(self, fractal, level):
        self.fractal, self.level = fractal, level
        geometry, tables = fractal._kernel.geometry, fractal.tables
        self.resistances = np.array(tables.resistances, dtype=float)
        self.conductances = np.array(tables.conductances, dtype=float)
        self.size = size = len(self.conductances)
        boundary = np.array(fractal._kernel.derivation.spec.boundary, dtype=float)
        self.words = list(product(range(len(geometry)), repeat=level))
        self.points, self.cells = boundary, []
        for word in self.words:
            corners = boundary
            for letter in reversed(word):
                corners = corners @ geometry.linear[letter].T + geometry.shifts[letter]
            new = np.linalg.norm(corners[:, None] - self.points, axis=2).min(axis=1) > 1e-9
            self.points = np.concatenate([self.points, corners[new]])
            self.cells.append(self.find(corners))
        self.links = np.zeros((len(self.points),) * 2)
        for word, cell in zip(self.words, self.cells, strict=True):
            self.links[np.ix_(cell, cell)] += self.conductances / self.resistances[[*word]].prod()
        self.laplacian = np.diag(self.links.sum(axis=1)) - self.links
        self.harmonics = self.splines(range(size))

    def find(self, points):
        distances = np.linalg.norm(np.array(points, dtype=float)[:, None] - self.points, axis=2)
        assert distances.min(axis=1).max() < 1e-9
        return distances.argmin(axis=1)

    def green(self, pins):
        free = np.setdiff1d(np.arange(len(self.points)), pins)
        matrix = np.zeros_like(self.laplacian)
        matrix[np.ix_(free, free)] = np.linalg.inv(self.laplacian[np.ix_(free, free)])
        return matrix

    def splines(self, pins):
        """Column n is 1 at pins[n], 0 at the other pins, and harmonic elsewhere."""
        units = np.eye(len(self.points))[:, list(pins)]
        return units - self.green(pins) @ self.laplacian @ units

    def energy_loads(self, boundary_values):
        h = self.harmonics @ boundary_values
        return (self.links * (h[:, None] - h) ** 2).sum(axis=1) / 2

    def loads(self, kind):
        """The integral of each vertex's tent function, for a measure of `specimens.KINDS`."""
        if kind in ("energy", "kusuoka"):
            functions = np.eye(self.size) if kind == "kusuoka" else [uneven_values(self.size)]
            return sum(self.energy_loads(h) for h in functions)
        weights, first = weights_of(self.fractal, kind), BruteForce(self.fractal, 1)
        average = np.tensordot(weights, first.harmonics[np.array(first.cells)], 1)
        shares = np.linalg.matrix_power(average, 256)[0]
        loads = np.zeros(len(self.points))
        for word, cell in zip(self.words, self.cells, strict=True):
            loads[cell] += weights[[*word]].prod() * shares / shares.sum()
        return loads

    def delta0_squared(self, pins, kind):
        """For a self-similar measure, whose cells each add a scaled copy of δ0(V0)²."""
        loads = self.loads(kind)
        scale = (self.resistances @ weights_of(self.fractal, kind) ** 2) ** self.level
        whole = loads @ self.green(range(self.size)) @ loads / (1 - scale)
        return loads @ self.green(pins) @ loads + scale * whole
