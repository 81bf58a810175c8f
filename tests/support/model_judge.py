"""Judges a Pyomo model by evaluating the expressions as they were written. It uses nothing of pyomo_recr."""

import itertools
from math import inf

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr import EqualityExpression, InequalityExpression, RangedExpression
from pyomo.mpec import Complementarity
from scipy.optimize import Bounds, LinearConstraint, milp


def holds(expression):
    """The expressions that must be nonnegative."""
    if isinstance(expression, RangedExpression):
        lower, body, upper = expression.args
        return [body - lower] * (pyo.value(lower) > -inf) + [upper - body] * (pyo.value(upper) < inf)
    left, right = expression.args
    return [right - left, left - right] if isinstance(expression, EqualityExpression) else [right - left]


def cases(pair):
    """The ways to satisfy a pair, each a list of expressions that must be nonnegative."""
    a, b = pair._args
    for side in a, b:
        if isinstance(side, EqualityExpression):
            return [holds(side)]
    if isinstance(a, InequalityExpression):
        both = holds(a) + holds(b)
        return [[*both, -gap] for gap in both]
    ranged, f = (a, b) if isinstance(a, RangedExpression) else (b, a)
    (lower, body, upper), inside = ranged.args, holds(ranged)
    at_lower = [[*inside, lower - body, f]] if pyo.value(lower) > -inf else []
    at_upper = [[*inside, body - upper, -f]] if pyo.value(upper) < inf else []
    return [[*inside, f, -f], *at_lower, *at_upper]


def conditions(model):
    rows = [[holds(row.expr)] for row in model.component_data_objects(pyo.Constraint, active=True)]
    return rows + [cases(pair) for pair in model.component_data_objects(Complementarity, active=True)]


def violation(model):
    """The largest violation at the values that the variables hold."""
    errors = [min(max([0, *(-pyo.value(gap) for gap in case)]) for case in ways) for ways in conditions(model)]
    for v in model.component_data_objects(pyo.Var):
        if v.value is not None and (v.fixed or not v.stale):
            errors += [0 if v.lb is None else v.lb - v.value, 0 if v.ub is None else v.value - v.ub]
            errors.append(abs(v.value - round(v.value)) if v.is_integer() else 0)
    return max([0, *errors])


def brute_force(model):
    """The best value of a bounded linear objective over all branches, 0 without one, or None if infeasible."""
    everything = list(model.component_data_objects(pyo.Var))
    if any(v.fixed and not _allows(v, v.value) for v in everything):
        return None
    free = [v for v in everything if not v.fixed]
    goals = list(model.component_data_objects(pyo.Objective, active=True))
    sense = int(goals[0].sense) if goals else 1
    options = [[affine_rows(case, free) for case in ways] for ways in conditions(model)]
    cost = sense * affine_rows([goals[0].expr if goals else 0], free)[0]
    bounds = Bounds(
        [-inf if v.lb is None else v.lb for v in free] + [1], [inf if v.ub is None else v.ub for v in free] + [1]
    )
    integers, best = [v.is_integer() for v in free] + [False], None
    for branch in itertools.product(*options):
        rows = LinearConstraint(np.vstack([np.zeros(len(cost)), *branch]), 0)
        found = milp(cost, constraints=rows, bounds=bounds, integrality=integers, options={"mip_rel_gap": 0})
        assert found.status in (0, 2), found.message
        if found.status == 0:
            best = found.fun if best is None else min(best, found.fun)
            if not goals:
                break
    return None if best is None else sense * best


def _allows(v, number):
    return (v.lb is None or v.lb <= number) and (v.ub is None or number <= v.ub) and number in v.domain


def affine_rows(expressions, variables):
    """A row for each expression: its coefficients, then its constant, found by trying the unit vectors."""
    before, columns = [v._value for v in variables], []
    for one in [*variables, None]:
        for v in variables:
            v._value = float(v is one)
        columns.append([pyo.value(expression) for expression in expressions])
    for v, number in zip(variables, before, strict=True):
        v._value = number
    table = np.array(columns, float).reshape(len(variables) + 1, len(expressions)).T
    table[:, :-1] -= table[:, -1:]
    return table
