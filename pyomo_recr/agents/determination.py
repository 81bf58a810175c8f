"""Refuses a variable that nothing determines: any value of it would give an "equilibrium"."""

from typing import Any

import numpy as np
import scipy.sparse as sp
from pyomo.core.expr import ProductExpression
from scipy.sparse.csgraph import maximum_bipartite_matching

from pyomo_recr.agents.declarations import agent_of
from pyomo_recr.agents.roles import Roles
from pyomo_recr.agents.statements import Statements
from pyomo_recr.errors import ModelError
from pyomo_recr.plugin.reading.active_components import listed
from pyomo_recr.plugin.reading.linear_terms import EQUATION, Form
from pyomo_recr.plugin.reading.variables import value_or_nan

LEADS = "leads others, or has integer variables or a rival that does, so its constraints have no multipliers."
ADVICE = "Fix it, declare it in the Agent that chooses it, or give it an equation or a pair outside the agents."


def check_determined(roles: Roles, everyone: list[Statements], others: list[Statements], settled: set[int]) -> None:
    """`settled` has the ids of the variables and multipliers that the players' conditions determine."""
    used = {key: v for each in everyone for key, v in each.variables.items() if key not in settled and not v._fixed}
    if roles.leaders:  # a follower that is indifferent to a variable of its own leaves a tie
        for variable in (v for role in [*roles.leaders, *roles.players] for v in role.parts.variables):
            used.pop(id(variable), None)
    if not (open_ones := [v for v in used.values() if v.lb is None or v.lb != v.ub]):
        return
    held = [_conditions(each) for each in others]
    stated = set[int]().union(*(condition for conditions in held for condition in conditions))
    stated.update(id(variable) for role in roles.others for variable in role.parts.members())
    for variable in open_ones:
        _check_declared_in_agent(variable, id(variable) in stated, roles)
    if roles.market is not None:
        by_agents = [each for each in everyone if each is not others[0]]
        seen = {key for each in by_agents for key in each.variables}
        _check_market(roles.market.parts, open_ones, held[0], seen)


def _conditions(statements: Statements) -> list[set[int]]:
    """The ids of the variables in each equation and each pair. An inequality determines nothing."""
    first, last = len(statements.parts.constraints), len(statements.forms) - len(statements.parts.objectives)
    rows = [set(map(id, form.variables)) for form in statements.forms]
    equations = [row for row, form in zip(rows[:first], statements.forms, strict=False) if _is_binding(form)]
    return equations + list(map(set.union, rows[first:last:2], rows[first + 1 : last : 2]))


def _is_binding(form: Form) -> bool:
    """Whether it is an equation, or may spell a pair as the sign of a product."""
    lower, upper = (form.lower, form.upper) if form.mutable is None else map(value_or_nan, form.mutable.bounds)
    has_product = form.mutable is not None and any(type(term) is ProductExpression for _, term in form.mutable.others)
    return form.kind == EQUATION or lower == upper or (has_product and 0 in (lower, upper))


def _check_declared_in_agent(variable: Any, has_condition: bool, roles: Roles) -> None:
    if (agent := agent_of(variable)) is None:
        return
    if any(variable.parent_component() is family for family in agent._declared.multipliers.values()):
        why = (
            LEADS
            if any(role.agent is agent for role in roles.leaders)
            else "is deactivated, or no longer has that constraint."
        )
        raise ModelError(f"Nothing determines the multiplier '{variable.name}', as the Agent '{agent.name}' {why}")
    if not has_condition:
        why = "does not use it" if any(role.agent is agent for role in roles.players) else "is not being solved"
        why = why if variable.parent_block().active else "is deactivated, or that part of it is"
        raise ModelError(f"Nothing determines the Var '{variable.name}', as the Agent '{agent.name}' {why}. {ADVICE}")


def _check_market(market: Any, variables: list[Any], conditions: list[set[int]], seen: set[int]) -> None:
    """A variable needs a condition of its own. It need not occur in it, as a price does not in a balance, if an agent
    has `seen` it. Disjunctions and the like are not counted, so they pass.
    """
    if (
        market.rewritten
        or market.sets
        or market.disjunctions
        or not all(variable.is_continuous() for variable in variables)
    ):
        return
    column = {id(variable): j for j, variable in enumerate(variables)}
    places = [(i, column[key]) for i, condition in enumerate(conditions) for key in condition if key in column]
    rows, columns = np.array(places, np.int32).reshape(-1, 2).T
    incidence = sp.csr_array((np.ones(len(rows)), (rows, columns)), (len(conditions), len(variables)))
    is_matched = maximum_bipartite_matching(incidence, perm_type="row") >= 0
    if np.count_nonzero(~is_matched) <= len(conditions) - np.count_nonzero(is_matched):
        return
    is_rival = np.isin(range(len(variables)), columns[np.isin(rows, rows[~is_matched[columns]])])
    suspects = [v for v, is_open in zip(variables, ~is_matched | is_rival, strict=True) if is_open]
    suspects.sort(key=lambda v: len(v.parent_component()))  # a forgotten one is seldom in the family of the prices
    if not any(id(variable) in seen for variable in suspects):
        return
    missing = len(variables) - len(conditions)
    if len(suspects) <= max(missing, 1):
        raise ModelError(f"Nothing determines the Var {listed(suspects)}. {ADVICE}")
    raise ModelError(
        f"Nothing determines one of the Vars {listed(suspects)}: outside the agents there are more variables than "
        f"equations and pairs. {ADVICE}"
    )
