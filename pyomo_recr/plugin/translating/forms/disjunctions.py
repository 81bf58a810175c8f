"""Disjuncts and Disjunctions. The conditions of a Disjunct hold if its indicator y is 1.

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
from pyomo_recr.plugin.translating.affine import Affine, total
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
    conditions = _take_conditions(draft)
    uses = Counter(id(disjunct) for disjunction in parts.disjunctions for disjunct in disjunction.disjuncts)
    parents = {id(parts.scopes.get(id(part))) for part in parts.disjuncts + parts.disjunctions}

    def is_simple(disjunct: Any) -> bool:
        key = id(disjunct)
        return key in unused and uses[key] == 1 and key not in parents and key not in parts.scopes

    switched, needed = {id(disjunct): disjunct for disjunct in parts.disjuncts}, dict[int, tuple[Any, int]]()
    for disjunction in parts.disjunctions:
        possible = [disjunct for disjunct in disjunction.disjuncts if _indicator(draft, disjunct) != Affine({})]
        cases = [conditions[id(disjunct)] for disjunct in possible]
        is_plain = id(disjunction) not in parts.scopes and all(map(is_simple, possible))
        if is_plain and _without_indicators(draft, signs, disjunction, possible, cases):
            for disjunct in possible:
                del switched[id(disjunct)]
        else:
            _count_indicators(draft, disjunction)
            needed |= {id(disjunct): (disjunction, int(disjunction.xor)) for disjunct in possible}

    groups: dict[int, Choice] = {}
    for key, disjunct in switched.items():
        disjunction, count = needed.get(key, (disjunct, 0))
        _switch(draft, disjunct, conditions[key], disjunction)
        if key in unused:
            draft.hidden.update(_indicator(draft, disjunct).terms)
            group = groups.setdefault(id(disjunction), Choice([], count))
            groups[id(disjunction)] = Choice([*group.cases, [gap.affine for gap in conditions[key]]], count)
    draft.choices += groups.values()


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


def _take_conditions(draft: Draft) -> dict[int, list[Gap]]:
    """By the id of each Disjunct. Those of one that is known to hold stay as they are."""
    certain = {id(disjunct) for disjunct in draft.parts.disjuncts if _indicator(draft, disjunct) == ALWAYS}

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


def _count_indicators(draft: Draft, disjunction: Any) -> None:
    """Exactly one is 1, or at least one; inside another Disjunct, only if that one holds."""
    origin = draft.origin(disjunction)
    parent = ALWAYS if origin.scope is None else _indicator(draft, origin.scope)
    excess = total(_indicator(draft, disjunct) for disjunct in disjunction.disjuncts) - parent
    (draft.equations if disjunction.xor else draft.gaps).append(Gap(excess, Origin(disjunction)))


def _switch(draft: Draft, disjunct: Any, gaps: list[Gap], disjunction: Any) -> None:
    y, origin = _indicator(draft, disjunct), Origin(disjunct, grounds=(disjunction,))
    if (parent := draft.parts.scopes.get(id(disjunct))) is not None:
        draft.gaps.append(Gap(_indicator(draft, parent) - y, origin))
    if gaps and y.terms:
        draft.pairs.append(Pair(y, slack(draft, gaps, disjunct) - y + 1.0, origin))
