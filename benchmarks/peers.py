"""The other solvers. Each function sets a problem up, and returns the call that is timed."""

from collections.abc import Callable
from dataclasses import dataclass
from importlib.util import find_spec
from types import SimpleNamespace

import highspy
import numpy as np
import scipy.sparse as sp

from benchmarks.instances import Instance
from benchmarks.judge import Claim

BIG_M = 1e4
PRODUCT_BOUND = 1e-7  # the last bound on x * w in Pyomo's mpec_nlp


class Unsuited(Exception):
    """The solver does not take this kind of problem."""


@dataclass(frozen=True)
class Slacked:
    """Minimise cost @ y with bounds on y and on matrix @ y, and y[x] * y[w] = 0. The problem's variables come first."""

    matrix: sp.csr_array
    row_lower: np.ndarray
    row_upper: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    cost: np.ndarray
    x: np.ndarray
    w: np.ndarray

    @property
    def size(self) -> int:
        return len(self.cost) - len(self.w)


def slacked(instance: Instance) -> Slacked:
    c = instance.conditions
    first, second, rows = c.first, c.second, c.constraints
    (count, size), height = first.matrix.shape, rows.matrix.shape[0]
    bare = (np.diff(first.matrix.indptr) == 1).all() and (first.matrix.data == 1).all() and not np.any(first.constant)
    nonnegative = all(np.all(side.lower == 0) and np.isinf(side.upper).all() for side in (first, second))
    if not (bare and nonnegative) or c.integers or (c.goal and (c.goal["quadratic"] or c.goal["sense"] == "max")):
        raise Unsuited
    x, w, cost = first.matrix.indices, size + np.arange(count), np.zeros(size + count)
    for j, a in c.goal["linear"] if c.goal else ():
        cost[j] += a
    lower = np.append(np.broadcast_to(c.bounds.lower, size), np.zeros(count))
    upper = np.append(np.broadcast_to(c.bounds.upper, size), np.full(count, np.inf))
    lower[x] = np.maximum(lower[x], 0)
    matrix = sp.block_array([[second.matrix, -sp.eye_array(count)], [rows.matrix, None]], format="csr")
    row_lower, row_upper = (
        np.append(-second.constant, np.broadcast_to(end, height)) for end in (rows.lower, rows.upper)
    )
    return Slacked(matrix, row_lower, row_upper, lower, upper, cost, x, w)


def lemke(instance: Instance, limit: float) -> Callable[[], Claim]:
    """QuantEcon's Lemke, already compiled. Ending on a ray proves nothing in general."""
    s = slacked(instance)
    if not _is_lcp(s):
        raise Unsuited
    from quantecon.optimize import lcp_lemke

    M, q = np.ascontiguousarray(s.matrix[:, : s.size].toarray()), -s.row_lower
    lcp_lemke(np.eye(2), -np.ones(2))

    def solve() -> Claim:
        result = lcp_lemke(M, q)
        return Claim("solved", result.z) if result.success else Claim("undecided")

    return solve


def scip(instance: Instance, limit: float) -> Callable[[], Claim]:
    """SCIP, with an SOS1 constraint for each pair."""
    from pyscipopt import Model
    from pyscipopt.scip import Expr, ExprCons, Term

    s, model = slacked(instance), Model()
    model.hideOutput()
    model.setParam("limits/time", limit)
    y = [
        model.addVar(lb=_finite(lo), ub=_finite(up), obj=c) for lo, up, c in zip(s.lower, s.upper, s.cost, strict=True)
    ]
    terms, rows = [Term(variable) for variable in y], s.matrix.tolil()
    for columns, values, lower, upper in zip(rows.rows, rows.data, s.row_lower, s.row_upper, strict=True):
        body = Expr({terms[j]: a for j, a in zip(columns, values, strict=True)})
        model.addCons(ExprCons(body, _finite(lower), _finite(upper)))
    for i, j in zip(s.x, s.w, strict=True):
        model.addConsSOS1([y[i], y[j]])

    def solve() -> Claim:
        model.optimize()
        if not model.getNSols():
            return Claim("infeasible" if model.getStatus() == "infeasible" else "undecided")
        point = np.array([model.getVal(variable) for variable in y[: s.size]])
        return Claim("solved" if model.getStatus() == "optimal" else "feasible", point)

    return solve


