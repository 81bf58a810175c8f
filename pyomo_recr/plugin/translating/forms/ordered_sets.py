"""An SOSConstraint of type n: at most n members are nonzero, and they are neighbours in the order of the weights.

That is so exactly when, wherever n - 1 members are skipped, those before or those after them are all zero.
"""

from itertools import accumulate
from typing import Any

from pyomo_recr.plugin.reading.active_components import refusal
from pyomo_recr.plugin.reading.variables import value_or_nan
from pyomo_recr.plugin.translating.affine import Affine
from pyomo_recr.plugin.translating.auxiliaries import Auxiliary, Origin
from pyomo_recr.plugin.translating.draft import Choice, Draft, Pair
from pyomo_recr.plugin.translating.either import slack, zero
from pyomo_recr.plugin.translating.signs import Signs

LONGEST_SUM = 24  # terms; a longer one gets a variable, so that the entries grow only with the size of the set


def translate(draft: Draft, signs: Signs) -> None:
    for constraint in draft.parts.sets:
        members, level = [draft.variable(variable) for variable in _in_order(constraint)], constraint.level
        if len(members) <= level:
            continue
        origin, size, grounds = draft.origin(constraint), draft.size, list[Any]()
        sizes = [_size(draft, signs, member, origin, grounds) for member in members]
        if draft.size > size:
            draft.choices.append(Choice([[member, -member] for member in members], len(members) - level))
        before = _running_sums(draft, sizes[:-level], constraint)
        after = _running_sums(draft, sizes[level:][::-1], constraint)[::-1]
        origin = origin._replace(grounds=tuple(grounds))
        draft.pairs += [Pair(a, b, origin) for a, b in zip(before, after, strict=True)]


def _in_order(constraint: Any) -> list[Any]:
    weighted = [(value_or_nan(weight), variable) for variable, weight in constraint.get_items()]
    if any(weight != weight for weight, _ in weighted):
        raise refusal(constraint, "has a weight that is not a number. Check the data in it.")
    return [variable for _, variable in sorted(weighted, key=lambda entry: entry[0])]


def _size(draft: Draft, signs: Signs, member: Affine, origin: Origin, grounds: list[Any]) -> Affine:
    """Nonnegative, and zero only if the member is."""
    for signed in member, -member:
        if (reasons := signs.nonnegative(signed, origin.scope)) is not None:
            grounds += reasons
            return signed
    return slack(draft, zero(member, origin))


def _running_sums(draft: Draft, sizes: list[Affine], constraint: Any) -> list[Affine]:
    def add(so_far: Affine, size: Affine) -> Affine:
        if len(so_far.terms) >= LONGEST_SUM:
            so_far = draft.auxiliaries.add(Auxiliary([so_far], label=("sum of members of", constraint)))
        return so_far + size

    return list(accumulate(sizes, add))
