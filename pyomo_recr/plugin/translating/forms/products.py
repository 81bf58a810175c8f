"""Constraints on the sign of a product of affine factors, such as x * y == 0, or of a sum of products of one sign."""

from collections.abc import Iterator, Sequence
from itertools import product as combinations
from math import inf, prod
from typing import Any, NamedTuple

from pyomo_recr.plugin.translating.affine import Affine, Product, is_close, total
from pyomo_recr.plugin.translating.auxiliaries import Gap, Origin
from pyomo_recr.plugin.translating.builder import Builder, Pair
from pyomo_recr.plugin.translating.either import either, zero
from pyomo_recr.plugin.translating.signs import Signs

MOST_UNSIGNED = 4  # factors of unknown sign in an inequality: each doubles its cases


class Term(NamedTuple):
    """`sign` times the `unsigned` factors, times something positive except where one of the `zeros` is zero.

    The sign is 0 if the model keeps a factor at zero.
    """

    sign: int
    zeros: list[Affine]
    unsigned: list[Affine]
    grounds: list[Any]


def translate(builder: Builder, signs: Signs) -> None:
    halves = Halves(builder, signs)
    for row in [row for row in builder.products if row < len(builder.parts.constraints)]:
        (lower, upper), origin = builder.ends(row), builder.origin_of("row", row)
        if (lower > -inf and upper < inf) != (lower == upper) or lower == -upper == -inf:
            continue
        rest = builder.row(row) - (upper if upper < inf else lower)
        way = 1 if upper < inf else -1  # so that the sum is at most zero
        for spelling in _spellings(builder.products[row], rest):
            terms = [_term(signs, origin, way * product.weight, product.factors) for product in spelling]
            if builder.expander is not None and any(len(term.unsigned) > (lower < upper) for term in terms):
                continue  # slacks would make a square system one that is not, and the product does as well
            if len(terms) != 1:
                is_done = _sum_of_terms(builder, signs, terms, lower == upper, origin)
            elif lower == upper:
                is_done = _vanishes(builder, signs, terms[0], origin)
            else:
                is_done = halves.take(terms[0], origin) or _at_most_zero(builder, signs, terms[0], origin)
            if is_done:
                builder.drop_row(row)
                break
    halves.finish()


def _vanishes(builder: Builder, signs: Signs, term: Term, origin: Origin) -> bool:
    cases = [zero(factor, origin) for factor in term.zeros + term.unsigned]
    either(builder, signs, cases or [[Gap(Affine({}, -1.0), origin)]], origin)
    return True


def _at_most_zero(builder: Builder, signs: Signs, term: Term, origin: Origin) -> bool:
    if len(term.unsigned) > MOST_UNSIGNED:
        return False
    origin = origin._replace(grounds=tuple(term.grounds))
    patterns = [p for p in combinations((1, -1), repeat=len(term.unsigned)) if term.sign * prod(p) < 0]
    cases = [[Gap(factor * s, origin) for factor, s in zip(term.unsigned, p, strict=True)] for p in patterns]
    cases = [zero(factor, origin) for factor in term.zeros] + cases
    either(builder, signs, cases or [[Gap(Affine({}, -1.0), origin)]], origin)
    return True


def _sum_of_terms(builder: Builder, signs: Signs, terms: list[Term], is_equation: bool, origin: Origin) -> bool:
    """Where all terms have one sign, the sum is zero only if each is."""
    origin = origin._replace(grounds=tuple(component for term in terms for component in term.grounds))
    terms = [term for term in terms if term.sign]
    if any(term.unsigned or term.sign != terms[0].sign for term in terms):
        return False
    for term in terms:
        if is_equation or term.sign > 0:
            _vanishes(builder, signs, term, origin)
    return True


