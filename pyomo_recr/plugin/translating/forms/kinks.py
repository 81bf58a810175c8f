"""Defines the auxiliary variables, each a maximum or a minimum. This comes last, when all their uses are known.

A maximum t is at least each argument. If a smaller t would harm no condition and no objective, its use is convex,
and that is enough. Otherwise pairs make it equal to one of them.
"""

from math import inf

import numpy as np

from pyomo_recr.plugin.translating.affine import Affine, column, total
from pyomo_recr.plugin.translating.auxiliaries import Auxiliary, Gap, Origin
from pyomo_recr.plugin.translating.builder import Builder, Choice, Pair
from pyomo_recr.plugin.translating.signs import Signs

Wishes = set[tuple[int, int]]
"""(j, 1) if something gains by a larger column j, and (j, -1) if by a smaller one."""


def translate(builder: Builder, signs: Signs) -> None:
    auxiliaries = builder.auxiliaries
    wishes = _wishes(builder) if len(auxiliaries) > len(auxiliaries.nonlinear) else Wishes()
    for j, auxiliary in reversed(list(enumerate(auxiliaries, auxiliaries.first))):  # users before what they use
        if j in auxiliaries.nonlinear or auxiliary.switch is not None:
            continue
        if not {(j, 1), (j, -1)} & wishes:
            builder.idle.add(j)
            continue
        is_convex = auxiliary.loose or (j, auxiliary.sign) not in wishes
        (_bound if is_convex else _pin)(builder, j, auxiliary)
        ways = [-auxiliary.sign] if is_convex else [1, -1]
        wishes.update(wish for argument in auxiliary.arguments for wish in _of(argument, *ways))


def _bound(builder: Builder, j: int, auxiliary: Auxiliary) -> None:
    builder.hidden.add(j)
    for number, argument in enumerate(auxiliary.arguments):
        origin = auxiliary.origins[number] if auxiliary.origins else None
        if argument.terms or origin is not None:
            builder.surpluses.append(Gap((column(j) - argument) * auxiliary.sign, origin or Origin(defines=j)))
        elif not auxiliary.is_magnitude:
            builder.bounds[j] = (argument.constant, inf) if auxiliary.sign > 0 else (-inf, argument.constant)


def _pin(builder: Builder, j: int, auxiliary: Auxiliary) -> None:
    """Of more than two surpluses, one is zero if they are paired with weights that add up to 1. That is square."""
    surpluses, origin = [(column(j) - argument) * auxiliary.sign for argument in auxiliary.arguments], Origin(defines=j)
    if len(surpluses) == 2:
        builder.pairs.append(Pair(surpluses[0], surpluses[1], origin))
        return
    weights = builder.auxiliaries.add_weights(j)
    builder.pairs += [Pair(column(weight), surplus, origin) for weight, surplus in zip(weights, surpluses, strict=True)]
    builder.equate(total(map(column, weights)) - 1.0, origin)
    builder.hidden.update(weights)
    builder.choices.append(Choice([[-surplus] for surplus in surpluses]))


def _wishes(builder: Builder) -> Wishes:
    base, first, is_side, costs = builder.base, builder.auxiliaries.first, builder.is_side(), builder.costs()
    entries, wishes = base.matrix[:, first:].tocoo(), Wishes()
    for way, ends in (1, builder.lower), (-1, builder.upper):
        at = (np.isfinite(ends) | is_side[base.n :])[entries.row]
        wishes.update(zip((first + entries.col[at]).tolist(), (way * np.sign(entries.data[at])).tolist(), strict=True))
        wishes.update((j, way) for j in np.flatnonzero(way * costs < 0).tolist())
        wishes.update((j, way) for j in np.flatnonzero(is_side[: base.n]).tolist() if j >= first)
    rigid = [surplus.affine for surplus in builder.equations] + [
        side for pair in builder.pairs for side in (pair.a, pair.f)
    ]
    rigid += [factor for part in builder.objective for product in part.products for factor in product.factors]
    wishes.update(wish for affine in rigid for wish in _of(affine, 1, -1))
    wishes.update(wish for surplus in builder.surpluses for wish in _of(surplus.affine, 1))
    return wishes


def _of(affine: Affine, *ways: int) -> list[tuple[int, int]]:
    return [(j, way if a > 0 else -way) for j, a in affine.terms.items() for way in ways]
