"""Affine functions of numbered columns, and sums of their products."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from math import isclose, isfinite, prod
from typing import Any, NamedTuple

from pyomo_recr.problem import ROUNDING

Direction = tuple[tuple[int, float], ...]

DIGITS = 13  # to which two coefficients must agree, since one sum can be added up in two orders


@dataclass(slots=True)
class Affine:
    """`terms` has no zero, and is never changed."""

    terms: dict[int, float]
    constant: float = 0.0

    def __add__(self, other: "Affine | float") -> "Affine":
        return total([self, other]) if isinstance(other, Affine) else Affine(self.terms, self.constant + other)

    def __sub__(self, other: "Affine | float") -> "Affine":
        return self + -other

    def __neg__(self) -> "Affine":
        return self * -1.0

    def __mul__(self, factor: float) -> "Affine":
        return Affine({j: factor * a for j, a in self.terms.items() if factor * a}, factor * self.constant)

    @property
    def is_finite(self) -> bool:
        return isfinite(self.constant) and all(map(isfinite, self.terms.values()))

    def at(self, values: Sequence[float]) -> float:
        return self.constant + sum(a * values[j] for j, a in self.terms.items())

    def noise(self, values: Sequence[float]) -> float:
        return ROUNDING * (abs(self.constant) + sum(abs(a * values[j]) for j, a in self.terms.items()))

    def direction(self) -> tuple[Direction, float]:
        """A key that its multiples share, whatever their constants, and which multiple of that key it is."""
        terms = sorted(self.terms.items())
        lead = terms[0][1] if terms else 1.0
        return tuple((j, 1.0 if a == lead else float(f"{a / lead:.{DIGITS}g}")) for j, a in terms), lead

    def multiple_of(self, other: "Affine") -> float | None:
        """The k with self = k * other, if there is one and neither is constant."""
        if not self.terms or self.terms.keys() != other.terms.keys():
            return None
        (own, lead), (others, other_lead) = self.direction(), other.direction()
        ratio = lead / other_lead
        return ratio if own == others and is_close(self.constant, ratio * other.constant) else None

    def is_like(self, surplus: "Affine") -> bool:
        """Whether self >= 0 says the same as surplus >= 0."""
        return (self.multiple_of(surplus) or 0.0) > 0


class Product(NamedTuple):
    """weight * factors[0] * factors[1] * ..., none of them constant. It is `share` times Pyomo's `node`."""

    weight: float
    factors: tuple[Affine, ...]
    node: Any
    share: float = 1.0


class Polynomial(NamedTuple):
    linear: Affine
    products: Sequence[Product] = ()

    @property
    def number(self) -> float | None:
        return None if self.products or self.linear.terms else self.linear.constant

    def times(self, factor: float) -> "Polynomial":
        products = [p._replace(weight=factor * p.weight, share=factor * p.share) for p in self.products if factor]
        return Polynomial(self.linear * factor, products)

    def at(self, values: Sequence[float]) -> float:
        return self.linear.at(values) + sum(p.weight * prod(f.at(values) for f in p.factors) for p in self.products)


ZERO = Affine({})


def column(j: int) -> Affine:
    return Affine({j: 1.0})


def total(parts: Iterable[Affine]) -> Affine:
    terms: dict[int, float] = {}
    constant = 0.0
    for part in parts:
        constant += part.constant
        for j, a in part.terms.items():
            terms[j] = terms.get(j, 0.0) + a
    return Affine({j: a for j, a in terms.items() if a}, constant)


def is_close(a: float, b: float) -> bool:
    return isclose(a, b, rel_tol=10.0**-DIGITS)