def _spellings(products: Sequence[Product], rest: Affine) -> Iterator[list[Product]]:
    """The terms as written, and then with the affine rest taken into the factors where it can be."""
    yield _factored(products, rest)
    completed = []
    for product in products:
        for k in (0, 1) if len(product.factors) == 2 else ():
            factor, other = product.factors[k], product.factors[1 - k]
            ratios = [rest.terms.get(j, 0.0) / a for j, a in factor.terms.items()]
            if ratios[0] and all(is_close(ratio, ratios[0]) for ratio in ratios):
                taken = ratios[0] * factor.constant
                constant = 0.0 if is_close(rest.constant, taken) else rest.constant - taken
                rest = Affine({j: a for j, a in rest.terms.items() if j not in factor.terms}, constant)
                product = product._replace(factors=(factor, other + ratios[0] / product.weight)[:: 1 - 2 * k])
        completed.append(product)
    yield _factored(completed, rest)


def _factored(products: Sequence[Product], rest: Affine) -> list[Product]:
    """The terms of the sum; a single one if they have a common factor, as in x * y - 3 * x."""
    terms = [*products, *([Product(1.0, (rest,), None)] if rest.terms or rest.constant else [])]
    for common in terms[0].factors if len(terms) > 1 and all(len(term.factors) <= 2 for term in terms) else ():
        others = [next(_quotients(term, common), None) for term in terms]
        if None not in others:
            return [Product(1.0, (common, total(filter(None, others))), None)]
    return terms


def _quotients(term: Product, common: Affine) -> Iterator[Affine]:
    for factor, other in zip(term.factors, (*term.factors, Affine({}, 1.0))[1::-1], strict=False):
        if multiple := factor.multiple_of(common):
            yield other * (term.weight * multiple)


def _term(signs: Signs, origin: Origin, weight: float, factors: Sequence[Affine]) -> Term:
    zeros, unsigned, grounds, sign = list[Affine](), list[Affine](), list[Any](), 1 if weight > 0 else -1
    for factor in (_in_own_units(signs, factor) for factor in factors):
        twin = next((other for other in unsigned if factor.multiple_of(other)), None)
        if twin is not None:  # a square
            sign *= 1 if factor.is_like(twin) else -1
            unsigned.remove(twin)
            zeros.append(twin)
            continue
        for side in 1, -1:
            if (reasons := signs.nonnegative(factor * side, origin.scope)) is not None:
                opposite = signs.nonnegative(factor * -side, origin.scope)
                sign, grounds = sign * side * (opposite is None), [*grounds, *reasons, *(opposite or ())]
                zeros += [factor * side] * (not any(factor.multiple_of(other) for other in zeros))
                break
        else:
            unsigned.append(factor)
    return Term(sign, zeros, unsigned, grounds)


def _in_own_units(signs: Signs, factor: Affine) -> Affine:
    """A product leaves the scale of its factors open. Take that of the variable, or of a constraint like it."""
    if len(factor.terms) == 1:
        ((j, a),) = factor.terms.items()
        return Affine({j: a / abs(a)}, factor.constant / abs(a))
    return factor * (1 / abs(next(signs.parallel_rows(factor), (0, 1.0))[1]))


class Halves:
    """Joins (v - l) f <= 0 and (v - u) f <= 0, for l <= v <= u, into the ranged pair that they spell."""

    def __init__(self, builder: Builder, signs: Signs) -> None:
        self._builder, self._signs = builder, signs
        self._waiting: dict[object, list[tuple[Term, Origin]]] = {}

    def take(self, term: Term, origin: Origin) -> bool:
        if len(term.zeros) != 1 or len(term.unsigned) != 1 or not term.sign:
            return False
        (a,), f = term.zeros, term.unsigned[0] * term.sign
        if self._signs.nonnegative(a, origin.scope) is None:
            return False
        waiting = self._waiting.setdefault((id(origin.scope), a.direction()[0], f.direction()[0]), [])
        for number, (other, first) in enumerate(waiting):
            b, g = other.zeros[0], other.unsigned[0] * other.sign
            if not (a + b).terms and g.is_like(-f):
                first = first._replace(grounds=(origin.component, *term.grounds, *other.grounds))
                self._builder.pairs.append(Pair(Affine(b.terms), g, first, -b.constant, a.constant))
                del waiting[number]
                return True
        waiting.append((term, origin))
        return True

    def finish(self) -> None:
        for waiting in self._waiting.values():
            for term, origin in waiting:
                _at_most_zero(self._builder, self._signs, term, origin)
