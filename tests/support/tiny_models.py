"""Nonlinear models in x and y, each written in one line of a table of cases."""

import pyomo.environ as pyo
from pyomo.mpec import ComplementarityList, complements

import pyomo_recr  # noqa: F401 (registers the solver)


def tiny(conditions=lambda x, y: [], goal=None, start=(None, None)):
    """A condition is a constraint, or a tuple of the two sides of a pair."""
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(initialize=start[0]), pyo.Var(initialize=start[1])
    m.rows, m.pairs = pyo.ConstraintList(), ComplementarityList()
    for condition in conditions(m.x, m.y):
        m.pairs.add(complements(*condition)) if isinstance(condition, tuple) else m.rows.add(condition)
    if goal is not None:
        m.goal = pyo.Objective(expr=goal(m.x, m.y))
    return m


def solve(m, **keywords):
    return pyo.SolverFactory("recr").solve(m, **{"timelimit": 120} | keywords)


def verdict(m, **keywords):
    return str(solve(m, **keywords).solver.termination_condition)
