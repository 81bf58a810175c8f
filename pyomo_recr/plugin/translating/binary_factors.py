"""Multiplies out the products in which all factors but one are sums of binary variables."""

from collections.abc import Callable
from typing import Any

from pyomo_recr.plugin.translating.affine import Affine, Polynomial, Product, total
from pyomo_recr.plugin.translating.auxiliaries import Auxiliaries

IsBinary = Callable[[int], bool]


def without_binary_products(part: Polynomial, auxiliaries: Auxiliaries, is_binary: IsBinary, owner: Any) -> Polynomial:
    def is_sum_of_binaries(factor: Affine) -> bool:
        return all(j < auxiliaries.first and is_binary(j) for j in factor.terms)

    linear, others = [part.linear], list[Product]()
    for product in part.products:
        # The factor with the most binary variables is the one to keep whole, as each of the others' needs columns.
        *switches, value = sorted(product.factors, key=lambda f: (not is_sum_of_binaries(f), len(f.terms)))
        if not all(map(is_sum_of_binaries, switches)):
            others.append(product)
            continue
        for switch in switches:
            terms = [auxiliaries.times_binary(j, value, owner) * a for j, a in switch.terms.items() if value.terms]
            value = total([value * switch.constant, *terms]) if value.terms else switch * value.constant
        linear.append(value * product.weight)
    return Polynomial(total(linear), others)
