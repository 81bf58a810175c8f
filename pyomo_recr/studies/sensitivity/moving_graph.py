"""A tape on which some parameters are variables, and each abs, max or min is a pair."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from pyomo.core import expr as E
from pyomo.core.expr.visitor import identify_mutable_parameters

from pyomo_recr.agents.snapshot import changed
from pyomo_recr.nonlinear.functions.operations import CODES
from pyomo_recr.plugin.reading.expression_graph import CONSTANT, RULES, Graph, Rule
from pyomo_recr.plugin.reading.linear_terms import Unreadable, shortened
from pyomo_recr.plugin.reading.stand_ins import Internal

NUDGE = 1e-9  # of a parameter
SIDES = {CODES["abs"]: 1.0, CODES["max"]: 1.0, CODES["min"]: -1.0}  # on which side of its branches a kink lies
BRANCHES = CODES["if nonnegative"], CODES["if negative"]


class MovingGraph(Graph):
    """A kink gets a variable added to it, which is zero. Its distances from its two branches are the nodes of one of
    the `kinks`. Each of the `switches` has the nodes of an Expr_if's test and branches.
    """

    def __init__(self, parameters: Sequence[Any]) -> None:
        super().__init__()
        self._moving, self._freed, self._then = set(map(id, parameters)), dict[int, int](), 0
        self._parameters = parameters
        self.kinks, self.switches = list[tuple[int, int]](), list[tuple[int, int, int]]()

    def _is_datum(self, node: Any) -> bool:
        if not node.is_expression_type():
            return id(node) not in self._moving and super()._is_datum(node)
        leaves = [*E.identify_variables(node), *identify_mutable_parameters(node)] if node.is_fixed() else None
        return leaves is not None and self._moving.isdisjoint(map(id, leaves))

    def _datum_or(self, node: Any, refusal: str) -> int:
        """A term such as floor(t) is constant, except where it jumps."""
        for parameter in self._parameters if node.is_fixed() and not self._is_datum(node) else ():
            for step in np.array([NUDGE, -NUDGE]) * (1 + abs(parameter._value)):
                before = node()
                with changed([(parameter, "_value", parameter._value + step)]):
                    if node() != before:
                        raise Unreadable(f"has {shortened(node)}, which jumps at this value of '{parameter.name}'.")
        return super()._datum_or(node, refusal)

    def _rule_for(self, node: Any) -> Rule:
        """An expression of Params alone has a class of its own."""
        return RULES.get(type(node).__base__ or type(node)) or super()._rule_for(node)

    def _operation(self, code: int, a: int, b: int = -1) -> int:
        node = super()._operation(code, a, b)
        if code == BRANCHES[0]:
            self._then = b
        elif code == BRANCHES[1] and self.degrees[a] > CONSTANT:
            self.switches.append((a, self._then, b))
        if code not in SIDES or self.degrees[node] == CONSTANT:
            return node
        if node not in self._freed:
            offset, side = Internal(None, ""), SIDES[code]
            offset._value = 0.0
            freed = self._freed[node] = self._weighted([(node, 1.0), (self.add(offset), 1.0)])
            other = (a, side) if b < 0 else (b, -side)
            self.kinks.append((self._weighted([(freed, side), (a, -side)]), self._weighted([(freed, side), other])))
        return self._freed[node]
