"""The one way to say "one of these cases holds": each case gets a slack, and the smallest slack is zero."""

from collections.abc import Sequence
from typing import Any

from pyomo_recr.plugin.translating.affine import ZERO, Affine, total
from pyomo_recr.plugin.translating.auxiliaries import Auxiliary, Gap, Origin
from pyomo_recr.plugin.translating.builder import Builder, Choice, Pair
from pyomo_recr.plugin.translating.signs import Signs


def either(
    builder: Builder, signs: Signs, cases: Sequence[Sequence[Gap]], origin: Origin, disjuncts: Sequence[Any] = ()
) -> None:
    """A surplus that is known to be at most zero is its own slack, so two such cases make a plain pair."""
    cases = [[surplus for surplus in case if signs.nonnegative(surplus.affine, origin.scope) is None] for case in cases]
    if not all(cases):
        return
    if len(cases) == 1:
        builder.surpluses += cases[0]
        return
    reasons = [[signs.nonnegative(-surplus.affine, origin.scope) for surplus in case] for case in cases]
    may_fold = not disjuncts or not any(None in case for case in reasons)  # a Disjunct's rows keep duals otherwise
    slacks, grounds, size = [], [origin.grounds], builder.size
    for number, case in enumerate(cases):
        if may_fold and None not in reasons[number]:
            slacks.append(-total(surplus.affine for surplus in case))
            grounds += [*folded(builder, case), *(part for reason in reasons[number] for part in reason or ())]
        else:
            slacks.append(slack(builder, case, disjuncts[number] if disjuncts else None))
    first = hidden_extreme(builder, slacks[:-1], -1)
    builder.pairs.append(Pair(first, slacks[-1], origin._replace(grounds=tuple(grounds))))
    if builder.size > size:
        builder.choices.append(Choice([[surplus.affine for surplus in case] for case in cases]))


def slack(builder: Builder, surpluses: Sequence[Gap], disjunct: Any = None) -> Affine:
    """A new variable, at least 0 and at least the violation of each surplus. It has no upper bound, so no big-M."""
    arguments = [ZERO, *(-surplus.affine for surplus in surpluses)]
    origins = [None, *(surplus.origin._replace(scope=None) for surplus in surpluses)]
    return builder.auxiliaries.add(Auxiliary(arguments, loose=True, origins=origins, disjunct=disjunct))


def hidden_extreme(builder: Builder, arguments: Sequence[Affine], sign: int) -> Affine:
    """A maximum or minimum that the user has not written, so that its kinks must not tell solutions apart."""
    size, extreme = builder.size, builder.auxiliaries.extreme(arguments, sign)
    builder.hidden.update(range(size, builder.size))
    return extreme


def folded(builder: Builder, surpluses: Sequence[Gap]) -> list[Any]:
    """Notes that these surpluses live on only as sides of a pair, which have no duals. Returns their components."""
    builder.duals |= {surplus.origin.row: None for surplus in surpluses if surplus.origin.row is not None}
    return [component for surplus in surpluses for component in (surplus.origin.component, surplus.origin.grounds)]


def zero(affine: Affine, origin: Origin) -> list[Gap]:
    return [Gap(affine, origin), Gap(-affine, origin)]
