"""What a user would try on a nonlinear model: Scholtes' relaxation, solved by Ipopt through CasADi.

The limit is loose: it is looked at between Ipopt's iterations, and building the derivatives is not counted.
"""

import math
import time
from typing import Any

import casadi as ca
import pyomo.environ as pyo
from pyomo.core.expr import InequalityExpression, RangedExpression, UnaryFunctionExpression
from pyomo.mpec import Complementarity

LEVELS = 1, 1e-2, 1e-4, 1e-6, 1e-9, 1e-13  # for an equilibrium
WIDE_LEVELS = [10.0**-k for k in range(-3, 15)]  # with an objective, a wide start and warm starts solve far more
WARM = {
    "warm_start_init_point": "yes",
    "mu_init": 1e-4,
    "warm_start_bound_push": 1e-6,
    "warm_start_slack_bound_push": 1e-6,
}
WARM |= {"warm_start_mult_bound_push": 1e-6}
DERIVATIVES = {"grad_f": "grad_f", "jac_g": "jac_g", "hess_lag": "hess_l"}
SETTLED = 1e-7  # the violation of the pairs at which the homotopy ends


def solve(model: Any, limit: float) -> float:
    """Writes its last point onto the model, and returns the seconds that Ipopt itself took."""
    free = [v for v in model.component_data_objects(pyo.Var) if not v.fixed]
    known, alive = {id(v): ca.SX.sym("v") for v in free}, list[Any]()

    def walk(e: Any) -> Any:
        if not pyo.is_potentially_variable(e) or (e.is_variable_type() and e.fixed):
            return ca.SX(float(pyo.value(e)))
        if id(e) not in known:
            alive.append(e)  # a row's body may be a temporary, whose id would be reused
            parts = [walk(a) for a in e.args]
            unary = isinstance(e, UnaryFunctionExpression)
            known[id(e)] = (
                getattr(ca, e.getname().replace("abs", "fabs"))(*parts) if unary else e._apply_operation(parts)
            )
        return known[id(e)]

    t, rows = ca.SX.sym("t"), list[Any]()
    misses = [ca.SX(0)]
    x, box = [known[id(v)] for v in free], [[v.lb, v.ub] for v in free]
    start = [v.value or 0.0 for v in free]

    def gap(low: Any, high: Any) -> Any:
        """A bare variable gets a bound, so that Ipopt keeps it inside a function's domain."""
        for variable, bound, side, pick in (high, low, 0, max), (low, high, 1, min):
            if id(variable) in position and not pyo.is_potentially_variable(bound):
                old = box[position[id(variable)]][side]
                box[position[id(variable)]][side] = pick(pyo.value(bound), pyo.value(bound) if old is None else old)
                return walk(high) - walk(low)
        rows.append((0, walk(high) - walk(low), None))
        return rows[-1][1]

    position = {id(v): j for j, v in enumerate(free)}
    rows += [(c.lb, walk(c.body), c.ub) for c in model.component_data_objects(pyo.Constraint, active=True)]
    for condition in model.component_data_objects(Complementarity, active=True):
        first, second = sorted(condition._args, key=lambda side: not isinstance(side, RangedExpression))
        if isinstance(first, InequalityExpression):
            sides = [(gap(*first.args), gap(*second.args))]
        else:
            sides = [(gap(*first.args[:2]), walk(second)), (gap(*first.args[1:]), -walk(second))]
        rows += [(None, a * b - t, 0) for a, b in sides]
        misses += [ca.fmin(a, b) for a, b in sides]
    goal = next(model.component_data_objects(pyo.Objective, active=True), None)
    f = 0 if goal is None else walk(goal.expr) * (1 if goal.is_minimizing() else -1)
    settings = {"print_level": 0, "sb": "yes", "tol": 1e-9, "bound_relax_factor": 0, "max_wall_time": float(limit)}
    problem = {"x": ca.vertcat(*x), "p": t, "f": f, "g": ca.vertcat(*(row[1] for row in rows))}
    options: dict[str, Any] = {"ipopt": settings, "print_time": False, "show_eval_warnings": False}
    ipopt = ca.nlpsol("nlp", "ipopt", problem, options)
    miss, later = ca.Function("miss", [problem["x"]], [ca.mmax(ca.vertcat(*misses))]), ipopt
    if goal is not None:
        shared = {name: ipopt.get_function(f"nlp_{own}") for name, own in DERIVATIVES.items()}
        options = options | shared | {"ipopt": settings | WARM}
        later = ca.nlpsol("nlp", "ipopt", problem, options)

    def column(table: list[Any], k: int, missing: float) -> list[float]:
        return [missing if entry[k] is None else entry[k] for entry in table]

    bounds = {"lbx": column(box, 0, -math.inf), "ubx": column(box, 1, math.inf)}
    bounds |= {"lbg": column(rows, 0, -math.inf), "ubg": column(rows, 2, math.inf)}
    began, given = time.perf_counter(), {"x0": start}
    for number, level in enumerate(LEVELS if goal is None else WIDE_LEVELS):
        found = (solver := later if number else ipopt)(p=level, **given, **bounds)
        if solver.stats()["success"] or not number:
            given = {"x0": found["x"].elements(), "lam_x0": found["lam_x"], "lam_g0": found["lam_g"]}
        if time.perf_counter() - began > limit or (solver.stats()["success"] and miss(given["x0"]) <= SETTLED):
            break
    seconds = time.perf_counter() - began
    for variable, value in zip(free, given["x0"], strict=True):
        variable.set_value(float(value), skip_validation=True)
    return seconds
