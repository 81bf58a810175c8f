"""Ipopt, through CasADi, on Scholtes' homotopy with warm starts. Building the derivatives is not timed."""

from collections.abc import Callable
from math import inf, isfinite
from time import perf_counter
from typing import Any

import pyomo.environ as pyo
from pyomo.core.expr import UnaryFunctionExpression
from pyomo.mpec import Complementarity

from benchmarks.judge import goal_of, sides
from benchmarks.solvers.arrays import load

LEVELS = [10.0**-k for k in range(-3, 15)]  # a wide start solves far more than one at 1
SETTLED = 1e-7  # the violation of the pairs at which the homotopy ends
SETTINGS = {"print_level": 0, "sb": "yes", "tol": 1e-9, "bound_relax_factor": 0}
WARM = {"warm_start_init_point": "yes", "mu_init": 1e-4}
WARM |= {f"warm_start_{kind}_push": 1e-6 for kind in ("bound", "slack_bound", "mult_bound")}
DERIVATIVES = {"grad_f": "grad_f", "jac_g": "jac_g", "hess_lag": "hess_l"}


def prepare(model: Any, limit: float) -> Callable[[], str]:
    import casadi as ca

    own, level, goal = _Symbols(model, ca), ca.SX.sym("t"), goal_of(model)
    rows = [(c.lb, own.of(c.body), c.ub) for c in model.component_data_objects(pyo.Constraint, active=True)]
    pairs = [both for pair in model.component_data_objects(Complementarity, active=True) for both in own.slacks(pair)]
    rows += own.rows + [(None, a * b - level, 0) for a, b in pairs]
    x, f = ca.vertcat(*map(own.of, own.variables)), 0 if goal is None else int(goal.sense) * own.of(goal.expr)
    problem = {"x": x, "p": level, "f": f, "g": ca.vertcat(*(row[1] for row in rows))}
    miss = ca.Function("miss", [x], [ca.mmax(ca.vertcat(ca.SX(0), *(ca.fmin(a, b) for a, b in pairs)))])
    settings = SETTINGS | {"max_wall_time": float(limit)}
    options: dict[str, Any] = {"print_time": False, "show_eval_warnings": False, "ipopt": settings}
    first = ca.nlpsol("nlp", "ipopt", problem, options)
    options.update(
        {name: first.get_function(f"nlp_{known}") for name, known in DERIVATIVES.items()}, ipopt=settings | WARM
    )
    later = ca.nlpsol("nlp", "ipopt", problem, options)
    bounds = {"lbx": own.lower, "ubx": own.upper}
    bounds |= {name: [end if row[k] is None else row[k] for row in rows] for name, k, end in _ROW_ENDS}

    def solve() -> str:
        began, given = perf_counter(), {"x0": [variable.value or 0.0 for variable in own.variables]}
        for number, t in enumerate(LEVELS):
            found = (solver := later if number else first)(p=t, **given, **bounds)
            if (is_solved := solver.stats()["success"]) or not number:
                given = {"x0": found["x"].elements(), "lam_x0": found["lam_x"], "lam_g0": found["lam_g"]}
            if perf_counter() - began > limit or (is_solved and miss(given["x0"]) <= SETTLED):
                break
        load(own.variables, given["x0"])
        return "local"

    return solve


_ROW_ENDS = ("lbg", 0, -inf), ("ubg", 2, inf)


class _Symbols:
    """A model's expressions in CasADi. `rows`, `lower` and `upper` also keep the sides of its pairs in their bounds."""

    def __init__(self, model: Any, casadi: Any) -> None:
        self.variables, self._casadi = [v for v in model.component_data_objects(pyo.Var) if not v.fixed], casadi
        self._known = {id(v): (casadi.SX.sym("v"), v) for v in self.variables}
        self._place, self.rows = {id(v): j for j, v in enumerate(self.variables)}, list[Any]()
        self.lower = [-inf if v.lb is None else v.lb for v in self.variables]
        self.upper = [inf if v.ub is None else v.ub for v in self.variables]

    def of(self, node: Any) -> Any:
        if not pyo.is_potentially_variable(node) or (node.is_variable_type() and node.fixed):
            return self._casadi.SX(float(pyo.value(node)))
        if id(node) not in self._known:
            parts, is_function = list(map(self.of, node.args)), isinstance(node, UnaryFunctionExpression)
            function = getattr(self._casadi, node.getname().replace("abs", "fabs")) if is_function else None
            self._known[id(node)] = function(*parts) if function else node._apply_operation(parts), node
        return self._known[id(node)][0]

    def slacks(self, pair: Any) -> list[tuple[Any, Any]]:
        """The factors of each product that is to vanish."""
        first, second = sides(pair)
        a, b = self._held(*first), self._held(*second)
        return [(a[0], b[0])] if b else [(a[0], self.of(second[1])), (a[1], -self.of(second[1]))]

    def _held(self, lower: float, body: Any, upper: float) -> list[Any]:
        """Its slacks. A bare variable gets bounds, so that Ipopt keeps it inside a function's domain."""
        if (j := self._place.get(id(body))) is not None:
            self.lower[j], self.upper[j] = max(self.lower[j], lower), min(self.upper[j], upper)
        elif isfinite(lower) or isfinite(upper):
            self.rows.append((lower, self.of(body), upper))
        return [sign * (self.of(body) - end) for sign, end in ((1, lower), (-1, upper)) if isfinite(end)]
