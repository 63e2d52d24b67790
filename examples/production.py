"""Integrate your own functions: to a tolerance, in a sweep, and through an executor."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np

import fracgen

sg = fracgen.load("sg")

print("A Fourier transform, from one compiled formula:")
for k in (1, 10, 100):
    result = sg.integrate("exp(I*k*x)", params={"k": k}, rtol=1e-10)
    print(f"  k = {k}: {result}")


def moments(x, y):
    return np.array([x, y, x * y])


print("Three integrands at once:", sg.integrate(moments).value)
print("A singularity at a corner:", sg.integrate("1/hypot(x, y)"))

alone = sg.integrate("exp(x*y)", level=14, workers=1)
with ThreadPoolExecutor(4) as executor:  # a ProcessPoolExecutor or a Dask client goes here too
    shared = sg.integrate("exp(x*y)", level=14, executor=executor)
print(f"{shared.nfev:,} nodes, shared out or not, give the same bits: {shared == alone}")
