"""The one way to say "one of these cases holds": each case gets a slack, and the smallest slack is zero."""

from collections.abc import Sequence
from typing import Any

from pyomo_recr.plugin.translating.affine import ZERO, Affine, total
from pyomo_recr.plugin.translating.auxiliaries import Auxiliary, Gap, Origin
from pyomo_recr.plugin.translating.draft import Choice, Draft, Pair
from pyomo_recr.plugin.translating.signs import Signs


def either(
    draft: Draft, signs: Signs, cases: Sequence[Sequence[Gap]], origin: Origin, disjuncts: Sequence[Any] = ()
) -> None:
    """A gap that is known to be at most zero is its own slack, so two such cases make a plain pair."""
    cases = [[gap for gap in case if signs.nonnegative(gap.affine, origin.scope) is None] for case in cases]
    if not all(cases):
        return
    if len(cases) == 1:
        draft.gaps += cases[0]
        return
    reasons = [[signs.nonnegative(-gap.affine, origin.scope) for gap in case] for case in cases]
    may_fold = not disjuncts or not any(None in case for case in reasons)  # a Disjunct's rows keep duals otherwise
    slacks, grounds, size = [], [origin.grounds], draft.size
    for number, case in enumerate(cases):
        if may_fold and None not in reasons[number]:
            slacks.append(-total(gap.affine for gap in case))
            grounds += [*folded(draft, case), *(part for reason in reasons[number] for part in reason or ())]
        else:
            slacks.append(slack(draft, case, disjuncts[number] if disjuncts else None))
    first = hidden_extreme(draft, slacks[:-1], -1)
    draft.pairs.append(Pair(first, slacks[-1], origin._replace(grounds=tuple(grounds))))
    if draft.size > size:
        draft.choices.append(Choice([[gap.affine for gap in case] for case in cases]))


def slack(draft: Draft, gaps: Sequence[Gap], disjunct: Any = None) -> Affine:
    """A new variable, at least 0 and at least the violation of each gap. Nothing bounds it above: it is no big-M."""
    arguments = [ZERO, *(-gap.affine for gap in gaps)]
    origins = [None, *(gap.origin._replace(scope=None) for gap in gaps)]
    return draft.auxiliaries.add(Auxiliary(arguments, loose=True, origins=origins, disjunct=disjunct))


def hidden_extreme(draft: Draft, arguments: Sequence[Affine], sign: int) -> Affine:
    """A maximum or minimum that the user has not written, so that its kinks must not tell solutions apart."""
    size, extreme = draft.size, draft.auxiliaries.extreme(arguments, sign)
    draft.hidden.update(range(size, draft.size))
    return extreme


def folded(draft: Draft, gaps: Sequence[Gap]) -> list[Any]:
    """Notes that these gaps live on only as sides of a pair, which have no duals. Returns their components."""
    draft.duals |= {gap.origin.row: None for gap in gaps if gap.origin.row is not None}
    return [component for gap in gaps for component in (gap.origin.component, gap.origin.grounds)]


def zero(affine: Affine, origin: Origin) -> list[Gap]:
    return [Gap(affine, origin), Gap(-affine, origin)]
