"""Disjuncts and Disjunctions. The conditions of a Disjunct hold if y is 1: its indicator, times those around it.

In general they get a slack s, and the pair y >= 0 against s + 1 - y >= 0: either y = 0, or y = 1 and s = 0. Where
nothing else uses the indicators, a choice of two needs none: they are set afterwards.
"""

from collections import Counter, defaultdict
from collections.abc import Sequence
from functools import partial
from math import inf
from typing import Any

import numpy as np

from pyomo_recr.plugin.reading.active_components import refusal
from pyomo_recr.plugin.translating.affine import ZERO, Affine, total
from pyomo_recr.plugin.translating.auxiliaries import Gap, Origin
from pyomo_recr.plugin.translating.draft import Choice, Derived, Draft, Pair
from pyomo_recr.plugin.translating.either import either, hidden_extreme, slack, zero
from pyomo_recr.plugin.translating.forms.pairs_as_cases import as_pair, cases_of
from pyomo_recr.plugin.translating.signs import Signs

ALWAYS = Affine({}, 1.0)


def translate(draft: Draft, signs: Signs) -> None:
    parts = draft.parts
    if not parts.disjuncts and not parts.disjunctions:
        return
    unused = _unused_indicators(draft)
    uses = Counter(id(disjunct) for disjunction in parts.disjunctions for disjunct in disjunction.disjuncts)
    nesting = Nesting(draft, {key for key in unused if uses[key] <= 1})
    conditions = _take_conditions(draft, nesting)
    parents = {id(nesting.parent(part)) for part in parts.disjuncts + parts.disjunctions}

    def is_simple(disjunct: Any) -> bool:
        key = id(disjunct)
        return key in unused and uses[key] == 1 and key not in parents

    switched, needed = {id(disjunct): disjunct for disjunct in parts.disjuncts}, dict[int, tuple[Any, int]]()
    for disjunction in parts.disjunctions:
        possible = [disjunct for disjunct in disjunction.disjuncts if _indicator(draft, disjunct) != ZERO]
        cases = [conditions[id(disjunct)] for disjunct in possible]
        is_plain = nesting.parent(disjunction) is None and all(map(is_simple, possible))
        if is_plain and _without_indicators(draft, signs, disjunction, possible, cases):
            for disjunct in possible:
                del switched[id(disjunct)]
        else:
            _count_indicators(draft, nesting, disjunction)
            needed |= {id(disjunct): (disjunction, int(disjunction.xor)) for disjunct in possible}

    groups: dict[int, Choice] = {}
    for key, disjunct in switched.items():
        disjunction, count = needed.get(key, (disjunct, 0))
        _switch(draft, nesting, disjunct, conditions[key], disjunction)
        if key in unused:
            draft.hidden.update(_indicator(draft, disjunct).terms)
            group = groups.setdefault(id(disjunction), Choice([], count))
            groups[id(disjunction)] = Choice([*group.cases, [gap.affine for gap in conditions[key]]], count)
    draft.choices += groups.values()


class Nesting:
    """As in 'gdp.bigm' and 'gdp.hull', a Disjunct is *in force* if it and all those around it are chosen, and it is
    inside whatever its Disjunction is inside. Under a parent that is not in force, the indicators are free.

    Those that are `private`, as nothing else looks at them, may then be held at 0, which gives a tighter relaxation.
    """

    def __init__(self, draft: Draft, private: set[int]) -> None:
        self._draft, self._private, self._in_force = draft, private, dict[int, Affine]()
        self._owners = {id(disjunct): owner for owner in draft.parts.disjunctions for disjunct in owner.disjuncts}

    def parent(self, part: Any) -> Any:
        return self._draft.parts.scopes.get(id(self._owners.get(id(part), part)))

    def is_certain(self, disjunct: Any) -> bool:
        return disjunct is None or (
            _indicator(self._draft, disjunct) == ALWAYS and self.is_certain(self.parent(disjunct))
        )

    def follows_parent(self, part: Any) -> bool:
        """Whether the indicators of this Disjunction, or of this Disjunct's, are held at 0 under an idle parent."""
        owner = self._owners.get(id(part), part)
        disjuncts = getattr(owner, "disjuncts", [owner])
        return all(id(each) in self._private or _indicator(self._draft, each) == ZERO for each in disjuncts)

    def in_force(self, disjunct: Any) -> Affine:
        if disjunct is None:
            return ALWAYS
        if id(disjunct) not in self._in_force:
            self._in_force[id(disjunct)] = self._both(disjunct, self.in_force(self.parent(disjunct)))
        return self._in_force[id(disjunct)]

    def _both(self, disjunct: Any, outer: Affine) -> Affine:
        y = _indicator(self._draft, disjunct)
        if outer == ALWAYS or y == ZERO or self.follows_parent(disjunct):
            return y
        if y == ALWAYS or outer == ZERO:
            return outer
        both = hidden_extreme(self._draft, [y, outer], -1)
        self._draft.gaps.append(
            Gap(both - y - outer + 1.0, Origin(disjunct))
        )  # it follows, and tightens the relaxation
        return both


