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
from pyomo_recr.plugin.translating.builder import Builder, Choice, Derived, Pair
from pyomo_recr.plugin.translating.either import either, hidden_extreme, slack, zero
from pyomo_recr.plugin.translating.forms.pairs_as_cases import as_pair, cases_of
from pyomo_recr.plugin.translating.signs import Signs

ALWAYS = Affine({}, 1.0)


def translate(builder: Builder, signs: Signs) -> None:
    parts = builder.parts
    if not parts.disjuncts and not parts.disjunctions:
        return
    unused = _unused_indicators(builder)
    uses = Counter(id(disjunct) for disjunction in parts.disjunctions for disjunct in disjunction.disjuncts)
    nesting = Nesting(builder, {key for key in unused if uses[key] <= 1})
    conditions = _take_conditions(builder, nesting)
    parents = {id(nesting.parent(part)) for part in parts.disjuncts + parts.disjunctions}

    def is_simple(disjunct: Any) -> bool:
        key = id(disjunct)
        return key in unused and uses[key] == 1 and key not in parents

    switched, needed = {id(disjunct): disjunct for disjunct in parts.disjuncts}, dict[int, tuple[Any, int]]()
    for disjunction in parts.disjunctions:
        possible = [disjunct for disjunct in disjunction.disjuncts if _indicator(builder, disjunct) != ZERO]
        cases = [conditions[id(disjunct)] for disjunct in possible]
        is_plain = nesting.parent(disjunction) is None and all(map(is_simple, possible))
        if is_plain and _without_indicators(builder, signs, disjunction, possible, cases):
            for disjunct in possible:
                del switched[id(disjunct)]
        else:
            _count_indicators(builder, nesting, disjunction)
            needed |= {id(disjunct): (disjunction, int(disjunction.xor)) for disjunct in possible}

    groups: dict[int, Choice] = {}
    for key, disjunct in switched.items():
        disjunction, count = needed.get(key, (disjunct, 0))
        _switch(builder, nesting, disjunct, conditions[key], disjunction)
        if key in unused:
            builder.hidden.update(_indicator(builder, disjunct).terms)
            group = groups.setdefault(id(disjunction), Choice([], count))
            groups[id(disjunction)] = Choice([*group.cases, [surplus.affine for surplus in conditions[key]]], count)
    builder.choices += groups.values()


class Nesting:
    """As in 'gdp.bigm' and 'gdp.hull', a Disjunct is *in force* if it and all those around it are chosen, and it is
    inside whatever its Disjunction is inside. Under a parent that is not in force, the indicators are free.

    Those that are `private`, as nothing else looks at them, may then be held at 0, which gives a tighter relaxation.
    """

    def __init__(self, builder: Builder, private: set[int]) -> None:
        self._builder, self._private, self._in_force = builder, private, dict[int, Affine]()
        self._owners = {id(disjunct): owner for owner in builder.parts.disjunctions for disjunct in owner.disjuncts}

    def parent(self, part: Any) -> Any:
        return self._builder.parts.scopes.get(id(self._owners.get(id(part), part)))

    def is_certain(self, disjunct: Any) -> bool:
        return disjunct is None or (
            _indicator(self._builder, disjunct) == ALWAYS and self.is_certain(self.parent(disjunct))
        )

    def follows_parent(self, part: Any) -> bool:
        """Whether the indicators of this Disjunction, or of this Disjunct's, are held at 0 under an idle parent."""
        owner = self._owners.get(id(part), part)
        disjuncts = getattr(owner, "disjuncts", [owner])
        return all(id(each) in self._private or _indicator(self._builder, each) == ZERO for each in disjuncts)

    def in_force(self, disjunct: Any) -> Affine:
        if disjunct is None:
            return ALWAYS
        if id(disjunct) not in self._in_force:
            self._in_force[id(disjunct)] = self._both(disjunct, self.in_force(self.parent(disjunct)))
        return self._in_force[id(disjunct)]

    def _both(self, disjunct: Any, outer: Affine) -> Affine:
        y = _indicator(self._builder, disjunct)
        if outer == ALWAYS or y == ZERO or self.follows_parent(disjunct):
            return y
        if y == ALWAYS or outer == ZERO:
            return outer
        both = hidden_extreme(self._builder, [y, outer], -1)
        self._builder.surpluses.append(
            Gap(both - y - outer + 1.0, Origin(disjunct))
        )  # it follows, and tightens the relaxation
        return both


def _indicator(builder: Builder, disjunct: Any) -> Affine:
    variable = disjunct.binary_indicator_var
    if not disjunct.active and not (variable.fixed and variable.value == 0):
        raise refusal(
            disjunct,
            "is in an active Disjunction and deactivated, but its indicator_var is not fixed to False. "
            "Fix that, or activate the Disjunct.",
        )
    return builder.variable(variable)


