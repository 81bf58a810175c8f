"""The goal of a search with a convex objective: a proved optimum."""

import math
from dataclasses import replace

import numpy as np

from pyomo_recr.problem import Indices, Objective, Vector
from pyomo_recr.search.branching import nearest_cases, piece
from pyomo_recr.search.goal import Finish, Goal
from pyomo_recr.search.incumbent import Incumbent
from pyomo_recr.search.rectify import blends, product, product_weights, pull
from pyomo_recr.search.relaxation import Relaxation, Relaxed

TIGHT = 1e-8


class Optimum(Goal):
    def __init__(self, relaxation: Relaxation, incumbent: Incumbent, finish: Finish, objective: Objective) -> None:
        super().__init__(relaxation, incumbent, finish)
        self.objective, self.curved = objective, relaxation.solvers.hessian is not None
        self.affords_trials = not self.curved
        self._solves, self._next_look, self._interval = 0, 0, 1.0
        self._seen: set[int] = set()

    def satisfied(self, nodes: int) -> bool:
        return self.incumbent.ray is not None

    def relax(self, lower: Vector, upper: Vector, extra: Vector | float = 0.0) -> Relaxed:
        """Minimise the objective, plus an extra cost, within these bounds."""
        self._solves += 1
        found = self.relaxation.solve(self.objective.linear + extra, lower, upper, self.curved)
        return replace(found, value=found.value + self.objective.constant, bound=found.bound + self.objective.constant)

    def sharpened(self, found: Relaxed, lower: Vector, upper: Vector) -> Relaxed:
        if not self.curved or found.rates is not None:
            return found
        constant = self.objective.constant
        found = replace(found, value=found.value - constant, bound=found.bound - constant)
        found = self.relaxation.sharpened(found, self.objective.linear, lower, upper)
        return replace(found, value=found.value + constant, bound=found.bound + constant)

    def start(self, v: Vector) -> None:
        self._descend(self.problem.items(v))

    def restart(self) -> None:
        """The objective is the cost, so there is nothing to vary."""

    def settle(self, found: Relaxed, lower: Vector, upper: Vector) -> Relaxed:
        problem = self.problem
        if found.items is None:
            return Relaxed()
        along = found.items if found.rates is None else found.items + found.rates
        cases = nearest_cases(problem, along, lower, upper)
        if found.rates is not None:
            self._follow(found, cases, lower, upper)
        own = self._solve_piece(*piece(problem, cases, found.items, lower, upper))
        if own.items is not None and own.value <= self.incumbent.value:
            self._descend(own.items)
        return Relaxed(own.leaf, bound=self.sharpened(found, lower, upper).bound)

    def explore(self, found: Relaxed, nodes: int, lower: Vector, upper: Vector) -> None:
        """Each look that finds nothing better puts the next one further off."""
        if found.items is None or self._solves < self._next_look:
            return
        before, solves = self.incumbent.value, self._solves
        for v in self.finish(found.items[: self.problem.n]):
            self._descend(self.problem.items(v))
        self._descend(self._penalised(found.items, lower, upper))
        growth = 1.3 if self.curved else 2.5  # linear nodes are cheap enough to close the gap by themselves
        self._interval = 0.5 if self.incumbent.value < before else min(growth * self._interval, 30)
        self._next_look = self._solves + int(self._interval * (self._solves - solves + 5))

    def _penalised(self, items: Vector, lower: Vector, upper: Vector) -> Vector:
        """Rectification steps with the objective in the cost, and ever more weight on the pairs."""
        problem, n, objective = self.problem, self.problem.n, self.objective
        slope = np.abs(objective.gradient(items[:n]))
        weight = 0.01 * self.rng.lognormal() * (slope @ np.abs(items[:n]) or 1) / (product(problem, items) or 1)

        def merit(point: Vector) -> float:
            return objective.value(point[:n]) + weight * product(problem, point)

        for _ in range(20):
            gaps = problem.choices.gaps(items)
            if gaps.min(axis=1).max(initial=0) <= TIGHT:
                break
            found = self.relax(lower, upper, weight * pull(problem, product_weights(gaps), lower, upper))
            if found.items is not None:
                items = min(blends(items, found.items, self.apart), key=merit)
            weight *= 2
        return items

    def _descend(self, items: Vector) -> None:
        """Solve the nearest piece. Where both cases of a choice hold and the one imposed is costly, take the other."""
        problem, choices, value = self.problem, self.problem.choices, math.inf
        cases, every = nearest_cases(problem, items, *problem.relaxation), np.arange(len(choices))
        while (key := hash((cases.tobytes(), np.round(items[problem.integers]).tobytes()))) not in self._seen:
            self._seen.add(key)
            found = self._solve_piece(*piece(problem, cases, items, *problem.relaxation))
            if found.items is None or found.weights is None or found.value > value - 1e-9 * (1 + abs(found.value)):
                break
            items, value = found.items, found.value
            costly = (choices.direction * found.weights[choices.item])[every, cases] < -TIGHT
            cases = cases ^ (costly & (choices.gaps(items)[every, 1 - cases] <= 100 * TIGHT))
        if len(self._seen) > 100_000:
            self._seen.clear()

    def _solve_piece(self, lower: Vector, upper: Vector) -> Relaxed:
        """Every point within these bounds is a solution: offer the best."""
        found = self.relax(lower, upper)
        if found.items is None or found.value > self.incumbent.value + 1e-6 * (1 + abs(found.value)):
            return found
        found = self.sharpened(found, lower, upper)
        if found.rates is not None:
            self._follow(found, np.zeros(0, int), lower, upper)
            return found
        cost = self.objective.gradient(np.asarray(found.items)[: self.problem.n])
        return replace(found, leaf=self.insist(found, lower, upper, cost).leaf)

    def _follow(self, found: Relaxed, cases: Indices, lower: Vector, upper: Vector) -> None:
        """The model is unbounded if the ray keeps these cases, and a solution has them.

        Integers are no obstacle: a ray of rational numbers meets whole numbers again and again.
        """
        problem, items, rates = self.problem, np.asarray(found.items), np.asarray(found.rates)
        choices, at = problem.choices, (np.arange(len(cases)), cases)
        if ((choices.direction * rates[choices.item])[at] > 0).any():
            return
        incumbent = self.incumbent
        witness = Goal(self.relaxation, Incumbent(incumbent.scaling, incumbent.options), self.finish)
        bounds = piece(problem, cases, items, lower, upper)
        witness.insist(self.relaxation.solve(np.zeros(problem.n), *bounds, prove=False), *bounds)
        if witness.incumbent.point is not None:
            incumbent.point, incumbent.ray = witness.incumbent.point, rates[: problem.n]
