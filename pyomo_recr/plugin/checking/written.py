"""The conditions that a model's components state at some values, as constraints and pairs alone.

A Disjunct's components count while it is on. A Disjunction and an SOS set each become one constraint.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from pyomo.core import expr as E

from pyomo_recr.plugin.reading.active_components import Parts, refusal
from pyomo_recr.plugin.reading.linear_terms import Form, reason
from pyomo_recr.plugin.reading.paired_variable import paired_variable
from pyomo_recr.plugin.reading.stand_ins import StandIn
from pyomo_recr.plugin.translating.forms.ordered_sets import in_order


def written(parts: Parts, values: Mapping[int, float]) -> Parts:
    """`values` replace the variables' own, by their ids."""

    def value(variable: Any) -> float:
        found = values.get(id(variable), variable._value)
        return np.nan if found is None else float(found)

    def is_on(component: Any) -> bool:
        scope = parts.scopes.get(id(component))
        return scope is None or (value(scope.binary_indicator_var) > 0.5 and is_on(scope))

    matched = [block for block in parts.rewritten if paired_variable(block) is not None]
    unbounded = {id(block.c) for block in matched if hasattr(block.c, "_complementarity")}  # as in an NL file
    constraints, pairs = parts.constraints, parts.pairs + matched
    if parts.scopes or unbounded:
        constraints, pairs = [c for c in constraints if is_on(c) and id(c) not in unbounded], list(filter(is_on, pairs))
    choices = [_one_of(each) for each in parts.disjunctions if is_on(each)]
    choices += [_ordered_set(each, value) for each in parts.sets if is_on(each)]
    return replace(parts, constraints=constraints + choices, pairs=pairs, objectives=[])


def forms_of(parts: Parts, parsed: Sequence[Form]) -> list[Form]:
    """Of its expressions. The `parsed` are not read again."""
    known, forms = {id(form.source): form for form in parsed}, list[Form]()
    try:
        forms.extend(known.get(id(source)) or Form(source, is_deferred=True) for source in parts.expressions())
    except Exception as error:
        raise refusal(parts.owner(len(forms)), reason(error)) from None
    return forms


def _one_of(disjunction: Any) -> StandIn:
    count = E.SumExpression([disjunct.binary_indicator_var for disjunct in disjunction.disjuncts])
    return StandIn(disjunction, "{}", count == 1 if disjunction.xor else count >= 1)


def _ordered_set(constraint: Any, value: Callable[[Any], float]) -> StandIn:
    """Some neighbours hold all of the members' size. The largest go first, so that no others tie on the way."""
    members, level = in_order(constraint), constraint.level
    sizes = [member if member.has_lb() and member.lb >= 0 else abs(member) for member in members]
    firsts = range(max(1, len(members) - level + 1))
    firsts_by_size = sorted(firsts, key=lambda k: -sum(abs(value(member)) for member in members[k : k + level]))
    most = E.MaxExpression(tuple(E.SumExpression(sizes[k : k + level]) for k in firsts_by_size))
    return StandIn(constraint, "{}", E.SumExpression(sizes) - most <= 0)
