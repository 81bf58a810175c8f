"""The table of a model with nonlinear terms. They are compiled into one graph, which is kept while they stay."""

from typing import Any

import numpy as np
from pyomo.core.expr import ProductExpression

from pyomo_recr.plugin.reading.active_components import Parts
from pyomo_recr.plugin.reading.expression_graph import Graph
from pyomo_recr.plugin.reading.expression_table import Table, check_time, same
from pyomo_recr.plugin.reading.linear_terms import Form, reason, shortened


class NonlinearTable(Table):
    """`constants` are the graph's, as the data stood at the last update."""

    def __init__(self) -> None:
        super().__init__()
        self.graph, self._compiled, self._ends = Graph(), list[Any](), list[int]()

    def _read_form(self, source: Any, is_objective: bool, is_side: bool) -> Form:
        return Form(source, is_objective, is_deferred=True)

    def _mentioned(self, parts: Parts, deadline: float) -> list[Any]:
        left_out = self.nonlinear()
        if not (same(list(left_out.values()), self._compiled) and self.graph.is_current):
            self._compile(left_out, parts, deadline)
        self.constants = self.graph.constants()
        if (flaw := self.graph.flaw(self.constants)) is not None:
            number, leaf = flaw
            row = list(left_out)[np.searchsorted(self._ends, number, "right")]
            what = (
                "has a NaN or infinite coefficient" if leaf is None else f"uses {shortened(leaf)}, which has no value"
            )
            raise parts.refusal(row, f"{what}. Check the data in it.")
        return parts.members() + self.graph.variables + self.graph.fixed_variables

    def _compile(self, left_out: dict[int, Any], parts: Parts, deadline: float) -> None:
        self.graph, self._compiled, self._ends = Graph(), list(left_out.values()), []
        for row, expression in left_out.items():
            try:
                self.graph.add(expression)
            except Exception as error:
                raise parts.refusal(row, reason(error)) from None
            self._ends.append(len(self.graph.degrees))
            check_time(deadline)

    def may_spell_pairs(self, row: int, parts: Parts) -> bool:
        """Whether it is a constraint with nothing but products, added with one sign, and compared with zero."""
        form, terms = self.forms[row], self._mutables[row].others
        if row >= len(parts.constraints) or form.variables or form.constant not in (form.lower, form.upper):
            return False
        if hasattr(parts.constraints[row], "_complementarity_type"):
            return False  # it is a side of a pair already
        return all(type(term) is ProductExpression and weight * terms[0][0] > 0 for weight, term in terms)
