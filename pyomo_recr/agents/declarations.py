"""What an agent holds beside its components: its followers, its shared constraints and its multipliers."""

import weakref
from itertools import groupby
from operator import methodcaller
from typing import Any

from pyomo.common.collections import ComponentMap
from pyomo.common.modeling import unique_component_name
from pyomo.core import Any as AnyIndex
from pyomo.core import Var

from pyomo_recr.plugin.reading.games import AgentBlock


class Declarations:
    """`multipliers` has one Var for each Constraint component, indexed alike.

    Such a Var has its agent for a parent, and so a name, but is not among the agent's components until the user asks
    for it. So a solve changes no listing of the model. `echoes` has, for a shared constraint, the multiplier that stood
    for all its agents in the last reading, and the sign that turns it into this agent's.
    """

    def __init__(self) -> None:
        self.followers: list[Any] = []
        self.shared: list[Any] = []
        self.multipliers = ComponentMap()
        self.echoes = ComponentMap()


def members(components: list[Any]) -> list[Any]:
    """Each once, with an indexed one expanded."""
    found = (member for each in components for member in (each.values() if each.is_indexed() else [each]))
    return list({id(member): member for member in found}.values())


def agent_of(component: Any) -> Any:
    """The innermost agent in which it is declared, or None."""
    block = component.parent_block()
    while block is not None and not isinstance(block, AgentBlock):
        block = block.parent_block()
    return block


def is_active(component: Any) -> bool:
    """Whether it is neither deleted nor deactivated, by itself or with its block."""
    if component.parent_block() is None:
        return False
    while component is not None and component.active:
        component = component.parent_block()
    return component is None


def multiplier_family(agent: Any, family: Any) -> Any:
    """The agent's Var for a Constraint component."""
    known = agent._declared.multipliers
    if family not in known:
        name = f"{family.local_name}_multiplier"
        if any(other.local_name == name for other in known.values()):  # as for sub-blocks that are alike
            name = f"{name}_{len(known)}"
        known[family] = variable = Var(AnyIndex, dense=False) if family.is_indexed() else Var()
        variable.construct()
        variable._name, variable._parent = unique_component_name(agent, name), weakref.ref(agent)
    return known[family]


def multiplier(agent: Any, constraint: Any) -> Any:
    return multipliers(agent, [constraint])[0]


def multipliers(agent: Any, constraints: list[Any]) -> list[Any]:
    found = []
    for family, own in groupby(constraints, methodcaller("parent_component")):
        variable = multiplier_family(agent, family)
        found += [variable[constraint._index] for constraint in own]
    return found


def is_listed(variable: Any) -> bool:
    """Whether the user has asked for this Var of multipliers."""
    return variable.parent_block().component(variable.local_name) is variable


def enlist(agent: Any, variable: Any) -> None:
    if not is_listed(variable):
        name, variable._parent = unique_component_name(agent, variable.local_name), None
        agent.add_component(name, variable)
