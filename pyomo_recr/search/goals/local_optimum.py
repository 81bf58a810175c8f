"""The goal of a search with a nonconvex objective: a good point."""

import math
from dataclasses import replace
from functools import partial

import numpy as np
import scipy.sparse as sp

from pyomo_recr.options import Options
from pyomo_recr.problem import Objective, Vector
from pyomo_recr.search.goals.any_solution import Finish
from pyomo_recr.search.goals.global_optimum import Optimum
from pyomo_recr.search.incumbent import Incumbent
from pyomo_recr.search.nodes.node_answer import Relaxed
from pyomo_recr.search.nodes.node_solver import Relaxation
from pyomo_recr.subsolvers.guarded import Guarded

FAR = 1e4  # a scaled point beyond this may be on its way to infinity
PATIENCE = 300  # nodes without a better point, after which a search that can prove nothing ends


class LocalOptimum(Optimum):
    """The Hessian is P - N with both convex, as in ReQR. Each step minimises with N's term made linear.

    The values that it reaches guide and prune the search as bounds would, but they prove nothing.
    """

    proves = False

    def __init__(self, relaxation: Relaxation, incumbent: Incumbent, finish: Finish, objective: Objective) -> None:
        super().__init__(relaxation, incumbent, finish, objective)
        convex = relaxation.solvers.hessian
        self._hessian = sp.csr_array(objective.hessian)
        self._concave = self._hessian if convex is None else self._hessian - convex
        self._last, self._best, self._improved = np.zeros(self.problem.n), math.inf, 0
        self.affords_trials = False

    def satisfied(self, nodes: int) -> bool:
        if self.incumbent.value < self._best:
            self._best, self._improved = self.incumbent.cutoff, nodes
        return super().satisfied(nodes) or nodes > self._improved + PATIENCE

    def relax(self, lower: Vector, upper: Vector) -> Relaxed:
        return self.estimate(lower, upper)

    def estimate(self, lower: Vector, upper: Vector, extra: Vector | float = 0.0, steps: int = 5) -> Relaxed:
        found = Relaxed()
        for _ in range(steps):
            step = super().estimate(lower, upper, extra + self._concave @ self._last)
            if step.items is not None and np.abs(step.items).max() > FAR:
                step = self._escape(step, lower, upper)
            if step.items is None or step.rates is not None:
                self._last = np.zeros(self.problem.n)
                return step if found.items is None or step.rates is not None else replace(found, bound=-math.inf)
            self._last, before = step.items[: self.problem.n], found.value
            value = self.objective.value(self._last)
            found = replace(step, value=value, bound=value)
            if abs(before - value) <= 1e-7 * (1 + abs(value)):
                return found
        return replace(found, bound=-math.inf)

    def _escape(self, step: Relaxed, lower: Vector, upper: Vector) -> Relaxed:
        """The steps may be running away. If a ray leads on with negative curvature, the objective has no bound."""
        v, H = np.asarray(step.items)[: self.problem.n], self._hessian

        def bends_down(ray: Vector) -> bool:
            return bool(ray @ (H @ ray) < -1e-9 * np.abs(ray) @ (abs(H) @ np.abs(ray)))

        if np.abs(v).max() > 1.01 * np.abs(self._last).max() and bends_down(v - self._last):
            cost = self.objective.gradient(v)
            found = self.relaxation.endless(cost / (np.abs(cost).max() or 1), lower, upper)
            if found.rates is not None and bends_down(found.rates[: self.problem.n]):
                return found
        return step if np.abs(v).max() < FAR**2 else Relaxed()

    def best_of_piece(self, lower: Vector, upper: Vector, hope: float) -> Relaxed:
        """If it may become the incumbent: more steps, then Ipopt from where they end, if it is installed."""
        found = self.estimate(lower, upper)
        if found.items is None or found.rates is not None or not self._promises(found.value):
            return found
        self._last = found.items[: self.problem.n]
        further = self.estimate(lower, upper, steps=30)
        found = found if further.items is None else further
        if found.rates is not None or self.incumbent.options.qo_solver not in (Options.qo_solver, "ipopt"):
            return found
        try:
            from pyomo_recr.subsolvers.ipopt import Ipopt
        except ImportError:
            return found
        ipopt = Guarded(partial(Ipopt, start=self._last), self.problem.matrix, self.objective.hessian)
        v = ipopt.solve(self.objective.linear, lower, upper, self.relaxation.monitor).point
        if v is None or np.abs(v).max() > FAR + 2 * np.abs(self._last).max():
            return found
        value = self.objective.value(v)
        return replace(found, items=self.problem.items(v), value=value, bound=value) if value < found.value else found
