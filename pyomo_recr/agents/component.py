"""The `Agent` component."""

from typing import Any

from pyomo.core import Constraint
from pyomo.core.base.block import declare_custom_block

from pyomo_recr.agents.declarations import Declarations, agent_of, enlist, multiplier_family, multipliers
from pyomo_recr.agents.deriver import Deriver
from pyomo_recr.agents.determination import LEADS
from pyomo_recr.errors import ModelError
from pyomo_recr.plugin.reading.games import AgentBlock

Agent: Any  # the decorator defines it


@declare_custom_block(name="Agent")
class AgentData(AgentBlock):
    """A Block that optimises its one Objective over the Vars declared in it, and takes all others as given."""

    _new_deriver = staticmethod(Deriver)

    def __init__(self, component: Any) -> None:
        super().__init__(component)
        self._declared = Declarations()

    def multiplier_of(self, constraint: Any) -> Any:
        """A Var for the change of this agent's objective per unit of the constraint's bound, as in the `dual` Suffix.

        It can be used in any expression, and a solve gives it its value. An indexed constraint has an indexed one.
        """
        _check_constraint(self, constraint, "multiplier_of")
        if self._declared.followers:
            raise ModelError(f"Agent '{self.name}' {LEADS}")
        each = list(constraint.values()) if constraint.is_indexed() else [constraint]
        shared = set() if agent_of(constraint) is self else set(map(id, self._declared.shared))
        for member in each:
            if agent_of(member) is not self and shared.isdisjoint(map(id, (member, member.parent_component()))):
                raise ModelError(
                    f"Constraint '{member.name}' is not one of the Agent '{self.name}', which has no multiplier for "
                    "it. Ask the agent in which it is declared, or call add_shared_constraint first."
                )
        family = multiplier_family(self, constraint.parent_component())
        found = multipliers(self, each)
        for member, variable in zip(each, found, strict=True):
            common, sign = self._declared.echoes.pop(member, (variable, 1))
            if common is not variable and common.value is not None:
                variable.set_value(sign * common.value + 0.0, skip_validation=True)
        enlist(self, family)
        return family if constraint.is_indexed() else found[0]

    def add_shared_constraint(self, constraint: Any) -> None:
        """Respect a constraint that is declared elsewhere. All who share it pay one price for it."""
        _check_constraint(self, constraint, "add_shared_constraint")
        self._declared.shared.append(constraint)

    def add_follower(self, agent: Any) -> None:
        """Anticipate the response of an agent, or of each one of an indexed Agent."""
        if not isinstance(agent, AgentData | Agent):  # noqa: F821
            raise ModelError(f"Agent '{self.name}': add_follower takes a pyomo_recr.Agent, not {_shown(agent)}.")
        if agent is self:
            raise ModelError(f"Agent '{self.name}' cannot follow itself. Give add_follower another agent.")
        _check_declared(self, agent, "add_follower")
        self._declared.followers.append(agent)


def _check_constraint(agent: Any, constraint: Any, method: str) -> None:
    if getattr(constraint, "ctype", None) is not Constraint:
        advice = "Declare it as a Constraint first; a bound that needs a multiplier must be one too."
        raise ModelError(f"Agent '{agent.name}': {method} takes a Constraint, not {_shown(constraint)}. {advice}")
    if constraint.is_reference():
        raise ModelError(f"Agent '{agent.name}': '{constraint.name}' is a Reference. Give {method} its members.")
    _check_declared(agent, constraint, method)


def _check_declared(agent: Any, component: Any, method: str) -> None:
    if component.parent_block() is None:
        raise ModelError(f"Agent '{agent.name}': what {method} is given is on no model. Declare it on one first.")


def _shown(thing: Any) -> str:
    ctype = getattr(thing, "ctype", None)
    return f"the {ctype.__name__} '{thing.name}'" if isinstance(ctype, type) else f"a {type(thing).__name__}"


Agent.__doc__ = AgentData.__doc__  # noqa: F821
