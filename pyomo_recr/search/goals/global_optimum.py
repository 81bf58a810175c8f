"""The goal of a search with a convex objective: a proved optimum."""

import math
from dataclasses import replace

import numpy as np

from pyomo_recr.problem import Indices, Objective, Vector
from pyomo_recr.proof import Leaf
from pyomo_recr.search.branching import EXACT, nearest_cases, open_gaps, piece
from pyomo_recr.search.goals.any_solution import Finish, Goal, blends, product, product_weights, pull
from pyomo_recr.search.incumbent import Incumbent
from pyomo_recr.search.nodes.node_answer import Enough, Relaxed, any_point, is_feasible
from pyomo_recr.search.nodes.node_solver import Relaxation

TIGHT = 1e-8
FAIR = 1e-6  # a bound within this share of its value is good enough to guide the search
NODE_SHARE = 0.25  # of the gap: what a node's bound may leave unproved, so that the sum with the incumbent's fits
POINT_SHARE = 2.5e-5  # the same for a point: in a flat valley, its error goes by the root of its value's


class Optimum(Goal):
    def __init__(self, relaxation: Relaxation, incumbent: Incumbent, finish: Finish, objective: Objective) -> None:
        super().__init__(relaxation, incumbent, finish)
        self.objective, self.curved = objective, relaxation.solvers.hessian is not None
        self.affords_trials = not self.curved
        self._solves, self._next_look, self._interval = 0, 0, 1.0
        self._seen: set[int] = set()

    def satisfied(self, nodes: int) -> bool:
        return self.incumbent.ray is not None

    def relax(self, lower: Vector, upper: Vector) -> Relaxed:
        """A node's optimum and its bound: a sharp one if it may close the node, and otherwise a fair one."""
        cutoff = self.incumbent.cutoff

        def enough(found: Relaxed) -> bool:
            if found.bound >= cutoff or self._is_sharp(found, NODE_SHARE):
                return True
            shortfall = found.value - found.bound
            fair = shortfall < FAIR * (1 + abs(found.value)) + 4 * found.rounding
            return fair and found.value + 2 * shortfall < cutoff and not self._seems_solved(found, lower, upper)

        return self.minimise(lower, upper, enough)

    def estimate(self, lower: Vector, upper: Vector, extra: Vector | float = 0.0) -> Relaxed:
        return self.minimise(lower, upper, any_point, extra)

    def minimise(self, lower: Vector, upper: Vector, enough: Enough, extra: Vector | float = 0.0) -> Relaxed:
        """Minimise the objective, plus an extra cost, within these bounds."""
        self._solves += 1
        cost, constant = self.objective.linear + extra, self.objective.constant
        found = self.relaxation.solve(cost, lower, upper, lambda found: enough(found.plus(constant)), self.curved)
        return found.plus(constant)

    def best_of_piece(self, lower: Vector, upper: Vector, hope: float) -> Relaxed:
        """Its optimum: sharp if it may become the incumbent, by a sub-solver's value or by the `hope` of its node."""
        values = [hope]  # the least counts, as a poor answer or polish can be far from the optimum

        def enough(found: Relaxed) -> bool:
            values.append(found.value)
            return not self._promises(max(found.bound, min(values))) or self._is_sharp(found, POINT_SHARE)

        return self.minimise(lower, upper, enough)

    def _promises(self, value: float) -> bool:
        """A sub-solver's error goes by the value that it sees, which lacks the constant."""
        size = 1 + abs(value) + abs(value - self.objective.constant)
        return value <= self.incumbent.ceiling + FAIR * size

    def _is_sharp(self, found: Relaxed, share: float) -> bool:
        """Whether the point is the optimum, to rounding or to this share of the gap, however wide the user's is."""
        gap = min(self.incumbent.gap(found.value), TIGHT * (1 + abs(found.value)) / NODE_SHARE)
        return found.exact or (found.feasible and found.value - found.bound <= share * gap)

    def _seems_solved(self, found: Relaxed, lower: Vector, upper: Vector) -> bool:
        return not (open_gaps(self.problem, np.asarray(found.items), lower, upper).min(axis=1) > EXACT).any()

    def start(self, v: Vector) -> None:
        self._descend(self.problem.items(v))

    def restart(self) -> None:
        """The objective is the cost, so there is nothing to vary."""

    def settle(self, found: Relaxed, undecided: Indices, lower: Vector, upper: Vector) -> Relaxed:
        problem, choices = self.problem, self.problem.choices
        if found.items is None:
            return Relaxed()
        along = found.items if found.rates is None else found.items + found.rates
        cases = nearest_cases(problem, along, lower, upper)
        bounds = piece(problem, cases, found.items, lower, upper, undecided)
        if found.rates is not None:
            leaves = (choices.direction * found.rates[choices.item])[undecided, cases[undecided]] > 0
            if not leaves.any():
                self._follow(found.rates, *bounds)
        own = self._solve_piece(*bounds, hope=found.value if found.exact else math.inf)
        if own.items is not None and own.value <= self.incumbent.value:
            self._descend(own.items)
        return Relaxed(own.leaf)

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
            found = self.estimate(lower, upper, weight * pull(problem, product_weights(gaps), lower, upper))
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

    def _solve_piece(self, lower: Vector, upper: Vector, hope: float = math.inf) -> Relaxed:
        """Every point within these bounds is a solution: offer the best."""
        found = self.best_of_piece(lower, upper, hope)
        if found.items is None or not self._promises(found.value):
            return found
        if found.rates is not None:
            return replace(found, leaf=self._follow(found.rates, lower, upper))
        cost = self.objective.gradient(np.asarray(found.items)[: self.problem.n])
        return replace(found, leaf=self.insist(found, lower, upper, cost).leaf)

    def _follow(self, rates: Vector, lower: Vector, upper: Vector) -> Leaf | None:
        """The model is unbounded if this piece, whose cases the ray keeps, has a point. If not, returns the leaf.

        Integers are no obstacle: a ray of rational numbers meets whole numbers again and again.
        """
        incumbent, n = self.incumbent, self.problem.n
        witness = Goal(self.relaxation, Incumbent(incumbent.scaling, incumbent.options), self.finish)
        refuted = witness.insist(self.relaxation.solve(np.zeros(n), lower, upper, is_feasible), lower, upper)
        if witness.incumbent.point is not None:
            incumbent.offer(witness.incumbent.point, ray=rates[:n])
        return refuted.leaf
