"""What integrals, suprema and estimates come back as."""

from collections.abc import Mapping
from dataclasses import dataclass
from html import escape

import numpy as np

from fracgen.codegen.model.arithmetic import Array
from fracgen.codegen.model.numbers import is_sympy
from fracgen.hints import Number, Real


def summary_html(title: str, facts: Mapping[str, object]) -> str:
    """A small table for Jupyter."""
    rows = (
        f"<tr><th>{escape(name)}</th><td>{escape(str(value))}</td></tr>"
        for name, value in facts.items()
    )
    return f"<table><caption>{escape(title)}</caption>{''.join(rows)}</table>"


@dataclass(slots=True)
class Result:
    """An integral. ``float(result)`` and ``complex(result)`` give its value.

    Attributes
    ----------
    value : float, complex, array or SymPy number
    nfev : int
        The number of points at which the integrand was evaluated.
    error : float, array or None
        An estimate of the absolute error, not a bound. None at a fixed level.
    converged : bool or None
        Whether the estimate met the tolerance. None at a fixed level.

    Examples
    --------
    >>> fracgen.load("interval").integrate("x", level=3)
    Result(value=0.5, nfev=9, error=None, converged=None)
    """

    value: Number
    nfev: int
    error: Real | Array | None = None
    converged: bool | None = None

    def __float__(self) -> float:
        return float(self.value)  # type: ignore[arg-type]

    def __complex__(self) -> complex:
        return complex(self.value)

    def __format__(self, style: str) -> str:
        return format(self.value, style) if style else str(self)

    def _facts(self) -> dict[str, object]:
        facts: dict[str, object] = {"value": self.value}
        if self.error is not None and not is_sympy(np.ravel(self.error)[0]):
            facts["estimated error"] = f"{np.max(self.error):.1e}"
            facts["converged"] = "yes" if self.converged else "NO"
        return {**facts, "evaluations": f"{self.nfev:,}"}

    def __str__(self) -> str:
        value, *others = self._facts().items()
        return f"{value[1]} ({', '.join(f'{name}: {fact}' for name, fact in others)})"

    def _repr_html_(self) -> str:
        return summary_html("Integral", self._facts())


@dataclass(frozen=True)
class Enclosure:
    """Two numbers between which a true value lies.

    Examples
    --------
    >>> enclosure = fracgen.load("sg").rule(level=0, exact=True).delta1_enclosure
    >>> enclosure, enclosure.exact
    (Enclosure(lower=1/15, upper=1/15), True)
    """

    lower: Real
    upper: Real

    @property
    def exact(self) -> bool:
        """Whether the value is known exactly, with a proof. Floats never are."""
        return is_sympy(self.upper) and bool(self.lower == self.upper)

    def __str__(self) -> str:
        if self.exact:
            return f"{self.upper} (proved)"
        ends = np.nextafter([float(self.lower), float(self.upper)], [-np.inf, np.inf])
        return f"between {float(ends[0])!r} and {float(ends[1])!r}"


@dataclass(frozen=True)
class Estimate:
    """A norm estimated from values on V_m. It is not a bound, and may be too small.

    Attributes
    ----------
    value : float
        The figure on the finest level; also ``float(estimate)``.
    by_level : dict
        The figure on each level.
    growing : bool
        Whether it shows no sign of settling, so that the true norm may be infinite.

    Examples
    --------
    >>> print(fracgen.load("sg").estimate_energy("h0", level=5))
    2 (an estimate from V_5, not a bound)
    """

    value: float
    by_level: dict[int, float]
    growing: bool

    def __float__(self) -> float:
        return self.value

    def __str__(self) -> str:
        trend = ", and still growing" * self.growing
        return f"{self.value:.6g} (an estimate from V_{max(self.by_level)}, not a bound{trend})"
