"""Warnings for a Block whose conditions from 'core.kkt' do not describe its optimum. The model is solved all the same.

The slopes of the stationarity conditions by the Block's own variables are the Hessian of its Lagrangian. Where those
conditions are nonlinear, that is sampled: a warning has a witness, and silence is no proof of convexity.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.sparse as sp
from pyomo.core import Block, Objective, SOSConstraint, Var
from pyomo.gdp import Disjunct, Disjunction
from pyomo.mpec import Complementarity

from pyomo_recr.linalg.semidefinite import is_semidefinite
from pyomo_recr.plugin.reading.active_components import Parts, listed
from pyomo_recr.plugin.reading.expression_graph import Graph
from pyomo_recr.plugin.reading.expression_table import Table
from pyomo_recr.plugin.reading.kkt_origins import record_of
from pyomo_recr.problem import Indices, Vector

SAMPLES = 8
SLIGHT = 1e-9  # of a row's entries: curvature that may be due to rounding
HEAVY = 1e6  # a multiplier with which a constraint's curvature outweighs the objective's
WARNING = "'core.kkt' does not describe the optimum of '{}', as {}. The model is solved as written."


def kkt_doubts(parts: Parts, table: Table) -> list[str]:
    if not parts.kkts:
        return []
    rows, columns = ({id(each): k for k, each in enumerate(group)} for group in (parts.constraints, table.variables))
    found, nonlinear = [], table.nonlinear()
    for kkt in parts.kkts:
        follower = Follower(kkt, table, rows, columns)
        reasons = [*follower.ignored(), *follower.nonconvex(nonlinear)]
        found += [WARNING.format(kkt.parent_block().name, " and ".join(reasons))] * bool(reasons)
    return found


class Follower:
    """`rows` and `columns` have the table's numbers, by id. A variable that has been fixed since is left out."""

    def __init__(self, kkt: Any, table: Table, rows: dict[int, int], columns: dict[int, int]) -> None:
        self._kkt, self._block, self._table = kkt, kkt.parent_block(), table
        self._variables = [key for key in record_of(self._block).obj_dual_map if key.ctype is Var]
        conditions = zip(self._variables, kkt.stationarity_conditions.values(), strict=False)
        stated = [(v, rows[id(row)]) for v, row in conditions if id(row) in rows and id(v) in columns and not v.fixed]
        self._own, self._rows = [v for v, _ in stated], [row for _, row in stated]
        self._columns = [columns[id(v)] for v in self._own]

    def ignored(self) -> Iterator[str]:
        if integers := [v for v in self._variables if not (v.is_continuous() or v.fixed)]:
            yield f"it treats the integer {listed(integers)} as continuous"
        if choices := list(_choices(self._block, self._kkt)):
            yield f"it ignores {listed(choices)}"

    def nonconvex(self, nonlinear: dict[int, Any]) -> Iterator[str]:
        linear = sp.csr_array(self._table.matrix[self._rows][:, self._columns])
        terms = {k: nonlinear[row] for k, row in enumerate(self._rows) if row in nonlinear}
        hessians = _Hessians(linear, terms, self._own, self._kkt) if terms else None
        if not all(map(_is_convex, [linear] if hessians is None else hessians.sampled(0.0))):
            goals = listed(list(self._block.component_data_objects(Objective)))
            yield f"{goals} is not convex in its variables (or concave, if it is maximised)"
        elif hessians is not None and not all(map(_is_convex, hessians.sampled(HEAVY))):
            yield "one of its inequalities is not convex"


class _Hessians:
    """`terms` are the nonlinear ones of the stationarity conditions, by their variables' places among the `own`."""

    def __init__(self, linear: sp.csr_array, terms: dict[int, Any], own: list[Any], kkt: Any) -> None:
        self._linear, self._graph = linear, Graph()
        nodes = [self._graph.add(term) for term in terms.values()]
        variables, places = self._graph.variables, {id(v): k for k, v in enumerate(own)}
        moved = np.array([(j, places[id(v)]) for j, v in enumerate(variables) if id(v) in places], int).reshape(-1, 2)
        self._nodes, self._moved = nodes, moved[:, 0]
        self._to_rows = _placing(np.arange(len(nodes)), np.array(list(terms)), (len(nodes), len(own))).T
        self._to_columns = _placing(moved[:, 0], moved[:, 1], (len(variables), len(own)))
        self._of_equations, self._of_inequalities = (
            np.array([v.parent_component() is family for v in variables], bool) for family in (kkt.gamma, kkt.alpha)
        )

    def sampled(self, multiplier: float) -> Iterator[sp.csr_array]:
        """With this on each inequality, and none on an equation, which may only define a variable."""
        derivatives, constants = self._graph.derivatives, self._graph.constants()
        for v in _samples(self._graph.variables, self._moved) if self._of_inequalities.any() or not multiplier else ():
            v[self._of_equations], v[self._of_inequalities] = 0.0, multiplier
            with np.errstate(all="ignore"):
                z = derivatives.tape.values(constants, v)
                slopes = derivatives.pattern.as_matrix(derivatives.gradients(derivatives.partials(z)))[self._nodes]
            if np.isfinite(z[self._nodes]).all() and np.isfinite(slopes.data).all():
                yield sp.csr_array(self._linear + self._to_rows @ slopes @ self._to_columns)


def _samples(variables: list[Any], moved: Indices) -> Iterator[Vector]:
    """The moved ones anywhere between two bounds, and otherwise near their values, or near 1, with the same sign."""
    rng, (lower, upper) = np.random.default_rng(0), np.array([v.bounds for v in variables], float).reshape(-1, 2).T
    values = np.array([v.value or 1.0 for v in variables])
    for number in range(SAMPLES):
        shares, v = (number + rng.uniform(size=len(moved))) / SAMPLES, values.copy()
        between = lower[moved] + shares * (upper - lower)[moved]
        v[moved] = np.where(np.isfinite(between), between, values[moved] * 10 ** (2 * shares - 1))
        yield np.fmin(np.fmax(v, lower), upper)


def _placing(rows: Indices, columns: Indices, shape: tuple[int, int]) -> sp.csr_array:
    return sp.csr_array((np.ones(len(rows)), (rows, columns)), shape)


def _is_convex(hessian: sp.csr_array) -> bool:
    if not hessian.count_nonzero():
        return True
    symmetric = hessian + hessian.T
    return is_semidefinite(sp.csr_array(symmetric + sp.diags_array(SLIGHT * abs(symmetric).sum(axis=1))))


def _choices(block: Any, kkt: Any) -> Iterator[Any]:
    """The active pairs, Disjunctions and SOS sets that the Block had when it was transformed."""
    for component in block.component_objects(active=True, descend_into=False):
        if component is kkt:
            return
        if isinstance(component, Complementarity | Disjunction | SOSConstraint):
            yield from [component] * (component.ctype is not Block and any(each.active for each in component.values()))
        elif component.ctype is Block and not isinstance(component, Disjunct):
            yield from (found for inner in component.values() if inner.active for found in _choices(inner, kkt))
