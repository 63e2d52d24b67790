"""Work against accuracy, for each method."""

import itertools
from collections.abc import Callable
from functools import partial
from typing import Any

import baselines
import mpmath
import numpy as np
from timing import race, report

import fracgen

sg = fracgen.load("sg")
SMOOTH = "exp(x + 2*y)"


def true_value(slopes: list[complex], kusuoka: bool = False) -> complex:
    """∫ exp(t·x) as an infinite product, in extended precision."""
    heights = np.array(slopes, dtype=np.clongdouble) @ baselines.CORNERS
    steps = np.full((3, 1, 1), np.longdouble(1) / 3)
    row = np.ones(1, dtype=np.clongdouble)
    if kusuoka:
        steps = (
            np.array([(15 * m).tolist() for m in sg.tables.energy_matrices], dtype=np.longdouble)
            / 15
        )
        row = np.full(3, 2, dtype=np.clongdouble)
    for k in range(1, 70):
        row = row @ np.tensordot(np.exp(heights / np.longdouble(2) ** k), steps, 1)
    return complex(row.sum())


def adaptive() -> None:
    for name, measure in (("standard", None), ("Kusuoka", sg.kusuoka_measure())):
        result = sg.integrate(SMOOTH, rtol=1e-13, measure=measure)
        error = abs(result.value / true_value([1, 2], measure is not None) - 1)
        report(f"{SMOOTH}, {name} measure: error", error, "<=", 1e-13, "relative")
        report(f"{SMOOTH}, {name} measure: work", result.nfev, "<=", 2000, "values")
    result = sg.integrate("exp(40*I*x + 25*I*y)", rtol=1e-10)
    report(
        "exp(40ix + 25iy): error",
        abs(result.value / true_value([40j, 25j]) - 1),
        "<=",
        1e-10,
        "relative",
    )
    report("exp(40ix + 25iy): work", result.nfev, "<=", 50_000, "values")

    plain = partial(baselines.numpy_integral, lambda x, y: np.exp(x + 2 * y))
    level = next(m for m in itertools.count(10) if abs(plain(m) / true_value([1, 2]) - 1) < 1.05e-9)
    (own,), (numpy,) = (
        race(partial(sg.integrate, SMOOTH, rtol=1e-13), calls=50),
        race(partial(plain, level)),
    )
    note = f"{own * 1e6:.0f} us / {numpy * 1e3:.0f} ms"
    report(
        f"1e-13 adaptively, against 1e-9 by NumPy on V_{level}",
        numpy / own,
        ">=",
        1000,
        "x sooner",
        note,
    )


def methods() -> None:
    def chaos_game(count: int) -> fracgen.Result:
        x, y = sg.sample(count, seed=0).T
        return fracgen.Result(np.exp(x + 2 * y).mean(), count)

    smooth = partial(sg.integrate, SMOOTH)
    runs: dict[str, Callable[[], Any]] = {
        **{f"chaos game, {n:,} points": partial(chaos_game, n) for n in (1000, 100_000)},
        **{
            f"{method}, level {m}": partial(smooth, level=m, method=method)
            for method in ("natural", "simpson", "barycentre")
            for m in (4, 9, 14)
        },
        **{
            f"degree {d}, level {m}": partial(smooth, degree=d, level=m)
            for d, m in ((4, 0), (4, 4), (8, 2), (12, 0))
        },
        "adaptive, rtol 1e-13": partial(smooth, rtol=1e-13),
    }
    print(f"{SMOOTH + ' on SG':32}{'values':>12}{'relative error':>16}{'time':>12}")
    for name, run in runs.items():
        result, (seconds,) = run(), race(run, seconds=0.1)
        error = abs(result.value / true_value([1, 2]) - 1)
        print(f"{name:32}{result.nfev:12,}{error:16.1e}{seconds * 1e3:9.3f} ms")


def vector_functions() -> None:
    """The worst error of each compiled function at 4,000 points, in units in the last place."""
    line, random = fracgen.load("interval"), np.random.default_rng(0)
    ranges = {"exp sinh cosh expm1": (-50, 50), "sin cos tan atan asinh": (-100, 100)}
    ranges |= {"log log10 log1p": (0, 3), "asin acos atanh tanh erf erfc": (-1, 1)}
    for names, (low, high) in ranges.items():
        points = random.uniform(low, high, 4000)
        for name in names.split():
            rule = partial(line.rule(points=["q1"]).integrate, f"{name}(a*x)")
            true = getattr(mpmath, name)
            with mpmath.workdps(30):
                found = ((rule(params={"a": a}), true(mpmath.mpf(a))) for a in points.tolist())
                worst = max(abs(ours - exact) / np.spacing(abs(ours)) for ours, exact in found)
            report(f"{name}: worst error", float(worst), "<=", 4, "ulps")


CASES = (adaptive, methods, vector_functions)
