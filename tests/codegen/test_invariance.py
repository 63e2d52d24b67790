"""A discrepancy belongs to the fractal, not to the way in which it is written down."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fracgen

POINTS = [((), 0), ((0,), 1), ((1, 0), 2), ((1, 1, 0), 2)]


def sevenths(least, most):
    return st.integers(least, most).map(lambda count: count / 7)


def figures(fractal, points):
    rule = fractal.rule(points=points, weights="uniform")
    energy = fractal.rule(points=points, measure=fractal.kusuoka_measure())
    return [rule.delta0, rule.delta1, rule.worst_case_error, energy.delta0, *energy.weights]


@pytest.mark.parametrize("name", ["sg", "sg3", "vicsek", "hata"])
@settings(max_examples=6)
@given(data=st.data(), angle=sevenths(0, 44), scale=sevenths(1, 700), move=sevenths(-70, 70))
def test_reordering_moving_turning_and_scaling(name, data, angle, scale, move):
    original = fracgen.load(name)
    geometry, tables = original._kernel.geometry, original.tables
    boundary = original._kernel.tables.vertices[: tables.conductances.rows]
    maps = data.draw(st.permutations(range(len(geometry))))
    corners = data.draw(st.permutations(range(len(boundary))))
    turn = scale * np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])
    linear = turn @ geometry.linear @ np.linalg.inv(turn)
    fixed = geometry.fixed_points @ turn.T + move
    copy = fracgen.define(
        boundary=(boundary @ turn.T + move)[corners],
        maps=[{"matrix": linear[i], "fixed_point": fixed[i]} for i in maps],
        measure=[tables.weights[i] for i in maps],
        resistances=[tables.resistances[i] for i in maps],
    )
    points = [(tuple(map(maps.index, word)), corners.index(k)) for word, k in POINTS]
    assert figures(copy, points) == pytest.approx(figures(original, POINTS), rel=1e-11)