def _unused_indicators(builder: Builder) -> set[int]:
    """The ids of the Disjuncts whose indicator is open, and appears nowhere."""
    base, is_used = builder.base, builder.pinned(builder.is_bounded) | (builder.costs() != 0)
    is_unused = ~is_used[: base.n] & (base.lower[: base.n] == 0) & (base.upper[: base.n] == 1)
    return {id(d) for d in builder.parts.disjuncts if any(is_unused[j] for j in _indicator(builder, d).terms)}


def _take_conditions(builder: Builder, nesting: Nesting) -> dict[int, list[Gap]]:
    """By the id of each Disjunct. Those of one that is known to hold stay as they are."""
    certain = {id(disjunct) for disjunct in builder.parts.disjuncts if nesting.is_certain(disjunct)}

    def is_open(origin: Origin) -> bool:
        return origin.scope is not None and id(origin.scope) not in certain

    surpluses = [surplus for surplus in builder.surpluses if is_open(surplus.origin)]
    surpluses += [side for surplus in builder.equations if is_open(surplus.origin) for side in zero(*surplus)]
    pairs = [pair for pair in builder.pairs if is_open(pair.origin)]
    builder.surpluses = [surplus for surplus in builder.surpluses if not is_open(surplus.origin)]
    builder.equations = [surplus for surplus in builder.equations if not is_open(surplus.origin)]
    builder.pairs = [pair for pair in builder.pairs if not is_open(pair.origin)]
    for row in np.flatnonzero(builder.is_bounded).tolist():
        if is_open(builder.origin_of("row", row)):
            surpluses += builder.gaps_of(row)
            builder.drop_row(row, 0.0)
    pairs += [builder.take_pair(k) for k in range(len(builder.base.pairs)) if is_open(builder.origin_of("pair", k))]

    conditions = defaultdict(list)
    for surplus in surpluses + [surplus for pair in pairs for surplus in _as_equation(builder, pair)]:
        conditions[id(surplus.origin.scope)].append(surplus._replace(origin=surplus.origin._replace(scope=None)))
    return conditions


def _as_equation(builder: Builder, pair: Pair) -> list[Gap]:
    """A pair holds exactly when max(a - upper, min(a - lower, f)) is zero."""
    residual = pair.f if pair.lower == -inf else hidden_extreme(builder, [pair.a - pair.lower, pair.f], -1)
    residual = residual if pair.upper == inf else hidden_extreme(builder, [pair.a - pair.upper, residual], 1)
    builder.choices.append(Choice(cases_of(pair)))
    crossed = [Gap(Affine({}, pair.upper - pair.lower), pair.origin)] if pair.upper < pair.lower else []
    return zero(residual, pair.origin) + crossed


def _without_indicators(
    builder: Builder, signs: Signs, disjunction: Any, disjuncts: list[Any], cases: list[list[Gap]]
) -> bool:
    origin = builder.origin(disjunction)
    if (pair := as_pair(builder, cases, origin)) is not None:
        builder.pairs.append(pair)
    elif len(cases) in (1, 2):
        either(builder, signs, cases, origin, disjuncts)
    else:
        return False
    for number, disjunct in enumerate(disjuncts):
        (j,) = _indicator(builder, disjunct).terms
        builder.derived.append(Derived(j, partial(_is_chosen, cases, number)))
    return True


def _is_chosen(cases: list[list[Gap]], number: int, values: Sequence[float]) -> float:
    """The case that is violated least, beyond its rounding; the first of several."""
    misses = [
        max([0.0, *(-surplus.affine.at(values) - surplus.affine.noise(values) for surplus in case)]) for case in cases
    ]
    return float(misses.index(min(misses)) == number)


def _count_indicators(builder: Builder, nesting: Nesting, disjunction: Any) -> None:
    """Exactly one is 1, or at least one; inside a Disjunct, only if that is in force."""
    chosen, origin = total(_indicator(builder, disjunct) for disjunct in disjunction.disjuncts), Origin(disjunction)
    outer = nesting.in_force(nesting.parent(disjunction))
    if outer == ALWAYS or nesting.follows_parent(disjunction):
        (builder.equations if disjunction.xor else builder.surpluses).append(Gap(chosen - outer, origin))
        return
    builder.surpluses.append(Gap(chosen - outer, origin))
    if disjunction.xor:
        builder.surpluses.append(Gap((-outer + 1.0) * (len(disjunction.disjuncts) - 1) - chosen + 1.0, origin))


def _switch(builder: Builder, nesting: Nesting, disjunct: Any, surpluses: list[Gap], disjunction: Any) -> None:
    y, origin, parent = nesting.in_force(disjunct), Origin(disjunct, grounds=(disjunction,)), nesting.parent(disjunct)
    if parent is not None and nesting.follows_parent(disjunct):
        builder.surpluses.append(Gap(nesting.in_force(parent) - y, origin))
    if surpluses and y.terms:
        builder.pairs.append(Pair(y, slack(builder, surpluses, disjunct) - y + 1.0, origin))
