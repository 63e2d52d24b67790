"""Time rivals in turn, check that they agree, and print one line per target."""

import functools
import json
import math
import os
import subprocess
import sys
import time
from collections.abc import Callable
from typing import Any

import baselines
import numpy as np

misses: list[str] = []


def race(*rivals: Callable[[], Any], seconds: float = 2.0, calls: int = 1) -> list[float]:
    """The best time per call of each. They alternate, so that drift touches all alike."""
    best, start, rounds = [math.inf] * len(rivals), time.perf_counter(), 0
    while rounds < 5 or time.perf_counter() - start < seconds:
        for index, rival in enumerate(rivals):
            began = time.perf_counter()
            for _ in range(calls):
                rival()
            best[index] = min(best[index], (time.perf_counter() - began) / calls)
        rounds += 1
    return best


@functools.cache
def yardstick() -> float:
    """The V_14 sum: NumPy's time for exp(xy)·cos(3x + y) on the gasket's V_14."""
    function = lambda x, y: np.exp(x * y) * np.cos(3 * x + y)  # noqa: E731
    return race(functools.partial(baselines.numpy_integral, function, 14))[0]


def agree(first: Any, *others: Any, rtol: float = 1e-12) -> None:
    for other in others:
        np.testing.assert_allclose(other, first, rtol=rtol, atol=rtol * np.abs(first).max())


def report(work: str, figure: float, sign: str, target: float, unit: str, note: str = "") -> None:
    met = figure >= target if sign == ">=" else figure <= target
    if not met:
        misses.append(work)
    print(
        f"{work:58}{figure:9.3g} {unit:11}{sign} {target:<8g}{'ok  ' if met else 'MISS'}  {note}",
        flush=True,
    )


def in_new_process(setup: str, work: str, **environment: str) -> dict[str, Any]:
    """The seconds that `work` takes in a fresh Python, with its peak memory and its modules."""
    script = f"""
import json, sys, time, fracgen
{setup}
start = time.perf_counter()
{work}
seconds = time.perf_counter() - start
peak = [int(line.split()[1]) for line in open("/proc/self/status") if line.startswith("VmHWM")]
print(json.dumps({{"seconds": seconds, "megabytes": peak[0] / 1000, "modules": list(sys.modules)}}))
"""
    output = subprocess.check_output(
        [sys.executable, "-c", script], env={**os.environ, **environment}
    )
    return dict(json.loads(output))
