"""The goal of a search whose objective keeps some products: a proved optimum, where their ranges allow one."""

import math
from dataclasses import replace

import numpy as np

from pyomo_recr.problem import Indices, Vector
from pyomo_recr.search.branching import nearest_cases, piece
from pyomo_recr.search.goals.any_solution import Goal
from pyomo_recr.search.goals.global_optimum import Optimum
from pyomo_recr.search.goals.local_descent import ON_BOUND, along_face, back_on_face, best_length
from pyomo_recr.search.goals.precision import POINT_SHARE, is_sharp
from pyomo_recr.search.nodes.convex_program import Program
from pyomo_recr.search.nodes.node_answer import Relaxed
from pyomo_recr.search.nodes.rays import descent

FAR, GROWTH = 1e4, 1.01  # a scaled point beyond this, and growing so, may be on its way to infinity
QUICK_STEPS, ALL_STEPS = 3, 40  # of a descent: on any piece, and on one that may hold the incumbent
STATIONARY = 1e-12  # of the value: a step that gains less ends a descent


class Nonconvex(Optimum):
    """Nodes are bounded through envelopes, and a piece gets a local descent, whose value bounds nothing."""

    def settle(self, found: Relaxed, undecided: Indices, lower: Vector, upper: Vector) -> Relaxed:
        """A descent leaves the node, as its narrowed ranges would take the multipliers that are due to the model's."""
        problem, items = self.problem, np.asarray(found.items)
        cases = nearest_cases(problem, items if found.rates is None else items + found.rates, lower, upper)
        bounds = piece(problem, cases, items, *problem.relaxation)
        if found.rates is not None and self._keeps(found.rates, cases, undecided):
            self._follow(found.rates, *piece(problem, cases, items, lower, upper, undecided))
        if self._promises(self.minimand.value(problem, items)) or self._is_time_to_look():
            with self._looking():
                own = self._solve_piece(*bounds, items)
                if own.items is not None and own.value <= self.incumbent.value:
                    self._descend(own.items)
        if self.minimand.value(problem, items) < self.incumbent.cutoff:
            return Goal.settle(self, found, undecided, lower, upper)
        return Relaxed()

    def best_of_piece(self, lower: Vector, upper: Vector, hope: float, near: Vector) -> Relaxed:
        """Frank and Wolfe's steps, with the products made linear, and Newton's steps on the face that they reach."""
        problem, smooth, n = self.problem, self.minimand.smooth, self.problem.n
        found = self._linearised(near[:n], lower, upper)
        if found.items is None:
            return found
        is_inside = (np.maximum(lower - near, near - upper) <= ON_BOUND * (1 + np.abs(near))).all()
        v = near[:n] if is_inside else found.items[:n]
        found = found if is_inside else self._linearised(v, lower, upper)
        value, weights = self.minimand.value(problem, problem.items(v)), found.weights
        for count in range(ALL_STEPS):
            if found.items is None:
                break
            step = (found.items[:n] - v) if found.rates is None else found.rates[:n]
            length = best_length(smooth, v, step, 1.0 if found.rates is None else math.inf)
            if length == math.inf:
                return replace(found, items=problem.items(v))
            start, v = v, v + length * step
            is_running_away = np.abs(v).max() > max(FAR, GROWTH * np.abs(start).max())
            if is_running_away and (ray := self._ray(v, step, lower, upper)):
                return ray
            step, length = along_face(problem, smooth, v, lower, upper)
            if length < math.inf:
                v = v + length * step
            elif ray := self._ray(v, step, lower, upper):
                return ray
            value, before, weights = self.minimand.value(problem, problem.items(v)), value, found.weights
            is_stationary = before - value <= STATIONARY * (1 + abs(value))
            is_hopeless = count >= QUICK_STEPS and not self._promises(value - ALL_STEPS * (before - value))
            is_rough = found.rates is None and not self._is_good_step(found)  # and each such solve is slow
            if is_stationary or is_hopeless or is_rough or np.abs(v).max() > FAR**2:
                break
            found = self._linearised(v, lower, upper)
        items = problem.items(back_on_face(problem, v, lower, upper))
        return Relaxed(items=items, value=self.minimand.value(problem, items), weights=weights)

    def _solve_piece(self, lower: Vector, upper: Vector, near: Vector, hope: float = math.inf) -> Relaxed:
        """A straight ray may fall from some points only, so it is offered with its own."""
        found = super()._solve_piece(lower, upper, near, hope)
        if found.items is not None and found.rates is not None:
            self.incumbent.offer(found.items[: self.problem.n], ray=found.rates[: self.problem.n])
        return found

    def _linearised(self, v: Vector, lower: Vector, upper: Vector) -> Relaxed:
        """The piece's optimum with the products replaced by their tangent at v."""
        assert self.minimand.products is not None
        return self.minimise(self.on_pieces, lower, upper, self._is_good_step, self.minimand.products @ v)

    def _is_good_step(self, found: Relaxed) -> bool:
        return not self.curved or is_sharp(self.incumbent, found, POINT_SHARE)

    def _ray(self, v: Vector, direction: Vector, lower: Vector, upper: Vector) -> Relaxed | None:
        """One along which the objective falls without end: the piece's steepest, or one in this direction."""
        smooth, n = self.minimand.smooth, self.problem.n
        cost = smooth.gradient(v)
        steepest = self.relaxation.endless(cost / (np.abs(cost).max() or 1), lower, upper)
        for rates in steepest.rates, descent(Program(self.relaxation.solvers.flat, cost, lower, upper), direction):
            if rates is not None and smooth.falls(v, rates[:n]):
                return Relaxed(items=self.problem.items(v), rates=rates)
        return None
