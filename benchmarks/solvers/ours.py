"""recr, at its default settings. Its time is that of the whole call, reading the model included."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pyomo.environ as pyo

import pyomo_recr
from benchmarks.solvers.arrays import load


def through_pyomo(model: Any, limit: float) -> Callable[[], str]:
    _warm_up()
    return lambda: str(pyo.SolverFactory("recr").solve(model, timelimit=limit).solver.termination_condition)


def on_matrices(model: Any, limit: float) -> Callable[[], str]:
    """For a model that holds its `system`."""
    _warm_up()

    def solve() -> str:
        p = model.system
        result = pyomo_recr.solve_slcc(p.M, p.r, p.Q, p.A, p.B, p.b, time_limit=limit)
        if result.x is not None and result.z is not None:
            load([*model.x.values(), *model.z.values()], np.append(result.x, result.z))
        return str(result.status).replace("solved", "optimal")

    return solve


def _warm_up() -> None:
    """A small search, which pays for what a process does only once."""
    m = pyo.ConcreteModel()
    m.x = pyo.Var([0, 1], bounds=(0, 1))
    m.goal = pyo.Objective(expr=m.x[0] * m.x[1] - m.x[0] / 2 - m.x[1] / 3)
    pyo.SolverFactory("recr").solve(m)
