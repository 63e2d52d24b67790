"""Compare what the generated kernels compute with the same rules in exact arithmetic."""

import numpy as np

import fracgen


def figures(rule):
    spline = rule.spline(range(len(rule.weights)))
    numbers = [*rule.weights, *rule.green(level=3), *spline.values(level=3)]
    numbers += [spline.integral(), rule.delta0, rule.integrate("exp(x)*h0")]
    return np.array(numbers, dtype=float)


for name in ("interval", "sg", "st", "sg3"):
    fractal = fracgen.load(name)
    for label, measure in (("standard", None), ("Kusuoka", fractal.kusuoka_measure())):
        generated = figures(fractal.rule(level=1, measure=measure))
        symbolic = figures(fractal.rule(level=1, measure=measure, exact=True))
        np.testing.assert_allclose(generated, symbolic, rtol=1e-13, atol=1e-15)
        difference = np.abs(generated - symbolic).max()
        print(f"{name:9}{label:9}{len(symbolic):4} numbers differ by at most {difference:.0e}")
print("All agree.")
