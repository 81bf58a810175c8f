"""Scholtes' homotopy by Ipopt, in place of our own path. This file can be imported only where cyipopt is installed."""

from collections.abc import Iterator

import cyipopt
import numpy as np

from pyomo_recr.monitor import Monitor
from pyomo_recr.nonlinear.interior.barrier_problem import BarrierProblem, Iterate
from pyomo_recr.nonlinear.interior.filter import CAUTIOUS
from pyomo_recr.nonlinear.interior.method import Centre
from pyomo_recr.nonlinear.interior.settings import Settings
from pyomo_recr.problem import Indices, Vector

SHRINK = 1e-2  # of t, from one solve to the next
ROOM = 1e-10  # by which the constraints are widened if they outnumber the variables, which Ipopt refuses
OPTIONS = {
    "print_level": 0,
    "sb": "yes",  # no banner
    "option_file_name": "",
    "bound_relax_factor": 0.0,  # a function may have no value beyond a bound
    "diverging_iterates_tol": 1e14,
    "max_iter": 300,
}


def ipopt_path(problem: BarrierProblem, settings: Settings, monitor: Monitor) -> Iterator[Centre]:
    """Each solve starts from the one before. Its t stands for mu."""
    level = max(settings.first, settings.width * settings.first**2) if len(problem.factors) else settings.last
    x, room = problem.first(level).x, ROOM * (problem.count >= problem.size)
    options = OPTIONS | ({"theta_max_fact": CAUTIOUS} if settings.is_cautious else {})
    while problem.size:
        rows = np.append(np.full(problem.count, room), np.inf)
        callbacks = _Callbacks(problem, level, monitor)
        handle = cyipopt.Problem(problem.size, len(rows), callbacks, problem.lower, problem.upper, -rows, rows)
        for name, value in (options | {"tol": float(np.clip(level / 100, 1e-11, 1e-7))}).items():
            handle.add_option(name, value)
        found, info = handle.solve(x)
        handle.close()
        monitor.check()
        is_solved = info["status"] in (0, 1)
        yield Centre(problem.at(found).point, problem.duals(info["mult_g"]), level, is_solved)
        if level <= settings.last or not is_solved:
            return
        x, level = found, SHRINK * level


class _Callbacks:
    """The problem without its barrier, under the names that cyipopt calls.

    Ipopt wants an entry in each derivative, so a row that bounds nothing comes last, and the Hessian ends in a zero.
    """

    def __init__(self, problem: BarrierProblem, level: float, monitor: Monitor) -> None:
        self._problem, self._level, self._monitor, self._last = problem, level, monitor, problem.first(level)
        self._products = np.arange(len(problem.rows), problem.count)

    def objective(self, x: Vector) -> float:
        return self._problem.weight * self._at(x).point.value

    def gradient(self, x: Vector) -> Vector:
        return self._at(x).gradient

    def constraints(self, x: Vector) -> Vector:
        return np.append(self._at(x).constraints(self._level), x[0])

    def jacobianstructure(self) -> tuple[Indices, Indices]:
        p = self._problem
        rows = np.concatenate([p.entry_rows, self._products.repeat(2), self._products, [p.count]])
        return rows, np.concatenate([p.entry_columns, p.factors.ravel(), np.arange(len(p.items), p.size), [0]])

    def jacobian(self, x: Vector) -> Vector:
        here = self._at(x)
        return np.concatenate([here.jacobian, here.product_slopes.ravel(), np.ones(len(self._products) + 1)])

    def hessianstructure(self) -> tuple[Indices, Indices]:
        places = np.hstack([self._problem.hessian_places, self._problem.factors.T, [[0], [0]]])
        return places.max(axis=0), places.min(axis=0)

    def hessian(self, x: Vector, y: Vector, weight: float) -> Vector:
        p = self._problem
        return np.concatenate([p.hessian(self._at(x).point, y, weight), p.product_bends * y[self._products], [0.0]])

    def intermediate(self, *progress: float) -> bool:
        return self._monitor.remaining > 0

    def _at(self, x: Vector) -> Iterate:
        if not np.array_equal(self._last.x, x):
            self._last = self._problem.at(x.copy())
        return self._last
