"""Restates a model's agents as conditions, at each reading. An agent that has not changed is not derived again."""

from dataclasses import replace
from functools import cache
from typing import Any

from pyomo_recr.agents.conditions import Conditions, Price
from pyomo_recr.agents.convexity import Convexity, Ranges
from pyomo_recr.agents.curvature import Interval
from pyomo_recr.agents.declarations import is_listed, multiplier, multipliers
from pyomo_recr.agents.determination import check_determined
from pyomo_recr.agents.game import Game
from pyomo_recr.agents.linear_rows import LinearRows
from pyomo_recr.agents.players import Player, Players
from pyomo_recr.agents.roles import Role, Roles, find_roles, joined
from pyomo_recr.agents.snapshot import Snapshot
from pyomo_recr.agents.statements import Statements, stated
from pyomo_recr.agents.supported import check_supported
from pyomo_recr.plugin.reading.active_components import Parts
from pyomo_recr.plugin.reading.stand_ins import StandIn

Link = tuple[Any, Any, int]
"""A multiplier, and the one that it equals, with a sign; None for zero."""


class Deriver:
    """If it `is_compact`, even a follower's bounds get no multipliers of their own."""

    def __init__(self, is_compact: bool = False) -> None:
        self._is_compact = is_compact
        self._statements: dict[int, Statements] = {}  # by the agent's id
        self._conditions: dict[int, Conditions] = {}
        self._links: dict[tuple[int, int, int], StandIn] = {}

    def restated(self, parts: Parts, deadline: float) -> Parts:
        roles = find_roles(parts)
        everyone = [*roles.players, *roles.others]
        statements = self._statements = {id(role.agent): self._parsed(role, deadline) for role in everyone}
        prices, links = _prices(roles.players)
        is_led = bool(roles.leaders) and not self._is_compact
        conditions = [self._derived(role, prices[role], is_led, deadline) for role in roles.players]
        self._conditions = {id(role.agent): own for role, own in zip(roles.players, conditions, strict=True)}

        settled = set[int]().union(*(each.priced for each in conditions), (id(link[0]) for link in links))
        links += _zeros(
            [role for role, own in zip(roles.players, conditions, strict=True) if not own.is_integer], settled
        )
        settled.update((id(link[0]) for link in links), (id(v) for each in conditions for v in each.variables))
        others = [statements[id(role.agent)] for role in roles.others]
        check_determined(roles, list(statements.values()), others, settled)

        members = [variable for role in roles.others for variable in role.parts.members()]
        snapshot = Snapshot(list(statements.values()), members, [p for each in conditions for p in each.parameters])
        given = _given_ranges(parts, roles, snapshot)
        players = [
            Player(role, own, [] if own.is_integer else Convexity(role.agent, own, snapshot.bounds, given).undecided())
            for role, own in zip(roles.players, conditions, strict=True)
        ]
        parsed = [form for each in statements.values() for form in each.forms]
        base = replace(parts, agents=[], mentioned=snapshot.variables, parsed=parsed)
        game = Players(players, roles, others, self._linked(links), base, snapshot)
        check_supported(game)
        whole = game.parts(roles.others, players, roles.leader.parts.objectives if roles.leader else [])
        names = [agent.name for agent in parts.agents]
        return replace(whole, variables=parts.variables, mentioned=snapshot.variables, game=Game(game, names))

    def _parsed(self, role: Role, deadline: float) -> Statements:
        parts, known = stated(role), self._statements.get(id(role.agent))
        return known if known is not None and known.are_of(parts) else Statements(parts, deadline)

    def _derived(self, role: Role, prices: list[Price], is_led: bool, deadline: float) -> Conditions:
        statements, known = self._statements[id(role.agent)], self._conditions.get(id(role.agent))
        is_known = known is not None and known.statements is statements and known.is_led == is_led
        if known is not None and is_known and known.still_hold(role.parts.variables, prices):
            return known
        return Conditions(statements, role.parts.variables, prices, is_led, deadline)

    def _linked(self, links: list[Link]) -> list[StandIn]:
        known, self._links = self._links, {}
        for variable, common, sign in links:
            key = id(variable), id(common), sign
            self._links[key] = known.get(key) or StandIn(variable, "{}", variable == (sign and sign * common))
        return list(self._links.values())


def _prices(players: list[Role]) -> tuple[dict[Role, list[Price]], list[Link]]:
    """The first who shares a constraint has its multiplier. Another's is tied to that, if the user has asked for it."""
    prices, links, first = dict[Role, list[Price]](), list[Link](), dict[int, Price]()
    for role in players:
        agent, sense = role.agent, int(role.parts.objectives[0].sense)
        prices[role] = [Price(variable, sense) for variable in multipliers(agent, role.parts.constraints)]
        agent._declared.echoes.clear()
        for constraint in role.shared:
            if (price := first.get(id(constraint))) is None:
                price = first[id(constraint)] = Price(multiplier(agent, constraint), sense, is_shared=True)
                prices[role].append(price)
                continue
            prices[role].append(price._replace(states=False))
            echo = agent._declared.echoes[constraint] = price.variable, sense * price.sign
            if (family := agent._declared.multipliers.get(constraint.parent_component())) is not None:
                links += [(multiplier(agent, constraint), *echo)] * is_listed(family)
    return prices, links


def _zeros(players: list[Role], settled: set[int]) -> list[Link]:
    """For the constraints that are deactivated, or that restrict no variable of their agent."""
    pairs = (pair for role in players for pair in role.agent._declared.multipliers.items())
    families = (variable for constraint, variable in pairs if constraint.parent_block() is not None)
    return [(v, None, 0) for family in families for v in family._data.values() if id(v) not in settled]


def _given_ranges(parts: Parts, roles: Roles, snapshot: Snapshot) -> Ranges:
    """What the market and the leader imply, worked out when it is first needed."""

    @cache
    def implied() -> dict[int, Interval]:
        written = joined(roles.others)
        certain = (
            [each for each in written[name] if id(each) not in parts.scopes] for name in ("constraints", "pairs")
        )
        return LinearRows(*certain).ranges(snapshot.bounds)

    return lambda variable: implied().get(id(variable)) or snapshot.bounds(variable)
