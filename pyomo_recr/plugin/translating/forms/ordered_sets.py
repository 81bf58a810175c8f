"""An SOSConstraint of type n: at most n members are nonzero, and they are neighbours in the order of the weights.

It becomes pairs of sums of the members' sizes: in each pair, one of two groups of members is zero throughout.
"""

from collections.abc import Iterator
from itertools import compress
from typing import Any

import numpy as np

from pyomo_recr.plugin.reading.active_components import refusal
from pyomo_recr.plugin.reading.variables import value_or_nan
from pyomo_recr.plugin.translating.affine import Affine, total
from pyomo_recr.plugin.translating.auxiliaries import Origin
from pyomo_recr.plugin.translating.builder import Builder, Choice, Pair
from pyomo_recr.plugin.translating.either import slack, zero
from pyomo_recr.plugin.translating.signs import Signs
from pyomo_recr.problem import Mask

LONG = 64  # members; beyond this, a pair for each costs more than the square system is worth


def translate(builder: Builder, signs: Signs) -> None:
    for constraint in builder.parts.sets:
        members, level = [builder.variable(variable) for variable in in_order(constraint)], constraint.level
        if len(members) <= level:
            continue
        origin, size, grounds = builder.origin(constraint), builder.size, list[Any]()
        sizes = [_size(builder, signs, member, origin, grounds) for member in members]
        if builder.size > size:
            builder.choices.append(Choice([[member, -member] for member in members], len(members) - level))
        origin = origin._replace(grounds=tuple(grounds))
        groups = _by_bits if len(members) > LONG and level <= 2 else _by_cuts
        for sides in groups(len(members), level):
            a, b = (total(compress(sizes, side)) for side in sides)
            builder.pairs.append(Pair(a, b, origin))


def _by_cuts(count: int, level: int) -> Iterator[tuple[Mask, Mask]]:
    """Wherever level - 1 members are skipped, those before or those after them are zero.

    With a pair for each inner breakpoint, an equilibrium with `Piecewise` curves is a square system.
    """
    place = np.arange(count)
    return ((place <= cut, place >= cut + level) for cut in range(count - level))


def _by_bits(count: int, level: int) -> Iterator[tuple[Mask, Mask]]:
    """Number the runs of neighbours by a Gray code, and choose a run bit by bit (Vielma and Nemhauser 2011)."""
    place = np.arange(count)
    runs = np.clip([place - level + 1, place], 0, count - level)  # the first and the last that hold each member
    codes = runs ^ (runs >> 1)
    for bit in range((count - level).bit_length()):
        is_set = (codes >> bit) & 1 == 1
        yield is_set.all(axis=0), (~is_set).all(axis=0)


def in_order(constraint: Any) -> list[Any]:
    weighted = [(value_or_nan(weight), variable) for variable, weight in constraint.get_items()]
    if any(weight != weight for weight, _ in weighted):
        raise refusal(constraint, "has a weight that is not a number. Check the data in it.")
    return [variable for _, variable in sorted(weighted, key=lambda entry: entry[0])]


def _size(builder: Builder, signs: Signs, member: Affine, origin: Origin, grounds: list[Any]) -> Affine:
    """Nonnegative, and zero only if the member is."""
    for signed in member, -member:
        if (reasons := signs.nonnegative(signed, origin.scope)) is not None:
            grounds += reasons
            return signed
    return slack(builder, zero(member, origin))
