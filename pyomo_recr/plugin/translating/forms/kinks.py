"""Defines the auxiliary variables, each a maximum or a minimum. This comes last, when all their uses are known.

A maximum t is at least each argument. If a smaller t would harm no condition and no objective, its use is convex,
and that is enough. Otherwise pairs make it equal to one of them.
"""

from math import inf

import numpy as np

from pyomo_recr.plugin.translating.affine import Affine, column, total
from pyomo_recr.plugin.translating.auxiliaries import Auxiliary, Gap, Origin
from pyomo_recr.plugin.translating.draft import Choice, Draft, Pair
from pyomo_recr.plugin.translating.signs import Signs

Wishes = set[tuple[int, int]]
"""(j, 1) if something gains by a larger column j, and (j, -1) if by a smaller one."""


def translate(draft: Draft, signs: Signs) -> None:
    wishes, auxiliaries = _wishes(draft), draft.auxiliaries
    for j, auxiliary in reversed(list(enumerate(auxiliaries, auxiliaries.first))):  # users before what they use
        if j in auxiliaries.curves:
            continue
        if not {(j, 1), (j, -1)} & wishes:
            draft.idle.add(j)
            continue
        is_convex = auxiliary.loose or (j, auxiliary.sign) not in wishes
        (_bound if is_convex else _pin)(draft, j, auxiliary)
        ways = [-auxiliary.sign] if is_convex else [1, -1]
        wishes.update(wish for argument in auxiliary.arguments for wish in _of(argument, *ways))


def _bound(draft: Draft, j: int, auxiliary: Auxiliary) -> None:
    draft.hidden.add(j)
    for number, argument in enumerate(auxiliary.arguments):
        origin = auxiliary.origins[number] if auxiliary.origins else None
        if argument.terms or origin is not None:
            draft.gaps.append(Gap((column(j) - argument) * auxiliary.sign, origin or Origin(defines=j)))
        elif not auxiliary.is_magnitude:
            draft.bounds[j] = (argument.constant, inf) if auxiliary.sign > 0 else (-inf, argument.constant)


def _pin(draft: Draft, j: int, auxiliary: Auxiliary) -> None:
    """Of more than two gaps, one is zero if weights that add up to 1 are paired with them. The system stays square."""
    gaps, origin = [(column(j) - argument) * auxiliary.sign for argument in auxiliary.arguments], Origin(defines=j)
    if len(gaps) == 2:
        draft.pairs.append(Pair(gaps[0], gaps[1], origin))
        return
    weights = draft.auxiliaries.add_weights(j)
    draft.pairs += [Pair(column(weight), gap, origin) for weight, gap in zip(weights, gaps, strict=True)]
    draft.equate(total(map(column, weights)) - 1.0, origin)
    draft.hidden.update(weights)
    draft.choices.append(Choice([[-gap] for gap in gaps]))


def _wishes(draft: Draft) -> Wishes:
    base, first, is_side, costs = draft.base, draft.auxiliaries.first, draft.is_side(), draft.costs()
    entries, wishes = base.matrix[:, first:].tocoo(), Wishes()
    for way, ends in (1, draft.lower), (-1, draft.upper):
        at = (np.isfinite(ends) | is_side[base.n :])[entries.row]
        wishes.update(zip((first + entries.col[at]).tolist(), (way * np.sign(entries.data[at])).tolist(), strict=True))
        wishes.update((j, way) for j in np.flatnonzero(way * costs < 0).tolist())
        wishes.update((j, way) for j in np.flatnonzero(is_side[: base.n]).tolist() if j >= first)
    rigid = [gap.affine for gap in draft.equations] + [side for pair in draft.pairs for side in (pair.a, pair.f)]
    rigid += [factor for part in draft.objective for product in part.products for factor in product.factors]
    wishes.update(wish for affine in rigid for wish in _of(affine, 1, -1))
    wishes.update(wish for gap in draft.gaps for wish in _of(gap.affine, 1))
    return wishes


def _of(affine: Affine, *ways: int) -> list[tuple[int, int]]:
    return [(j, way if a > 0 else -way) for j, a in affine.terms.items() for way in ways]
