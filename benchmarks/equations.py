"""Products, double integrals and the matrices of equations."""

from functools import partial

import baselines
import numpy as np
import pair_baselines
from timing import agree, in_new_process, race, report, yardstick

import fracgen

sg = fracgen.load("sg")
_GASKET = 'sg = fracgen.load("sg")'


def products() -> None:
    both = fracgen.product(sg, fracgen.load("cantor"))
    for text in ("exp(x*y)*cos(3*x + {})", "x*x*y + 3*{0}*{0} - x"):
        ours, single = (
            partial(both.integrate, text.format("z"), level=(8, 12)),
            partial(sg.integrate, text.format("y"), level=16),
        )
        own, plain = race(ours, single)
        report(
            f"a product, {text.format('z')}: time per node",
            own / ours().nfev / (plain / single().nfev),
            "<=",
            1.5,
            "x SG",
        )
    work = 'fracgen.product(sg, sg).integrate("x0*x2 + x1*x3", level={})'
    small, large = [in_new_process(_GASKET, work.format(m))["megabytes"] for m in (7, 7, 10)][1:]
    report("a product: memory, level 10 over level 7", large / small, "<=", 1.2, "x")


def double_integrals() -> None:
    for text, rtol, target in (("1/r", 1e-11, 1), ("exp(20*I*r)/r", 1e-9, 10)):
        sg.double_integral(text)  # so that the formula is in the cache
        seconds = in_new_process(_GASKET, f"sg.double_integral({text!r}, rtol={rtol})")["seconds"]
        report(f"{text} to {rtol:g}, first call", seconds / yardstick(), "<=", target, "x V_14 sum")
    true = sg.double_integral("1/r", rtol=1e-11).value
    level = next(m for m in range(3, 12) if abs(pair_baselines.energy(m) / true - 1) < 1e-6)
    (own,), (rival,) = (
        race(partial(sg.double_integral, "1/r", rtol=1e-6), calls=20),
        race(partial(pair_baselines.energy, level)),
    )
    report(
        "1/r to 1e-6, again: speed",
        rival / own,
        ">=",
        100,
        "x Numba",
        f"{own * 1e3:.2f} / {rival * 1e3:.0f} ms",
    )


def galerkin() -> None:
    ours = partial(sg.cells(level=7).double_integral, "exp(5*I*r)/r", rtol=1e-8)
    matrix, rival = ours(), partial(pair_baselines.galerkin, 7, 2, 5.0)
    error = (np.abs(rival() - matrix).max(axis=1) / np.abs(matrix).max(axis=1)).max()
    (own,), (numba,) = race(ours), race(rival)
    report(
        "a Galerkin matrix on 2,187 cells: time",
        own / numba,
        "<=",
        1,
        "x Numba",
        f"{own:.2f} s; Numba's error is {error:.0e}",
    )
    work = 'sg.cells(level={}).double_integral("exp(5*I*r)/r", rtol=1e-8)'
    idle, busy = (in_new_process(_GASKET, work.format(m))["megabytes"] for m in (1, 7))
    report("the same: memory", (busy - idle) / (matrix.nbytes / 1e6), "<=", 2, "x matrix")


def finite_elements() -> None:
    def assemble(level: int) -> list[object]:
        rule = sg.rule(level=level)
        return [rule.stiffness_matrix(), rule.mass_matrix()]

    for ours, theirs in zip(assemble(4), baselines.numpy_matrices(4), strict=True):
        agree(ours.toarray(), theirs.toarray())
    own, numpy, small = race(
        partial(assemble, 12), partial(baselines.numpy_matrices, 12), partial(assemble, 10)
    )
    report("stiffness and mass on V_12: time", own / numpy, "<=", 1, "x NumPy", f"{own:.2f} s")
    report("the same over V_10, with a ninth of the nodes: time", own / small, "<=", 13, "x")
    work = "rule = sg.rule(level={}); both = rule.stiffness_matrix(), rule.mass_matrix()"
    idle, middle, large = (
        in_new_process(_GASKET, work.format(m))["megabytes"] for m in (1, 11, 13)
    )
    report("V_13 over V_11: memory", (large - idle) / (middle - idle), "<=", 11, "x")


CASES = (products, double_integrals, galerkin, finite_elements)
