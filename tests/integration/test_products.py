import json
import pickle
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pytest
from witnesses.specimens import specimen

import fracgen
from fracgen import FracgenError

sg, cantor, line = map(fracgen.load, ("sg", "cantor", "interval"))
SETTINGS = [
    ((sg, cantor), ("kusuoka", None)),
    ((sg, sg), ("energy:1,2,0", "kusuoka")),
    ((specimen("lopsided"), fracgen.load("dragon"), line), (None, None, "weights:1/5,4/5")),
]


def separable(factors):
    """A formula for each factor, and their product on the whole."""
    parts, whole, first = [], [], 0
    for k, factor in enumerate(factors):
        slopes = [(axis + k + 1) / 3 for axis in range(factor.dim)]
        parts.append("exp(" + "+".join(f"{t}*x{a}" for a, t in enumerate(slopes)) + ")")
        whole += [f"{t}*x{first + a}" for a, t in enumerate(slopes)]
        first += factor.dim
    return parts, f"exp({'+'.join(whole)})"


@pytest.mark.parametrize(("factors", "measures"), SETTINGS)
@pytest.mark.parametrize("options", [{"rtol": 1e-12}, {"level": 5}, {"degree": 3, "level": 1}])
def test_a_separable_integral_is_a_product(factors, measures, options):
    parts, whole = separable(factors)
    true = np.prod(
        [
            f.integrate(g, measure=m, **options).value
            for f, g, m in zip(factors, parts, measures, strict=True)
        ]
    )
    found = fracgen.product(*factors).integrate(whole, measure=measures, **options)
    assert found.value == pytest.approx(true, rel=2e-12)


@pytest.mark.parametrize(("factors", "measures"), SETTINGS)
def test_a_streamed_sum_is_that_of_the_listed_rule(factors, measures):
    levels = (7, 2, 1)[: len(factors)]
    both = fracgen.product(*factors)
    rule = pickle.loads(pickle.dumps(both.rule(level=levels, measure=measures)))
    first = factors[0].rule(level=7, measure=measures[0])
    np.testing.assert_array_equal(
        rule.nodes[:: rule.size // first.size, : factors[0].dim], first.nodes
    )
    values = np.cos(9 * rule.nodes[:, 0] * rule.nodes[:, -1])
    for f in (f"cos(9*x0*x{both.dim - 1})", lambda *x: np.cos(9 * x[0] * x[-1]), values):
        assert rule.integrate(f) == pytest.approx(rule.weights @ values, rel=1e-12)


def test_exact_integrals_and_rules():
    both = fracgen.product(sg, cantor)
    assert (
        str(both.integrate("x^2*z^2 + y", measure=[None, "weights:1/2,1/2"], exact=True).value)
        == "11/96 + sqrt(3)/6"
    )
    assert str(both.integrate("y*z", level=(1, 2), exact=True).value) == "sqrt(3)/12"
    assert sum(both.rule(level=1, exact=True).weights) == 1


def test_a_kink_and_a_peak_that_join_the_factors():
    square = fracgen.product(line, line)
    assert square.integrate("abs(x - y)", rtol=1e-6).value == pytest.approx(1 / 3, rel=1e-6)
    peak = "1 + 1e10*exp(-1e10*((x - 0.3)^2 + (y - 0.6)^2))"
    assert square.integrate(peak).value == pytest.approx(1 + np.pi, rel=1e-8)


def test_the_bound_is_attained_in_one_factor_and_holds_in_both():
    one = sg.rule(level=2, measure="kusuoka")
    rule = fracgen.product(sg, line).rule(level=(2, 3), measure=("kusuoka", None))
    assert rule.error_bound(energy=(4, 0)) == pytest.approx(2 * one.delta0)
    square = fracgen.product(line, line).rule(level=(1, 2), exact=True)
    error = square.integrate("x^2 + y^2") - 2 / 3  # the Laplacian in each is 2
    assert float(square.error_bound(laplacian_norm=2, p=np.inf)) == pytest.approx(float(error))


def test_random_points_and_executors():
    both = fracgen.product(fracgen.product(line, sg), cantor)
    assert (both.dim, both.factors) == (4, (line, sg, cantor))
    points = both.sample(20_000, measure=("weights:1/4,3/4", None, None), seed=1)
    np.testing.assert_allclose(points.mean(axis=0), [0.75, 0.5, 3**0.5 / 6, 0.5], atol=0.01)
    assert abs(np.corrcoef(points.T)[0, 3]) < 0.03
    with ProcessPoolExecutor(2) as pool:
        assert both.integrate("x0*x3", level=6, executor=pool) == both.integrate("x0*x3", level=6)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda both: fracgen.product(sg), "two or more"),
        (lambda both: fracgen.product(sg, "cantor"), "a factor must"),
        (lambda both: both.integrate("x", level=(1, 2, 3)), "2 for the factors"),
        (lambda both: both.integrate("x", measure=sg.kusuoka_measure()), "another fractal"),
        (lambda both: both.integrate("h0"), "h0 is undefined"),
        (lambda both: both.rule(level=1).delta0, "a rule on a product"),
        (lambda both: both.rule(level=14).nodes, "too large"),
    ],
)
def test_what_is_refused(call, message):
    with pytest.raises(FracgenError, match=message):
        call(fracgen.product(sg, cantor))


def test_the_command(cli):
    assert cli("integrate", "sg,cantor", "x*z", "--exact").out == "1/4\n"
    found = json.loads(cli("integrate", "sg", "1/r", "--double", "--json").out)
    assert found["value"] == pytest.approx(4.33975569185, rel=1e-8)
    assert "does not go with" in cli("integrate", "sg,sg", "r", "--double", status=2).err
