"""A Pyomo model with linear conditions, as the peers take it: each pair is two nonnegative columns."""

from collections.abc import Iterable
from math import inf, isfinite
from typing import Any

import numpy as np
import pyomo.environ as pyo
import scipy.sparse as sp
from pyomo.mpec import Complementarity
from pyomo.repn import generate_standard_repn

from benchmarks.judge import goal_of, sides

Terms = dict[int, float]


class Unsuited(Exception):
    """The solver does not take this kind of problem."""


def load(variables: Iterable[Any], values: Iterable[float]) -> None:
    for variable, value in zip(variables, values, strict=False):
        variable.set_value(float(value), skip_validation=True)


class Arrays:
    """The model's `variables` are the first columns. The objective is to be minimised, and `products` are its own."""

    def __init__(self, model: Any) -> None:
        self.variables = [v for v in model.component_data_objects(pyo.Var) if not v.fixed]
        self._index = {id(v): j for j, v in enumerate(self.variables)}
        self.columns = [[*_ends(*v.bounds), v.is_integer()] for v in self.variables]
        self.rows, self.pairs = list[tuple[float, Terms, float]](), list[tuple[int, int]]()
        for row in model.component_data_objects(pyo.Constraint, active=True):
            (constant, terms, _), (lower, upper) = self._read(row.body), _ends(row.lb, row.ub)
            self.rows.append((lower - constant, terms, upper - constant))
        for pair in model.component_data_objects(Complementarity, active=True):
            self._add_pair(*sides(pair))
        goal = goal_of(model)
        self.constant, linear, self.products = self._read(0 if goal is None else int(goal.sense) * goal.expr, True)
        self.cost = np.bincount(list(linear), list(linear.values()), len(self.columns)).astype(float)

    def matrix(self) -> sp.csr_array:
        starts = np.cumsum([0, *(len(terms) for _, terms, _ in self.rows)])
        columns, values = np.reshape([entry for _, terms, _ in self.rows for entry in terms.items()], (-1, 2)).T
        return sp.csr_array((values.astype(float), columns.astype(int), starts), (len(self.rows), len(self.columns)))

    def _read(self, expression: Any, is_objective: bool = False) -> tuple[float, Terms, list[tuple[int, int, float]]]:
        found, index = generate_standard_repn(expression, quadratic=is_objective), self._index
        if found.nonlinear_expr is not None:
            raise Unsuited
        squares = zip(found.quadratic_vars, found.quadratic_coefs, strict=True)
        terms = {index[id(v)]: a for v, a in zip(found.linear_vars, found.linear_coefs, strict=True)}
        return found.constant, terms, [(index[id(u)], index[id(v)], a) for (u, v), a in squares]

    def _add_pair(self, first: tuple[float, Any, float], second: tuple[float, Any, float]) -> None:
        lower, body, upper = first
        if not isfinite(upper - lower):
            a, b = (self._slack(own - low if isfinite(low) else high - own) for low, own, high in (first, second))
            self.pairs.append((a, b))
            return
        (constant, terms, _), above, below = self._read(second[1]), self._column(), self._column()
        self.rows.append((-constant, terms | {above: -1, below: 1}, -constant))
        self.pairs += [(self._slack(body - lower), above), (self._slack(upper - body), below)]

    def _slack(self, expression: Any) -> int:
        """A nonnegative column that equals it."""
        constant, terms, _ = self._read(expression)
        if constant == 0 and list(terms.values()) == [1]:
            (j,) = terms
            self.columns[j][0] = max(self.columns[j][0], 0)
            return j
        self.rows.append((-constant, terms | {(j := self._column()): -1}, -constant))
        return j

    def _column(self) -> int:
        self.columns.append([0, inf, False])
        return len(self.columns) - 1


def _ends(lower: float | None, upper: float | None) -> tuple[float, float]:
    return -inf if lower is None else lower, inf if upper is None else upper