def big_m(instance: Instance, limit: float) -> Callable[[], Claim]:
    """HiGHS, with x <= BIG_M * u and w <= BIG_M * (1 - u) for a binary u. Its "infeasible" is taken at its word."""
    s, highs = slacked(instance), highspy.Highs()
    count, width = len(s.x), len(s.cost)
    pick, switch = sp.eye_array(width, format="csr"), BIG_M * sp.eye_array(count)
    rows = sp.block_array([[s.matrix, None], [pick[s.x], -switch], [pick[s.w], switch]], format="csr")
    options = {"output_flag": False, "threads": 1, "time_limit": float(limit), "mip_feasibility_tolerance": 1e-9}
    for name, value in options.items():
        highs.setOptionValue(name, value)
    highs.addVars(width + count, np.append(s.lower, np.zeros(count)), np.append(s.upper, np.ones(count)))
    highs.changeColsCost(width, np.arange(width), s.cost)
    highs.changeColsIntegrality(count, width + np.arange(count), np.ones(count, np.uint8))
    lower = np.append(s.row_lower, np.full(2 * count, -np.inf))
    upper = np.concatenate([s.row_upper, np.zeros(count), np.full(count, BIG_M)])
    highs.addRows(len(lower), lower, upper, rows.nnz, rows.indptr[:-1], rows.indices, rows.data)

    def solve() -> Claim:
        highs.run()
        if highs.getModelStatus() == highspy.HighsModelStatus.kOptimal:
            return Claim("solved", np.array(highs.getSolution().col_value)[: s.size])
        return Claim("infeasible" if highs.getModelStatus() == highspy.HighsModelStatus.kInfeasible else "undecided")

    return solve


def ipopt(instance: Instance, limit: float) -> Callable[[], Claim]:
    """Ipopt on the formulation of Pyomo's mpec_nlp, x * w <= PRODUCT_BOUND. Local infeasibility proves nothing."""
    import cyipopt

    s = slacked(instance)
    linear, (height, width), count = s.matrix.tocoo(), s.matrix.shape, len(s.x)
    products = height + np.arange(count)
    pattern = np.concatenate([linear.row, products, products]), np.concatenate([linear.col, s.x, s.w])
    callbacks = SimpleNamespace(
        objective=lambda y: s.cost @ y,
        gradient=lambda y: s.cost,
        constraints=lambda y: np.append(s.matrix @ y, y[s.x] * y[s.w]),
        jacobian=lambda y: np.concatenate([linear.data, y[s.w], y[s.x]]),
        jacobianstructure=lambda: pattern,
        hessian=lambda y, multipliers, factor: multipliers[height:],
        hessianstructure=lambda: (s.w, s.x),
    )
    lower, upper = (
        np.append(s.row_lower, np.full(count, -np.inf)),
        np.append(s.row_upper, np.full(count, PRODUCT_BOUND)),
    )
    problem = cyipopt.Problem(width, height + count, callbacks, s.lower, s.upper, lower, upper)
    for name, value in {"print_level": 0, "sb": "yes", "max_cpu_time": float(limit)}.items():
        problem.add_option(name, value)

    def solve() -> Claim:
        y, facts = problem.solve(np.zeros(width))
        return Claim("feasible", y[: s.size]) if facts["status"] == 0 else Claim("undecided")

    return solve


PEERS = {"Lemke": lemke, "SCIP SOS1": scip, "HiGHS big-M": big_m, "Ipopt": ipopt}


def available() -> list[str]:
    found = {
        "Lemke": find_spec("quantecon"),
        "SCIP SOS1": find_spec("pyscipopt"),
        "Ipopt": find_spec("cyipopt"),
    }
    return [name for name in PEERS if found.get(name, True)]


def _is_lcp(s: Slacked) -> bool:
    square = s.matrix.shape[0] == s.size and np.array_equal(s.x, np.arange(s.size))
    return bool(square and not s.lower.any() and np.isinf(s.upper).all() and not s.cost.any())


def _finite(bound: float) -> float | None:
    return float(bound) if np.isfinite(bound) else None
