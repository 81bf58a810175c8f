"""Refuses, by name, the combinations of agents and options that have no method."""

from collections.abc import Iterator

from pyomo_recr.agents.declarations import is_listed
from pyomo_recr.agents.players import Players
from pyomo_recr.agents.roles import CHOICES, integers_of
from pyomo_recr.errors import ModelError
from pyomo_recr.options import Options
from pyomo_recr.plugin.reading.active_components import listed


def check_supported(game: Players) -> None:
    for reason in _unsupported(game):
        raise ModelError(reason)


def check_options(game: Players, options: Options) -> None:
    inexact = beyond_conditions(game)
    if options.followers == "pessimistic" and inexact and game.players:
        raise ModelError(f"followers='pessimistic' takes one leader, and followers without integers. {inexact}")
    if options.prove_optimum and inexact:
        raise ModelError(f"{inexact} No certificate can cover that, so leave out prove_optimum.")
    if options.prove_optimum and options.followers == "pessimistic" and game.roles.leaders:
        raise ModelError("No certificate can cover followers='pessimistic', so leave out prove_optimum.")


def beyond_conditions(game: Players) -> str | None:
    """A sentence on why conditions alone do not describe these agents, if they do not."""
    if len(leaders := game.roles.leaders) > 1:
        return f"The Agents {listed([role.agent for role in leaders])} each need a solve of their own."
    integer = [player.agent for player in game.players if player.conditions.is_integer]
    return f"The Agent {listed(integer)} follows with integer variables." if integer else None


def _unsupported(game: Players) -> Iterator[str]:
    roles, integer = game.roles, [player for player in game.players if player.conditions.is_integer]
    if roles.market is not None and roles.leaders and not any(role.anticipates for role in roles.leaders):
        conditions = [each for name in ("constraints", *CHOICES) for each in getattr(roles.market.parts, name)]
        agent, variables = next((role.agent, found) for role in roles.leaders if (found := integers_of(role)))
        if conditions:
            yield (
                f"Agent '{agent.name}' has the integer {listed(variables)}, and no method clears a market, or "
                f"tests a condition, such as {listed(conditions)} among such agents. Let the agents share it, write a "
                "price as an Expression, or declare who leads."
            )
    for player in integer:
        name, declared = player.agent.name, player.agent._declared
        if len(roles.leaders) > 1:
            yield f"Agent '{name}' follows with integer variables, which needs one leader. Fix the others' variables."
        if asked := [family for family in declared.multipliers.values() if is_listed(family)]:
            yield f"Agent '{name}' has integer variables, so there is no multiplier {listed(asked)}. Delete it."
        for other in (other for other in game.players if not other.conditions.is_integer and player.role.shared):
            if common := [each for each in player.role.shared if any(each is own for own in other.role.shared)]:
                yield f"Agent '{name}' has integer variables, so it cannot share a price for {listed(common)}."
    for leader in roles.leaders if len(roles.leaders) > 1 else ():
        own = {id(each) for role in leader.followers for each in role.shared}
        for role in (role for role in roles.players if role not in leader.followers):
            if common := [each for each in role.shared if id(each) in own]:
                yield (
                    f"Agent '{role.agent.name}' shares {listed(common)} with a follower of '{leader.agent.name}'. "
                    "Make it a follower of that leader too."
                )