def _indicator(draft: Draft, disjunct: Any) -> Affine:
    variable = disjunct.binary_indicator_var
    if not disjunct.active and not (variable.fixed and variable.value == 0):
        raise refusal(
            disjunct,
            "is in an active Disjunction and deactivated, but its indicator_var is not fixed to False. "
            "Fix that, or activate the Disjunct.",
        )
    return draft.variable(variable)


def _unused_indicators(draft: Draft) -> set[int]:
    """The ids of the Disjuncts whose indicator is open, and appears nowhere."""
    base, is_used = draft.base, draft.pinned(draft.is_bounded) | (draft.costs() != 0)
    is_unused = ~is_used[: base.n] & (base.lower[: base.n] == 0) & (base.upper[: base.n] == 1)
    return {id(d) for d in draft.parts.disjuncts if any(is_unused[j] for j in _indicator(draft, d).terms)}


def _take_conditions(draft: Draft, nesting: Nesting) -> dict[int, list[Gap]]:
    """By the id of each Disjunct. Those of one that is known to hold stay as they are."""
    certain = {id(disjunct) for disjunct in draft.parts.disjuncts if nesting.is_certain(disjunct)}

    def is_open(origin: Origin) -> bool:
        return origin.scope is not None and id(origin.scope) not in certain

    gaps = [gap for gap in draft.gaps if is_open(gap.origin)]
    gaps += [side for gap in draft.equations if is_open(gap.origin) for side in zero(*gap)]
    pairs = [pair for pair in draft.pairs if is_open(pair.origin)]
    draft.gaps = [gap for gap in draft.gaps if not is_open(gap.origin)]
    draft.equations = [gap for gap in draft.equations if not is_open(gap.origin)]
    draft.pairs = [pair for pair in draft.pairs if not is_open(pair.origin)]
    for row in np.flatnonzero(draft.is_bounded).tolist():
        if is_open(draft.origin_of("row", row)):
            gaps += draft.gaps_of(row)
            draft.drop_row(row, 0.0)
    pairs += [draft.take_pair(k) for k in range(len(draft.base.pairs)) if is_open(draft.origin_of("pair", k))]

    conditions = defaultdict(list)
    for gap in gaps + [gap for pair in pairs for gap in _as_equation(draft, pair)]:
        conditions[id(gap.origin.scope)].append(gap._replace(origin=gap.origin._replace(scope=None)))
    return conditions


def _as_equation(draft: Draft, pair: Pair) -> list[Gap]:
    """A pair holds exactly when max(a - upper, min(a - lower, f)) is zero."""
    residual = pair.f if pair.lower == -inf else hidden_extreme(draft, [pair.a - pair.lower, pair.f], -1)
    residual = residual if pair.upper == inf else hidden_extreme(draft, [pair.a - pair.upper, residual], 1)
    draft.choices.append(Choice(cases_of(pair)))
    crossed = [Gap(Affine({}, pair.upper - pair.lower), pair.origin)] if pair.upper < pair.lower else []
    return zero(residual, pair.origin) + crossed


def _without_indicators(
    draft: Draft, signs: Signs, disjunction: Any, disjuncts: list[Any], cases: list[list[Gap]]
) -> bool:
    origin = draft.origin(disjunction)
    if (pair := as_pair(draft, cases, origin)) is not None:
        draft.pairs.append(pair)
    elif len(cases) in (1, 2):
        either(draft, signs, cases, origin, disjuncts)
    else:
        return False
    for number, disjunct in enumerate(disjuncts):
        (j,) = _indicator(draft, disjunct).terms
        draft.derived.append(Derived(j, partial(_is_chosen, cases, number)))
    return True


def _is_chosen(cases: list[list[Gap]], number: int, values: Sequence[float]) -> float:
    """The case that is violated least, beyond its rounding; the first of several."""
    misses = [max([0.0, *(-gap.affine.at(values) - gap.affine.noise(values) for gap in case)]) for case in cases]
    return float(misses.index(min(misses)) == number)


def _count_indicators(draft: Draft, nesting: Nesting, disjunction: Any) -> None:
    """Exactly one is 1, or at least one; inside a Disjunct, only if that is in force."""
    chosen, origin = total(_indicator(draft, disjunct) for disjunct in disjunction.disjuncts), Origin(disjunction)
    outer = nesting.in_force(nesting.parent(disjunction))
    if outer == ALWAYS or nesting.follows_parent(disjunction):
        (draft.equations if disjunction.xor else draft.gaps).append(Gap(chosen - outer, origin))
        return
    draft.gaps.append(Gap(chosen - outer, origin))
    if disjunction.xor:
        draft.gaps.append(Gap((-outer + 1.0) * (len(disjunction.disjuncts) - 1) - chosen + 1.0, origin))


def _switch(draft: Draft, nesting: Nesting, disjunct: Any, gaps: list[Gap], disjunction: Any) -> None:
    y, origin, parent = nesting.in_force(disjunct), Origin(disjunct, grounds=(disjunction,)), nesting.parent(disjunct)
    if parent is not None and nesting.follows_parent(disjunct):
        draft.gaps.append(Gap(nesting.in_force(parent) - y, origin))
    if gaps and y.terms:
        draft.pairs.append(Pair(y, slack(draft, gaps, disjunct) - y + 1.0, origin))
