"""Compiled code checks every array before it touches one."""

import numpy as np
import pytest

import fracgen
from fracgen.kernels.space import Layout
from fracgen.kernels.walk import Walk

sg = fracgen.load("sg")
kernel = sg._kernel
ROOT = np.array([1.0, 0, 0, 1])  # the coordinate x, and a mass
SPLITTERS = kernel.splitters(Layout(1, 0, (kernel.own_measure,)))


def read_only(array):
    array.flags.writeable = False
    return array


SPOILERS = {
    "empty": lambda a: a[..., :0],
    "short": lambda a: a[..., 1:].copy(),
    "strided": lambda a: np.repeat(a, 2, axis=-1)[..., ::2],
    "reversed": lambda a: a[..., ::-1],
    "single": lambda a: a.astype(np.float32),
    "whole": lambda a: a.astype(np.int64),
    "swapped": lambda a: a.astype(">f8"),
    "objects": lambda a: a.astype(object),
    "unaligned": lambda a: np.frombuffer(bytearray(b"." + a.tobytes()), offset=1).reshape(a.shape),
    "deep": lambda a: a[None, None],
    "list": lambda a: a.tolist(),
    "read-only": lambda a: read_only(a.copy()),
}


def walk(roots=ROOT, features=None):
    features = kernel.v1_features.copy() if features is None else features
    return Walk(roots, SPLITTERS, (2,), features, np.ones(6))


INPUTS = {
    "roots": (ROOT, walk),
    "features": (kernel.v1_features.copy(), lambda a: walk(features=a)),
    "values": (np.ones(54), lambda a: walk().weigh(a, 0, 9)),
}
OUTPUTS = {
    "states": (np.ones((9, 4)), lambda a: walk().states(a)),
    "points": (np.ones((1, 54)), lambda a: walk().place(a, 0, 9)),
    "spread": (np.ones(18), lambda a: walk().spread(np.ones((4, 2)), a, np.zeros(1), 0, 9)),
}


@pytest.mark.parametrize("role", [*INPUTS, *OUTPUTS])
def test_a_spoilt_array_is_refused(role):
    sound, call = {**INPUTS, **OUTPUTS}[role]
    call(sound)
    for name, spoil in SPOILERS.items():
        if name != "read-only" or role in OUTPUTS:
            with pytest.raises((TypeError, ValueError)):
                call(spoil(sound))


@pytest.mark.parametrize(
    "call",
    [
        lambda: walk().weigh(np.ones(54), 1, 10),
        lambda: walk().weigh(np.ones(54), -9, 0),
        lambda: walk().spread(np.ones((4, 2)), np.ones(18), np.array([np.nan]), 0, 9),
        lambda: walk().spread(np.ones((4, 2)), np.ones(18), np.array([-1.0]), 0, 9),
        lambda: Walk(ROOT, SPLITTERS, (64,)),
        lambda: Walk(ROOT, SPLITTERS, (-1,)),
        lambda: Walk(ROOT, SPLITTERS, (1,)).place(np.ones((1, 0)), 0, 3),
    ],
)
def test_a_range_out_of_bounds_is_refused(call):
    with pytest.raises((ValueError, OverflowError)):
        call()


def test_no_roots_give_no_cells():
    assert kernel.descend(Layout(coordinates=1), np.empty((0, 3)), (2,)).shape == (0, 3)


@pytest.mark.parametrize("name", sorted(SPOILERS.keys() - {"empty", "short", "deep"}))
def test_users_arrays_are_converted(name):
    rule, values = sg.rule(level=2), SPOILERS[name](np.arange(15.0))
    expected = rule.weights @ np.array(values, dtype=float)
    assert rule.integrate(values) == pytest.approx(expected)
    spoilt = rule.integrate(lambda x, y: SPOILERS[name](np.ones(len(x))))
    assert spoilt == pytest.approx(1)
    assert sg.rule(level=4).integrate(rule.spline(values).values(4)) == pytest.approx(expected)
