"""Products of fractals."""

from fracgen.codegen.errors import InputError, quoted
from fracgen.errstate import shielded_members
from fracgen.hints import PerFactor
from fracgen.kernels.space import product_space
from fracgen.public.domain import Domain
from fracgen.public.fractal import Fractal
from fracgen.public.measure import Measures, resolve
from fracgen.public.rule import Rule
from fracgen.rules.products import choose_for_factors


@shielded_members
class Product(Domain):
    """A product of fractals, whose coordinates are theirs in order. Get one from `product`."""

    def __init__(self, factors: tuple[Fractal, ...]) -> None:
        self._factors = factors
        self._space = product_space(*(factor.__space__().factors[0] for factor in factors))

    def __repr__(self) -> str:
        return f"<Product {self._space.name}: dimension {self.dim}>"

    @property
    def factors(self) -> tuple[Fractal, ...]:
        """The fractals that it is made of."""
        return self._factors

    def rule(
        self,
        *,
        level: PerFactor[int] = None,
        degree: PerFactor[int] = None,
        method: PerFactor[str] = None,
        measure: Measures = None,
        exact: bool = False,
    ) -> Rule:
        """The product of the factors' rules, with the last factor's node changing fastest."""
        weighting = resolve(self._space, measure)
        return Rule(self, choose_for_factors(weighting, level, method, degree, exact))


def product(*factors: Fractal | Product) -> Product:
    """The product of two or more fractals. A product among them counts as its factors.

    Examples
    --------
    >>> both = fracgen.product(fracgen.load("sg"), fracgen.load("cantor"))
    >>> both.integrate("x**2 * z**2", exact=True).value
    11/96
    """
    for factor in factors:
        if not isinstance(factor, Fractal | Product):
            raise InputError(f"a factor must come from load() or define(), not {quoted(factor)}")
    flat = tuple(part for f in factors for part in (f.factors if isinstance(f, Product) else [f]))
    if len(flat) < 2:
        raise InputError("a product needs two or more factors")
    return Product(flat)
