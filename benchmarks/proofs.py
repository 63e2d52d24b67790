"""Proved integrals, against the V_14 sum and against FLINT's own integrator."""

from functools import partial

import flint
from timing import in_new_process, race, report, yardstick

import fracgen

sg, line = fracgen.load("sg"), fracgen.load("interval")
SMOOTH = "exp(x + 2*y)"


def digits() -> None:
    (known,) = race(partial(sg.enclose, SMOOTH, digits=50))
    report(f"{SMOOTH}, 50 digits: time", known / yardstick(), "<=", 1, "x V_14 sum")
    for count, target in ((50, 10), (200, 200)):
        first = in_new_process("", f'fracgen.load("sg").enclose({SMOOTH!r}, digits={count})')
        report(
            f"the same, {count} digits, first call",
            first["seconds"] / yardstick(),
            "<=",
            target,
            "x V_14 sum",
        )
    for peak in ("exp(-1e8*((x - 0.3)^2 + y^2))", "1/(1 + 1e8*((x - 0.3)^2 + y^2))"):
        (own,) = race(partial(sg.enclose, peak, digits=8))
        report(f"{peak}, 8 digits", own / yardstick(), "<=", 30, "x V_14 sum")


def on_the_line() -> None:
    rivals = {
        "exp(x)": lambda x, _: x.exp(),
        "1/(1 + 25*x^2)": lambda x, _: 1 / (1 + 25 * x * x),
        "sin(40*x)": lambda x, _: (40 * x).sin(),
    }
    for text, function in rivals.items():
        ours, theirs = (
            partial(line.enclose, text, digits=30),
            partial(flint.acb.integral, function, 0, 1),
        )
        with flint.ctx.workprec(112):  # 30 digits, and a few bits for its rounding
            assert theirs().real.overlaps(ours())
            own, rival = race(ours, theirs, seconds=0.5, calls=5)
        report(
            f"{text}, 30 digits: time",
            own / rival,
            "<=",
            10,
            "x FLINT",
            f"{own * 1e3:.2f} / {rival * 1e3:.2f} ms",
        )


CASES = (digits, on_the_line)
