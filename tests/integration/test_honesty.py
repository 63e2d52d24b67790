"""How often `converged` and `error` tell the truth, on seeded integrands with known values.

`pytest -s tests/quadrature/test_honesty.py` prints the tally.
"""

import math
from collections import Counter
from functools import cache
from itertools import combinations

import numpy as np
import pytest
from witnesses.products import beyond, exponential, gaussian, steps_of
from witnesses.specimens import measure_of

import fracgen

SETTINGS = [
    *(("sg", kind) for kind in ("own", "weights", "energy", "kusuoka")),
    *(("interval", "own"), ("interval", "weights"), ("sg3", "own"), ("sg3", "kusuoka")),
    *(("st", "own"), ("vicsek", "weights"), ("cantor-dust", "own")),
]
DRAWS = 7


def linear(fractal):
    return " + ".join(f"t{axis}*x{axis}" for axis in range(fractal.dim))


def named(letter, values):
    return {f"{letter}{axis}": value for axis, value in enumerate(values)}


def growth(fractal, kind, random):
    t = random.uniform(-6, 6, fractal.dim)
    true = exponential(steps_of(fractal, kind), t)[0].real
    return f"exp({linear(fractal)})", named("t", t), true


def wave(fractal, kind, random):
    t = random.uniform(-60, 60, fractal.dim) / fractal.dim
    true = exponential(steps_of(fractal, kind), 1j * t)[0]
    return f"exp(I*({linear(fractal)}))", named("t", t), true


@cache
def harmonic_moments(fractal, kind):
    powers = [f"h0**{k}" for k in range(16)]
    return fractal.integrate(powers, measure=measure_of(fractal, kind), exact=True).value


def harmonic(fractal, kind, random):
    if not fractal._kernel.boundary_size or fractal.dim > 2 or fractal.name == "vicsek":
        return growth(fractal, kind, random)  # the exact moments would take too long
    a = random.uniform(-0.6, 0.6)
    terms = enumerate(harmonic_moments(fractal, kind))
    return "exp(a*h0)", {"a": a}, math.fsum(float(m) * a**k / math.factorial(k) for k, m in terms)


def peak(fractal, kind, random):
    centre = fractal.sample(1, measure=measure_of(fractal, kind), seed=random)[0, 0]
    width = 10 ** random.uniform(-2.7, -1)
    steps = steps_of(fractal, kind)
    true = gaussian(steps, centre, width) + 0.01 * steps.row @ steps.masses
    return "0.01 + exp(-((x - c)/w)**2/2)", {"c": centre, "w": width}, true


def kink(fractal, kind, random):
    cut = random.uniform(0.02, 0.9)
    return "max(x - c, 0)", {"c": cut}, beyond(steps_of(fractal, kind), cut, 1)


def jump(fractal, kind, random):
    cut = random.uniform(0.02, 0.9)
    return "x > c", {"c": cut}, beyond(steps_of(fractal, kind), cut, 0)


def singular_corner(fractal, kind, random):
    """Near the fixed point of F_i the integrand repeats itself, and elsewhere it is smooth."""
    steps, i = steps_of(fractal, kind), int(random.integers(2))
    corner, power = (
        steps.shifts[i] / (1 - steps.ratio),
        random.choice([0, random.uniform(0.1, 0.3)]),
    )
    rules = fine_rules(fractal, kind)
    rest = 0
    for j in set(range(len(steps.shifts))) - {i}:
        distances = np.linalg.norm(steps.ratio * rules[0].nodes + steps.shifts[j] - corner, axis=1)
        values = distances**-power if power else np.log(distances)
        rest += steps.matrices[j] @ [rule.weights @ values for rule in rules]
    if not power:
        rest += math.log(steps.ratio) * steps.matrices[i] @ steps.masses
    own = steps.matrices[i] * steps.ratio**-power
    true = steps.row @ np.linalg.solve(np.eye(len(own)) - own, rest)
    square = " + ".join(f"(x{axis} - c{axis})**2" for axis in range(fractal.dim))
    text = f"({square})**(-s/2)" if power else f"log({square})/2"
    return text, {**named("c", corner), "s": power}, true


@cache
def fine_rules(fractal, kind):
    """One for each basis measure."""
    basis = [measure_of(fractal, kind)]
    if kind in ("energy", "kusuoka"):
        basis = [fractal.energy_measure(*pair) for pair in combinations(np.eye(3), 2)]
    return [fractal.rule(degree=6, level=7 if fractal.dim == 1 else 4, measure=nu) for nu in basis]


def singular_inside(random):
    centre, power = random.uniform(0.05, 0.95), random.uniform(0.05, 0.6)
    true = (centre ** (1 - power) + (1 - centre) ** (1 - power)) / (1 - power)
    return "abs(x - c)**-s", {"c": centre, "s": power}, true


SMOOTH, ROUGH = (growth, wave, harmonic), (peak, kink, jump, singular_corner)


def cases(seed):
    random = np.random.default_rng(seed)
    for name, kind in SETTINGS:
        fractal = fracgen.load(name)
        for family in (*SMOOTH, *ROUGH) * DRAWS:
            rtol = 10 ** -random.uniform(3, 12 if family in SMOOTH else 8)
            yield family, fractal, measure_of(fractal, kind), rtol, *family(fractal, kind, random)
    for _ in range(5 * DRAWS):
        rtol = 10 ** -random.uniform(2, 7)
        yield singular_inside, fracgen.load("interval"), None, rtol, *singular_inside(random)


def tally(seed):
    counts = Counter()
    for family, fractal, measure, rtol, text, params, true in cases(seed):
        result = fractal.integrate(
            text, params=params, measure=measure, rtol=rtol, max_nfev=400_000
        )
        counts["integrands"] += 1
        if result.converged:
            error = abs(result.value - true)
            counts["converged"] += 1
            counts["past the tolerance"] += bool(error > rtol * abs(true))
            kind = "smooth" if family in SMOOTH else "rough"
            counts[f"{kind}, past the estimate"] += bool(error > result.error)
    return counts


@pytest.mark.filterwarnings("ignore:the integral did not converge")
@pytest.mark.xdist_group("vicsek")
def test_honesty():
    counts = tally(seed=0)
    print(dict(counts))
    assert counts["converged"] >= 500
    assert counts["past the tolerance"] <= 0.01 * counts["converged"]
    assert counts["smooth, past the estimate"] == 0
