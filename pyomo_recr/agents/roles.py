"""Sorts a model's components by who they belong to, and finds who leads."""

from dataclasses import dataclass, field, fields
from graphlib import CycleError, TopologicalSorter
from typing import Any

from pyomo_recr.agents.declarations import agent_of, is_active, members
from pyomo_recr.errors import ModelError
from pyomo_recr.plugin.reading.active_components import Parts, check_one_objective, listed, refusal

CHOICES = "pairs", "rewritten", "sets", "disjunctions", "disjuncts"
OWNED = "variables", "constraints", "objectives", *CHOICES


@dataclass(eq=False)
class Role:
    """An agent with the active components that are declared in it, and the constraints that it shares.

    With no `agent`, it is what is outside all agents.
    """

    agent: Any
    parts: Parts = field(default_factory=Parts)
    shared: list[Any] = field(default_factory=list)


@dataclass(frozen=True, eq=False)
class Roles:
    """The `players` take all else as given. The `market` is None where the model itself is the `leader`.

    A shared constraint is only in the `shared` of its players.
    """

    players: list[Role]
    leader: Role | None
    market: Role | None

    @property
    def others(self) -> list[Role]:
        """Those whose components stay as they are written."""
        return [role for role in (self.market, self.leader) if role is not None]


def find_roles(parts: Parts) -> Roles:
    outside, roles = Role(None), {id(agent): Role(agent) for agent in parts.agents}
    _distribute(parts, roles, outside)
    for role in roles.values():
        _check_agent(role, parts)
    check_one_objective(outside.parts.objectives)
    leader = _leader(roles, outside)
    players = [role for role in roles.values() if role is not leader]
    for role in players:
        _check_player(role)
    _share(parts, players, [*roles.values(), outside], leader)
    return Roles(players, leader, None if leader is outside else outside)


def joined(roles: list[Role]) -> dict[str, list[Any]]:
    """Their components, by the fields of `Parts`."""
    names = [each.name for each in fields(Parts) if each.name in OWNED]
    return {name: [member for role in roles for member in getattr(role.parts, name)] for name in names}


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


def _leader(roles: dict[int, Role], outside: Role) -> Role | None:
    followers = {role: _followers(role, roles) for role in roles.values()}
    try:
        TopologicalSorter(followers).prepare()
    except CycleError as error:
        cycle = " follows ".join(f"'{role.agent.name}'" for role in error.args[1])
        raise ModelError(f"The followers form a cycle: {cycle}. Leave out one call of add_follower.") from None
    leaders = [role for role in roles.values() if role.agent._declared.followers]
    following = set(roles.values()) if outside.parts.objectives else set().union(*followers.values())
    for role in (role for role in leaders if role in following):
        above = [other.agent for other in leaders if role in followers[other]] or outside.parts.objectives
        raise ModelError(
            f"Agent '{role.agent.name}' has followers, and itself follows {listed(above)}. "
            "That makes three levels, and recr solves two."
        )
    if not leaders:
        return outside if outside.parts.objectives else None
    if len(rivals := [role.agent for role in roles.values() if role not in following]) > 1:
        raise ModelError(
            f"The Agents {listed(rivals)} follow no one, which makes a game of several leaders. recr solves one: "
            f"make the others followers of '{leaders[0].agent.name}', or fix their variables and deactivate them."
        )
    return leaders[0]


def _followers(role: Role, roles: dict[int, Role]) -> list[Role]:
    active = [agent for agent in members(role.agent._declared.followers) if is_active(agent)]
    for agent in (agent for agent in active if id(agent) not in roles):
        raise ModelError(f"Agent '{role.agent.name}' has the follower '{agent.name}', {_NOT_HERE}")
    return [roles[id(agent)] for agent in active]


def _share(parts: Parts, players: list[Role], everyone: list[Role], leader: Role | None) -> None:
    if not any(agent._declared.shared for agent in parts.agents):
        return
    known, taken = set(map(id, parts.constraints)), set[int]()
    for role in (role for role in everyone if role.agent is not None):
        role.shared = [member for member in members(role.agent._declared.shared) if is_active(member)]
        for constraint in role.shared:
            if id(constraint) not in known or id(constraint) in parts.scopes:
                where = _NOT_HERE if id(constraint) not in known else "which is inside a Disjunct. Declare it outside."
                raise ModelError(f"Agent '{role.agent.name}' shares the Constraint '{constraint.name}', {where}")
        taken.update(map(id, role.shared if role is not leader else ()))
    for role in everyone:
        own, listed_already = role.parts.constraints, set(map(id, role.shared))
        if role in players:
            role.shared += [each for each in own if id(each) in taken and id(each) not in listed_already]
        own[:] = [each for each in own if id(each) not in taken]
    if leader is not None and leader.shared:  # a player's constraints bind the leader anyway
        claimed, outside = set(map(id, leader.shared)), everyone[-1].parts.constraints
        leader.parts.constraints += [each for each in outside if id(each) in claimed]
        outside[:], leader.shared = [each for each in outside if id(each) not in claimed], []


_NOT_HERE = "which is not part of the model that is being solved. Solve a model that holds both."
