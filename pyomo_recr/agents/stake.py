"""What a leader holds while the others respond."""

from typing import Any

import numpy as np
from pyomo.core import Constraint

from pyomo_recr.agents.players import Players
from pyomo_recr.agents.roles import Role, joined
from pyomo_recr.errors import ModelError
from pyomo_recr.plugin.reading.active_components import listed, refusal
from pyomo_recr.plugin.reading.linear_terms import EQUATION, Form
from pyomo_recr.plugin.reading.model_reading import Reading
from pyomo_recr.plugin.translating.translated import Translated
from pyomo_recr.reductions.ties import Stakes


class Stake:
    """The ids of the variables that are `held`. The followers do not see the leader's constraints, and those that hold
    others' variables are `at_risk`. But an equation that alone gives one of the leader's variables, as in
    revenue == price * output, is among the `definitions`, and that variable is `following`.
    """

    def __init__(self, game: Players, leader: Role) -> None:
        self._leader, own = leader, game.statements_of(leader)
        seen = {key for statements in game.statements if statements is not own for key in statements.variables}
        unfixed = {id(v) for v in game.snapshot.variables if len(set(game.snapshot.bounds(v))) > 1}
        self.held = unfixed & set(map(id, leader.parts.variables))
        self._responding = unfixed - self.held
        self.following, self.definitions = list[Any](), list[Any]()
        stated = zip(own.parts.constraints, own.forms, strict=False)
        equations = [(c, form) for c, form in stated if form.kind == EQUATION and id(c) not in game.base.scopes]
        while self._follow(equations, seen):
            pass
        kept = set(map(id, self.definitions))
        coupled = (own.parts.owner(k) for k, form in enumerate(own.forms[:-1]) if self._responds(form))
        self.at_risk = list({id(each): each for each in coupled if id(each) not in kept}.values())

    @property
    def caveat(self) -> str | None:
        if not self.at_risk:
            return None
        text = f"The worst case holds the leader's variables fixed, so a tie may break {listed(self.at_risk)}."
        may_be_market = any(each.ctype is not Constraint or each.equality for each in self.at_risk)
        if self._leader.agent is not None or not may_be_market:
            return text
        return f"{text} If that is a market, which should respond, make the leader an Agent and call add_follower."

    def in_problem(self, reading: Reading) -> Stakes:
        """For followers='pessimistic'."""
        self._check_plain(reading)
        problem, own = reading.problem, joined([self._leader])
        components = {id(each) for each in own["constraints"] + own["pairs"]} - set(map(id, self.definitions))

        def are_own(kind: str, count: int) -> list[bool]:
            return [any(id(each) in components for each in reading.sources(kind, k)[:1]) for k in range(count)]

        ids = [*map(id, reading.variables), *[0] * (problem.n - len(reading.variables))]
        decides, follows = np.isin(ids, list(self.held)), np.isin(ids, list(map(id, self.following)))
        items = np.append(decides | follows, np.array(are_own("row", problem.m), bool))
        return Stakes(decides, items, np.array(are_own("pair", len(problem.pairs)), bool))

    def _check_plain(self, reading: Reading) -> None:
        for pair in (each for each in self.at_risk if each.ctype is not Constraint):
            advice = "If it is a market, make the leader an Agent, and call add_follower."
            raise refusal(
                pair, f"is the leader's, and holds others' variables, which a pessimist cannot count on. {advice}"
            )
        advice = "followers='pessimistic' takes linear conditions, products with a binary, and a quadratic objective."
        if reading.nonlinear or reading.inexact:
            raise ModelError(f"{reading.nonlinear or reading.inexact} {advice}")
        for choice in reading.parts.disjunctions + reading.parts.sets:
            raise refusal(choice, f"is a choice. {advice} Write it with binary variables.")
        if isinstance(reading, Translated):
            auxiliaries = reading.builder.auxiliaries
            kinks = [k for k, auxiliary in enumerate(auxiliaries) if auxiliary.switch is None]
            for k in kinks[:1]:
                name = auxiliaries.names(reading.builder.written.variable)[k]
                raise ModelError(f"The model has the kink '{name}'. {advice} Write it with those.")

    def _responds(self, form: Form) -> bool:
        return not self._responding.isdisjoint(map(id, form.variables))

    def _follow(self, equations: list[tuple[Any, Form]], seen: set[int]) -> bool:
        """One pass over them. Returns whether it has taken any."""
        count = len(self.definitions)
        for constraint, form in equations:
            unseen = {id(v): v for v in form.variables if id(v) in self.held and id(v) not in seen}
            linear = set(map(id, form.variables[: len(form.coefficients)]))
            if len(unseen) == 1 and self._responds(form) and linear >= unseen.keys():
                ((key, variable),) = unseen.items()
                self.held.remove(key)
                self._responding.add(key)
                self.following.append(variable)
                self.definitions.append(constraint)
        return len(self.definitions) > count
