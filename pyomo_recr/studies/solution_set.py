"""All solutions of a linear problem, or all its optima, and the least value of a linear function on them."""

from dataclasses import replace
from functools import cached_property
from math import inf
from time import perf_counter
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from pyomo_recr.driver.solve import solve
from pyomo_recr.linalg.generalised_inverse import SAMPLES, GeneralisedInverse, equilibration, moves
from pyomo_recr.linalg.storage import item_rows
from pyomo_recr.monitor import Monitor, Stop
from pyomo_recr.options import Options
from pyomo_recr.problem import Mask, Objective, Problem, Vector
from pyomo_recr.reductions.common_face import common_face
from pyomo_recr.reductions.optimal_set import at_most, of_any, of_convex, of_rewritten
from pyomo_recr.result import Outcome, Status
from pyomo_recr.search.lp.answer import is_exact
from pyomo_recr.search.task import Task


class End(NamedTuple):
    """A least value. Unless it is `proved`, it is the least that was found."""

    value: float
    proved: bool

    @classmethod
    def of(cls, outcome: Outcome, value: float) -> "End":
        """From a solve that minimised it, and the value at that solve's point, or at any other solution."""
        if outcome.status is Status.INTERRUPTED:
            raise KeyboardInterrupt
        is_endless = outcome.status is Status.UNBOUNDED
        return cls(-inf if is_endless else value, is_endless or outcome.status is Status.SOLVED)


class SolutionSet:
    """v is one of them. They are the solutions of `problem`, unless that `is_partial`; its first variables are v's."""

    def __init__(self, original: Problem, v: Vector, options: Options) -> None:
        self._v, self._options, self._monitor = v, options, Monitor(options.time_limit)
        self.is_partial, task = False, Task(original, options, self._monitor)
        factors, face = task.forms.scaling.factors, common_face(task.problem, task.forms.scaling.forward(v))
        problem = original if face is None else replace(original, lower=face[0] / factors, upper=face[1] / factors)
        self.problem = problem if problem.objective is None else self._optima(problem, task)

    def are_level(self, rows: sp.csr_array) -> Mask:
        """The functions that the equations alone determine."""
        lower, upper = self.problem.relaxation
        equations = item_rows(self.problem.matrix)[np.flatnonzero(lower >= upper)]
        on_rows, on_columns = map(sp.diags_array, equilibration(equations))
        inverse = GeneralisedInverse(sp.csr_array(on_rows @ equations @ on_columns))
        rows = sp.csr_array(rows @ sp.csr_array(on_columns)[: len(self._v)])
        return ~moves(rows, rows @ inverse.null_vectors(SAMPLES, np.random.default_rng(self._options.seed)))

    def least(self, linear: Vector, seconds: float | None) -> End:
        """By one warm LP if its optimum keeps the pairs, and otherwise by the search."""
        began, cost, known = perf_counter(), np.append(linear, np.zeros(self.problem.n - len(linear))), linear @ self._v
        if (found := self._by_lp(cost)) is not None:
            return found
        options = replace(self._options, time_limit=seconds).less(perf_counter() - began)
        start = self._v if len(cost) == len(linear) else None
        outcome = solve(replace(self.problem, objective=Objective(cost)), options, start=start)
        return End.of(outcome, float(known if outcome.point is None else min(known, cost @ outcome.point)))

    def _by_lp(self, cost: Vector) -> End | None:
        task, scaling = self._task, self._task.forms.scaling
        scaled = cost / scaling.factors[: len(cost)]
        try:
            found = task.lp.solve(scaled / np.abs(scaled).max(), *task.problem.relaxation, is_exact)
        except Stop:
            return None
        if found.items is None:
            return None
        v = scaling.invert(found.items[: len(cost)])
        if found.rates is not None:
            return End(-inf, True) if _is_polyhedron(self.problem) else None
        is_solution = found.exact and self.problem.residual(v) <= self._options.tolerance
        return End(float(cost @ v), True) if is_solution else None

    @cached_property
    def _task(self) -> Task:
        return Task(self.problem, self._options, self._monitor)

    def _optima(self, problem: Problem, task: Task) -> Problem:
        goal, v, scaling = problem.objective, self._v, task.forms.scaling
        assert goal is not None
        if goal.hessian is None:
            return at_most(problem, goal, v)
        if not task.forms.is_nonconvex and _is_polyhedron(problem):
            return of_convex(problem, v)
        if (rewriting := task.rewriting) is not None and rewriting.objective.hessian is None:
            linear = rewriting.objective.linear * scaling.factors[: problem.n] / scaling.weight
            return of_rewritten(
                problem, linear, rewriting.kinks * scaling.factors[problem.pairs.second] / scaling.weight, v
            )
        self.is_partial = bool(((problem.upper - problem.lower)[problem.integers] > 1).any())
        return of_any(problem, v)


def _is_polyhedron(problem: Problem) -> bool:
    return not len(problem.integers) and bool(problem.choices.met(*problem.relaxation).any(axis=1).all())
