"""Sorts a model's components by who they belong to, and finds who leads."""

from dataclasses import dataclass, field
from graphlib import CycleError, TopologicalSorter
from typing import Any

from pyomo_recr.agents.declarations import agent_of, is_active, members
from pyomo_recr.errors import ModelError
from pyomo_recr.plugin.reading.active_components import Parts, check_one_objective, listed, refusal

CHOICES = "pairs", "rewritten", "sets", "disjunctions", "disjuncts"
OWNED = "variables", "constraints", "objectives", *CHOICES


@dataclass(eq=False)
class Role:
    """An agent with the active components that are declared in it, the constraints that it shares, and its followers.

    With no `agent`, it is what is outside all agents.
    """

    agent: Any
    parts: Parts = field(default_factory=Parts)
    shared: list[Any] = field(default_factory=list)
    followers: list["Role"] = field(default_factory=list)

    @property
    def anticipates(self) -> bool:
        """Whether the market responds to it."""
        return self.agent is None or bool(self.agent._declared.followers)


@dataclass(frozen=True, eq=False)
class Roles:
    """The `players` are described by conditions, and the `leaders` by solves of their own.

    A rival, or an agent among integer ones, is a leader with no followers. The `market` is None where the model itself
    leads. A shared constraint is only in the `shared` of its agents.
    """

    players: list[Role]
    leaders: list[Role]
    market: Role | None

    @property
    def leader(self) -> Role | None:
        """If there is just one."""
        return self.leaders[0] if len(self.leaders) == 1 else None

    @property
    def others(self) -> list[Role]:
        """Those whose components stay as they are written."""
        return self.leaders if self.market is None else [self.market, *self.leaders]


def find_roles(parts: Parts) -> Roles:
    outside, roles = Role(None), {id(agent): Role(agent) for agent in parts.agents}
    _distribute(parts, roles, outside)
    for role in roles.values():
        _check_agent(role, parts)
    check_one_objective(outside.parts.objectives)
    leaders = _leaders(roles, outside)
    players = [role for role in roles.values() if role not in leaders]
    for role in players:
        _check_player(role)
    if not leaders and any(map(integers_of, players)):
        players, leaders = [], players
    _share(parts, list(roles.values()), outside, players if len(leaders) == 1 else [])
    return Roles(players, leaders, None if outside in leaders else outside)


def integers_of(role: Role) -> list[Any]:
    return [variable for variable in role.parts.variables if not (variable._fixed or variable.is_continuous())]


def joined(roles: list[Role]) -> dict[str, list[Any]]:
    """Their components, each once, by the fields of `Parts`."""
    found = {name: [member for role in roles for member in getattr(role.parts, name)] for name in OWNED}
    found["constraints"] += {id(each): each for role in roles for each in role.shared}.values()
    return found


def _distribute(parts: Parts, roles: dict[int, Role], outside: Role) -> None:
    multipliers = {id(variable) for agent in parts.agents for variable in agent._declared.multipliers.values()}
    for name in OWNED:
        family, own = None, list[Any]()
        for member in getattr(parts, name):
            if member.parent_component() is not family:
                family = member.parent_component()
                own = [] if id(family) in multipliers else getattr(roles.get(id(agent_of(family)), outside).parts, name)
            own.append(member)


def _check_agent(role: Role, parts: Parts) -> None:
    name, objectives = role.agent.name, role.parts.objectives
    if (disjunct := parts.scopes.get(id(role.agent))) is not None:
        raise ModelError(f"Agent '{name}' is inside the Disjunct '{disjunct.name}'. Declare it outside.")
    if not objectives:
        raise ModelError(f"Agent '{name}' has no active Objective. Declare one in it, or deactivate the agent.")
    if len(objectives) > 1:
        raise ModelError(f"Agent '{name}' has several objectives: {listed(objectives)}. Deactivate all but one.")


def _check_player(role: Role) -> None:
    for choice in (member for name in CHOICES for member in getattr(role.parts, name)):
        raise refusal(
            choice,
            f"makes the problem of the Agent '{role.agent.name}' nonconvex, so optimality conditions do not describe "
            "it. Only a leader may have such a choice. If it is a condition of the market, declare it outside.",
        )


def _leaders(roles: dict[int, Role], outside: Role) -> list[Role]:
    for role in roles.values():
        role.followers = _followers(role, roles)
    try:
        TopologicalSorter({role: role.followers for role in roles.values()}).prepare()
    except CycleError as error:
        cycle = " follows ".join(f"'{role.agent.name}'" for role in error.args[1])
        raise ModelError(f"The followers form a cycle: {cycle}. Leave out one call of add_follower.") from None
    outside.followers = list(roles.values()) if outside.parts.objectives else []
    leaders = [role for role in roles.values() if role.anticipates]
    following = {follower for role in [*leaders, outside] for follower in role.followers}
    for role in (role for role in leaders if role in following):
        above = [other.agent for other in leaders if role in other.followers] or outside.parts.objectives
        raise ModelError(
            f"Agent '{role.agent.name}' has followers, and itself follows {listed(above)}. "
            "That makes three levels, and recr solves two."
        )
    if not leaders:
        return [outside] if outside.parts.objectives else []
    return [role for role in roles.values() if role not in following]


def _followers(role: Role, roles: dict[int, Role]) -> list[Role]:
    active = [agent for agent in members(role.agent._declared.followers) if is_active(agent)]
    for agent in (agent for agent in active if id(agent) not in roles):
        raise ModelError(f"Agent '{role.agent.name}' has the follower '{agent.name}', {_NOT_HERE}")
    return [roles[id(agent)] for agent in active]


def _share(parts: Parts, agents: list[Role], outside: Role, following: list[Role]) -> None:
    """What a `following` agent respects binds its one leader anyway."""
    if not any(role.agent._declared.shared for role in agents):
        return
    known = set(map(id, parts.constraints))
    for role in agents:
        role.shared = [member for member in members(role.agent._declared.shared) if is_active(member)]
        for constraint in role.shared:
            if id(constraint) not in known or id(constraint) in parts.scopes:
                where = _NOT_HERE if id(constraint) not in known else "which is inside a Disjunct. Declare it outside."
                raise ModelError(f"Agent '{role.agent.name}' shares the Constraint '{constraint.name}', {where}")
    taken = {id(constraint) for role in agents for constraint in role.shared}
    for role in [*agents, outside]:
        own = role.parts.constraints
        if role is not outside:
            role.shared = members(role.shared + [each for each in own if id(each) in taken])
        own[:] = [each for each in own if id(each) not in taken]
    respected = {id(constraint) for role in following for constraint in role.shared}
    for role in (role for role in agents if respected and role not in following):
        role.shared = [each for each in role.shared if id(each) not in respected]


_NOT_HERE = "which is not part of the model that is being solved. Solve a model that holds both."
