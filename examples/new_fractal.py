"""From a spec file to tables, discrepancies and integrals. The kernel is built on first use."""

from pathlib import Path

import fracgen

cross = fracgen.load(Path(__file__).with_name("cross.toml"))
print(cross)
print("r_i =", cross.tables.resistances)
print("Hausdorff weights:", cross.tables.weights)
print("delta0(V_0)^2 =", cross.rule(level=0, exact=True).delta0 ** 2)
print("second moment:", cross.integrate("x**2 + y**2", exact=True).value)
print("exp(x*y):", cross.integrate("exp(x*y)", rtol=1e-12))
print("exp(x*y), Kusuoka:", cross.integrate("exp(x*y)", measure=cross.kusuoka_measure()))
