"""Pieces: with one case of each choice and the integers fixed, every point within the bounds is a solution."""

import math
from dataclasses import replace

import numpy as np

from pyomo_recr.problem import Indices, Problem, Vector
from pyomo_recr.proof import Leaf
from pyomo_recr.search.frank_wolfe import LocalDescent
from pyomo_recr.search.incumbent import Incumbent
from pyomo_recr.search.lp.answer import Relaxed, is_feasible
from pyomo_recr.search.relaxations.objective import ObjectiveNodes
from pyomo_recr.search.relaxations.precision import POINT_SHARE, TIGHT, is_sharp, promises
from pyomo_recr.search.task import Task, once

ALL = slice(None)
CORRECTIONS = 4  # of a point that misses its check
REMEMBERED = 100_000  # pieces


def nearest_cases(problem: Problem, items: Vector, lower: Vector, upper: Vector) -> Indices:
    """For each choice, the case that the bounds impose, or else the one that the point misses by less."""
    return np.where(problem.choices.met(lower, upper), -np.inf, problem.choices.slacks(items)).argmin(axis=1)


def piece(
    problem: Problem, cases: Indices, items: Vector, lower: Vector, upper: Vector, which: Indices | slice = ALL
) -> tuple[Vector, Vector]:
    """The bounds with the cases of these choices imposed, and the integers at the whole numbers nearest the point."""
    lower, upper, j = lower.copy(), upper.copy(), problem.integers
    problem.choices.impose(np.arange(len(cases))[which], cases[which], lower, upper)
    lower[j], upper[j] = np.maximum(lower[j], np.round(items[j])), np.minimum(upper[j], np.round(items[j]))
    return lower, upper


def insist(
    task: Task, taker: Incumbent, found: Relaxed, lower: Vector, upper: Vector, cost: Vector | None = None
) -> Leaf | None:
    """Offer a piece's point, with corrections until it passes the check. Returns the leaf if there is none."""
    n, weights = task.problem.n, found.weights if cost is not None else None
    cost = np.zeros(n) if cost is None else cost
    for corrections in range(CORRECTIONS):
        if (items := found.items) is None or taker.offer(items[:n], weights):
            break
        if corrections == 0 and not found.feasible:
            exact = task.lp.solve(cost, lower, upper, is_feasible)
            found = exact if exact.feasible or exact.leaf else found
        else:
            found = task.lp.magnified(items, cost, lower, upper)
    return found.leaf


def offer_nearest(task: Task, items: Vector, undecided: Indices, lower: Vector, upper: Vector) -> Leaf | None:
    """The point itself, or else any of its nearest piece. The choices that a node has decided are in its bounds."""
    problem = task.problem
    if task.incumbent.offer(items[: problem.n]):
        return None
    bounds = piece(problem, nearest_cases(problem, items, lower, upper), items, lower, upper, undecided)
    return insist(task, task.incumbent, task.lp.solve(np.zeros(problem.n), *bounds), *bounds)


class PieceOptimiser:
    """Offers the incumbent a piece's optimum, or a stationary point of it if the objective is nonconvex."""

    def __init__(self, task: Task) -> None:
        self._task, self._problem, self._incumbent, self._minimand = task, task.problem, task.incumbent, task.minimand
        self._convex = ObjectiveNodes(task, minimand=replace(task.minimand, products=None))
        self._local = None if task.minimand.products is None else LocalDescent(task, self._convex)
        self._seen: set[int] = set()

    def optimise(self, lower: Vector, upper: Vector, near: Vector, hope: float = math.inf) -> Leaf | None:
        """This piece, and its neighbours if it is the best so far."""
        found = self._solve(lower, upper, near, hope)
        if found.items is not None and found.value <= self._incumbent.value:
            self.descend(found.items)
        return found.leaf

    def descend(self, items: Vector) -> None:
        """Solve the nearest piece. Where both cases of a choice hold and the one imposed is costly, take the other."""
        problem, choices, value = self._problem, self._problem.choices, math.inf
        cases, every = nearest_cases(problem, items, *problem.relaxation), np.arange(len(choices))
        while (key := hash((cases.tobytes(), np.round(items[problem.integers]).tobytes()))) not in self._seen:
            self._seen.add(key)
            found = self._solve(*piece(problem, cases, items, *problem.relaxation), items)
            if found.items is None or found.weights is None or found.value > value - 1e-9 * (1 + abs(found.value)):
                break
            items, value = found.items, found.value
            costly = (choices.direction * found.weights[choices.item])[every, cases] < -TIGHT
            cases = cases ^ (costly & (choices.slacks(items)[every, 1 - cases] <= 100 * TIGHT))
        if len(self._seen) > REMEMBERED:
            self._seen.clear()

    def follow(self, rates: Vector, lower: Vector, upper: Vector) -> Leaf | None:
        """The model is unbounded if this piece, whose cases the ray keeps, has a point. If not, returns the leaf.

        Integers are no obstacle: a ray of rational numbers meets whole numbers again and again.
        """
        task, n = self._task, self._problem.n
        witness = Incumbent(task.forms.scaling, task.options)
        leaf = insist(task, witness, task.lp.solve(np.zeros(n), lower, upper, is_feasible), lower, upper)
        if witness.point is not None:
            self._incumbent.offer(witness.point, ray=rates[:n])
        return leaf

    def _solve(self, lower: Vector, upper: Vector, near: Vector, hope: float = math.inf) -> Relaxed:
        found = self._as_written(
            self._local.run(lower, upper, near) if self._local else self._optimum(lower, upper, hope)
        )
        if found.items is None or not promises(self._incumbent, self._minimand, found.value):
            return found
        v = found.items[: self._problem.n]
        if found.rates is None:
            leaf = insist(self._task, self._incumbent, found, lower, upper, self._minimand.smooth.gradient(v))
        else:
            leaf = self.follow(found.rates, lower, upper)
            if self._local:  # a straight ray may fall from some points only
                self._incumbent.offer(v, ray=found.rates[: len(v)])
        return replace(found, leaf=leaf)

    def _as_written(self, found: Relaxed) -> Relaxed:
        """With the multipliers of the objective before it was rewritten."""
        if (rewriting := self._minimand.rewriting) is None or found.items is None or found.weights is None:
            return found
        return replace(found, weights=rewriting.invert_weights(found.weights, found.items[: self._problem.n]))

    def _optimum(self, lower: Vector, upper: Vector, hope: float) -> Relaxed:
        """It is sharp if it may become the incumbent, by a sub-solver's value or by the `hope` of its node."""
        values = [hope]  # the least counts, as a poor answer or polish can be far from the optimum

        def enough(found: Relaxed) -> bool:
            values.append(found.value)
            is_promising = promises(self._incumbent, self._minimand, max(found.bound, min(values)))
            return not is_promising or is_sharp(self._incumbent, found, POINT_SHARE)

        return self._convex.minimise(lower, upper, enough)


optimiser = once(PieceOptimiser)
