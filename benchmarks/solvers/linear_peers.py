"""The open peers for linear conditions. Only the solver's own time counts, and not that of reading the model."""

from collections.abc import Callable
from math import inf
from typing import Any

import highspy
import numpy as np
import piqp
import scipy.sparse as sp

from benchmarks.solvers.arrays import Arrays, Unsuited, load

BIG_M = 1e4
GAP = 1e-6  # as ours


def scip(model: Any, limit: float) -> Callable[[], str]:
    """With an SOS1 constraint for each pair."""
    import pyscipopt as ps

    own, m = Arrays(model), ps.Model()
    m.hideOutput()
    m.setParams({"limits/time": limit, "limits/gap": GAP})
    x = [m.addVar(lb=low, ub=high, vtype="I" if integer else "C") for low, high, integer in own.columns]
    for low, terms, high in own.rows:
        m.addCons(ps.ExprCons(ps.quicksum(a * x[j] for j, a in terms.items()), lhs=low, rhs=high))
    for a, b in own.pairs:
        m.addConsSOS1([x[a], x[b]])
    value = ps.quicksum(float(own.cost[j]) * x[j] for j in np.flatnonzero(own.cost)) + own.constant
    if own.products:
        square = m.addVar(lb=None)
        m.addCons(ps.quicksum(a * x[i] * x[j] for i, j, a in own.products) <= square)
        value += square
    m.setObjective(value)

    def solve() -> str:
        m.optimize()
        if m.getNSols():
            load(own.variables, map(m.getVal, x))
        return m.getStatus().replace("gaplimit", "optimal")

    return solve


def big_m(model: Any, limit: float) -> Callable[[], str]:
    """HiGHS, with a binary for each pair. Its claims hold only below BIG_M, and are taken at their word."""
    own = Arrays(model)
    if own.products:
        raise Unsuited
    for a, b in own.pairs:
        switch = len(own.columns)
        own.rows += [(-inf, {a: 1, switch: -BIG_M}, 0), (-inf, {b: 1, switch: BIG_M}, BIG_M)]
        own.columns.append([0, 1, True])
    return _highs(own, limit)


def convex(model: Any, limit: float) -> Callable[[], str]:
    """For a model with no pairs: HiGHS on an LP, and PIQP on a convex QP."""
    own = Arrays(model)
    if own.pairs:
        raise Unsuited
    if not own.products:
        return _highs(own, limit)
    rows, columns, entries = np.transpose(own.products)
    half = sp.csc_matrix((entries, (rows.astype(int), columns.astype(int))), (len(own.cost),) * 2)
    (low, high), matrix = np.array([(row[0], row[2]) for row in own.rows], float).T, own.matrix()
    equal, others = np.flatnonzero(low == high), np.flatnonzero(low < high)
    given = sp.csc_matrix(matrix[equal]), low[equal], sp.csc_matrix(matrix[others]), low[others], high[others]

    def solve() -> str:
        solver = piqp.SparseSolver()
        solver.setup(half + half.T, own.cost, *given, *np.array(own.columns, float).T[:2].copy())
        status = solver.solve()
        load(own.variables, solver.result.x)
        return "optimal" if status == piqp.PIQP_SOLVED else status.name

    return solve


def lemke(model: Any, limit: float) -> Callable[[], str]:
    """QuantEcon's, on a plain LCP. Ending on a ray proves nothing in general."""
    from quantecon.optimize import lcp_lemke

    own = Arrays(model)
    n, (lower, upper, _) = len(own.variables), np.array(own.columns, float).T
    if own.pairs != [(j, n + j) for j in range(n)] or len(own.rows) != n or lower.any() or np.isfinite(upper).any():
        raise Unsuited
    M, q = np.ascontiguousarray(own.matrix()[:, :n].toarray()), -np.array([row[0] for row in own.rows], float)

    lcp_lemke(np.eye(2), -np.ones(2))  # its first call in a process is slow

    def solve() -> str:
        result = lcp_lemke(M, q)
        load(own.variables, result.z)
        return "optimal" if result.success else "ray"

    return solve


def _highs(own: Arrays, limit: float) -> Callable[[], str]:
    h, (low, high, integer), matrix = highspy.Highs(), np.array(own.columns, float).T.copy(), own.matrix()
    options = {"threads": 1, "time_limit": float(limit), "mip_rel_gap": GAP, "mip_feasibility_tolerance": 1e-9}
    for name, value in {"output_flag": False, **options}.items():
        h.setOptionValue(name, value)
    h.addVars(len(low), low, high)
    h.changeColsIntegrality(len(low), np.arange(len(low)), integer.astype(np.uint8))
    h.changeColsCost(len(own.cost), np.arange(len(own.cost)), own.cost)
    h.changeObjectiveOffset(own.constant)
    lower, upper = [row[0] for row in own.rows], [row[2] for row in own.rows]
    h.addRows(len(lower), lower, upper, matrix.nnz, matrix.indptr[:-1], matrix.indices, matrix.data)

    def solve() -> str:
        h.run()
        if h.getInfo().primal_solution_status == highspy.kSolutionStatusFeasible:
            load(own.variables, h.getSolution().col_value)
        return h.modelStatusToString(h.getModelStatus()).lower()

    return solve
