"""Memory, growth, rounding and start-up. Each figure of memory is from a process of its own."""

import tempfile
from functools import partial

from timing import in_new_process, race, report

import fracgen

_GASKET = 'sg = fracgen.load("sg")'
_POINTS = """
import random
random.seed(0)
words = {{"".join(random.choices(["F0 ", "F1 ", "F2 "], k={depth} - 1)) for _ in range({count})}}
points = [word + "F0 q1" for word in sorted(words)]
"""


def levels() -> None:
    text = "x*x*y + 3*y*y - x"
    fracgen.load("sg").integrate(text, level=1)
    runs = {m: in_new_process(_GASKET, f"sg.integrate({text!r}, level={m})") for m in (14, 18, 21)}
    report("memory at level 18", runs[18]["megabytes"], "<=", 150, "MB")
    report(
        "memory, level 21 over level 14",
        runs[21]["megabytes"] / runs[14]["megabytes"],
        "<=",
        1.1,
        "x",
    )
    (at_18,) = race(partial(fracgen.load("sg").integrate, text, level=18))
    report(
        "time per node, level 21 over level 18", runs[21]["seconds"] / at_18 / 27, "<=", 1.2, "x"
    )


def rounding() -> None:
    """For exp(t·x), the sum of the rule is a finite product, found here in 50 digits."""
    import mpmath

    mpmath.mp.dps = 50
    sg, level = fracgen.load("sg"), 19
    heights = [mpmath.mpf(1) / 2 + mpmath.sqrt(3), 0, 1]
    matrices = [mpmath.matrix(m.tolist()) for m in sg.tables.energy_matrices]
    cases = {
        "standard": (
            None,
            [mpmath.matrix([[1]]) / 3] * 3,
            mpmath.matrix([[1]]),
            mpmath.ones(1, 3) / 3,
        ),
        "Kusuoka": (
            sg.kusuoka_measure(),
            matrices,
            -2 * mpmath.ones(1, 3),
            mpmath.matrix(sg.tables.energy_integrals.tolist()),
        ),
    }
    for name, (measure, steps, row, corners) in cases.items():
        for k in range(1, level + 1):
            row = row * sum(
                (m * mpmath.exp(h / 2**k) for m, h in zip(steps, heights, strict=True)),
                0 * steps[0],
            )
        true = (
            row * corners * mpmath.matrix([mpmath.exp(h / mpmath.mpf(2) ** level) for h in heights])
        )[0]
        result = sg.integrate("exp(x + 2*y)", level=level, measure=measure)
        report(
            f"rounding at {result.nfev:.2g} nodes, {name} measure",
            float(abs(result.value / true - 1)),
            "<=",
            1e-14,
            "relative",
        )


def sample_sets() -> None:
    work = "rule = sg.rule(points=points); rule.weights, rule.delta0"
    empty = in_new_process(_GASKET, "pass")["megabytes"]
    small, large = (
        in_new_process(_GASKET + _POINTS.format(count=n, depth=20), work) for n in (10**4, 10**5)
    )
    report("100,000 points of depth 20: weights and delta0", large["seconds"], "<=", 5, "s")
    report("  time over that of 10,000 points", large["seconds"] / small["seconds"], "<=", 12, "x")
    growth = (large["megabytes"] - empty) / (small["megabytes"] - empty)
    report(
        "  memory over that of 10,000 points", growth, "<=", 12, "x", f"{large['megabytes']:.0f} MB"
    )
    exact = in_new_process(
        _GASKET + _POINTS.format(count=20, depth=30), work.replace("=points", "=points, exact=True")
    )
    report("20 points of depth 30, exactly", exact["seconds"], "<=", 5, "s")
    deep = in_new_process(_GASKET, "sg.rule(level=40).delta0")
    report("delta0 of V_40", deep["seconds"], "<=", 0.1, "s")
    sg = fracgen.load("sg")
    for level, target in ((1, 0.70), (2, 0.90), (3, 0.98)):
        whole = sg.rule(level=level)
        ratio = (sg.rule(size=len(whole.weights)).delta0 / whole.delta0) ** 2
        report(f"delta0 squared of chosen points over that of V_{level}", ratio, "<=", target, "x")


def first_use() -> None:
    with tempfile.TemporaryDirectory() as folder:
        run = partial(in_new_process, FRACGEN_CACHE_DIR=folder)
        for name, limit in (("first use", 1), ("in a later process", 0.1)):
            seconds = run(_GASKET, 'sg.integrate("exp(x*y)*cos(3*x + y)", level=5)')["seconds"]
            report(f"a new formula: {name}", seconds, "<=", limit, "s")
        for fractal in ("sg6", "hedron8", "pentagasket"):
            work = f'fracgen.load({fractal!r}).integrate("exp(x*y)", level=3)'
            cold, warm = run("", work), run("", work)
            assert not {"sympy", "Cython"} & {*warm["modules"]}, "a later process derived again"
            report(f"{fractal}: load and integrate, empty cache", cold["seconds"], "<=", 30, "s")
            report(f"{fractal}: in a later process", warm["seconds"], "<=", 1, "s")
        seconds = run("", 'fracgen.load("hedron100").tables.energy_integrals')["seconds"]
        report("hedron100: energy_integrals", seconds, "<=", 60, "s")
        seconds = run(
            _GASKET, 'sg.integrate("(1 + x + 2*y)**12", exact=True, measure=sg.kusuoka_measure())'
        )["seconds"]
        report("exact integral of degree 12, Kusuoka measure", seconds, "<=", 5, "s")


CASES = (levels, rounding, sample_sets, first_use)
