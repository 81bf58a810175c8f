"""The goal of a search with an objective: a proved optimum. As it stands, it is for one that is convex at the nodes."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial

import numpy as np

from pyomo_recr.linalg.sums import FEW_EPS
from pyomo_recr.problem import Indices, Vector
from pyomo_recr.proof import Leaf
from pyomo_recr.search.branching import nearest_cases, piece
from pyomo_recr.search.goals.any_solution import Finish, Goal, LinearNodes
from pyomo_recr.search.goals.penalty_path import rectified
from pyomo_recr.search.goals.precision import FAIR, POINT_SHARE, TIGHT, is_sharp, suits_node
from pyomo_recr.search.incumbent import Incumbent
from pyomo_recr.search.lifting.cuts import Cuts
from pyomo_recr.search.lifting.lifted_relaxation import Lifted, lift
from pyomo_recr.search.lifting.minimand import Minimand
from pyomo_recr.search.lifting.range_branching import RangeBranching
from pyomo_recr.search.lifting.tightening import narrow_node
from pyomo_recr.search.nodes.node_answer import Enough, Relaxed, any_point, is_feasible
from pyomo_recr.search.nodes.node_solver import Relaxation
from pyomo_recr.search.tree import Branch, Node

MISS_SHARE = 1e-3  # of the gap: an envelope that misses by less is no reason to branch


class Optimum(Goal):
    """Nodes are relaxed with the `cuts`, and with envelopes for the minimand's products. Pieces need neither."""

    def __init__(
        self,
        relaxation: Relaxation,
        incumbent: Incumbent,
        finish: Finish,
        minimand: Minimand,
        cuts: Cuts | None,
        explores: bool,
    ) -> None:
        super().__init__(relaxation, incumbent, finish)
        self.minimand, self.objective, self.curved = minimand, minimand.convex, minimand.curvature is not None
        self.on_pieces = lift(relaxation, replace(minimand, products=None))
        self.at_nodes = lift(relaxation, minimand, cuts)
        self._branching = RangeBranching(self.at_nodes) if isinstance(self.at_nodes, Lifted) else None
        self.affords_trials, self._cuts = not self.curved, cuts or Cuts()
        self._solves, self._next_look, self._interval = 0, 0 if explores else math.inf, 1.0
        self._seen: set[int] = set()

    @property
    def candidates(self) -> int:
        return super().candidates + (len(self._branching.variables) if self._branching else 0)

    def linear_nodes(self) -> LinearNodes | None:
        """Envelopes change from node to node, and a rewriting's rounding from point to point."""
        aim = self.minimand
        if self.curved or self._cuts.gaps or aim.products is not None or aim.rewriting:
            return None
        return LinearNodes(self.objective.linear, self.objective.constant, self._cuts.rows)

    def weighed(self, gaps: Vector, found: Relaxed, lower: Vector, upper: Vector) -> Vector:
        if self._branching is None:
            return gaps
        least = MISS_SHARE * self.incumbent.gap(found.value if found.value > -np.inf else 0.0)
        return self._branching.gaps(gaps, found, lower, upper, least)

    def split(self, items: Vector, lower: Vector, upper: Vector, candidate: int) -> Branch:
        if self._branching and (number := candidate - super().candidates) >= 0:
            return self._branching.split(number, items, lower, upper)
        return super().split(items, lower, upper, candidate)

    def narrow(self, node: Node, found: Relaxed, lower: Vector, upper: Vector) -> bool:
        ceiling = self.incumbent.ceiling - self.objective.constant
        return self._branching is not None and narrow_node(self._branching, node, found, lower, upper, ceiling)

    def satisfied(self) -> bool:
        return self.incumbent.ray is not None

    def relax(self, lower: Vector, upper: Vector) -> Relaxed:
        enough = partial(suits_node, self.incumbent, lower, upper)
        found, rewriting = self.minimise(self.at_nodes, lower, upper, enough), self.minimand.rewriting
        if rewriting is None or found.items is None:
            return found
        rounding = FEW_EPS * rewriting.added.terms(found.items[: self.problem.n])
        # Far out, the objective as written cannot tell this point from a better one, so its rounding is not forgiven.
        is_legible = rounding <= FAIR * (self.incumbent.scaling.weight + abs(found.value))
        return replace(found.blurred(rounding), exact=found.exact and is_legible)

    def estimate(self, lower: Vector, upper: Vector, extra: Vector | float = 0.0) -> Relaxed:
        return self.minimise(self.at_nodes, lower, upper, any_point, extra)

    def minimise(
        self, relaxation: Relaxation | Lifted, lower: Vector, upper: Vector, enough: Enough, extra: Vector | float = 0.0
    ) -> Relaxed:
        """Minimise the objective, plus an extra cost, within these bounds."""
        self._solves += 1
        cost, constant = self.objective.linear + extra, self.objective.constant
        found = relaxation.solve(cost, lower, upper, lambda found: enough(found.plus(constant)), self.curved)
        return found.plus(constant)

    def best_of_piece(self, lower: Vector, upper: Vector, hope: float, near: Vector) -> Relaxed:
        """Its optimum: sharp if it may become the incumbent, by a sub-solver's value or by the `hope` of its node."""
        values = [hope]  # the least counts, as a poor answer or polish can be far from the optimum

        def enough(found: Relaxed) -> bool:
            values.append(found.value)
            return not self._promises(max(found.bound, min(values))) or is_sharp(self.incumbent, found, POINT_SHARE)

        return self.minimise(self.on_pieces, lower, upper, enough)

    def _promises(self, value: float) -> bool:
        """A sub-solver's error goes by the value that it sees, which lacks the constant."""
        size = 1 + abs(value) + abs(value - self.objective.constant)
        return value <= self.incumbent.ceiling + FAIR * size

    def start(self, v: Vector) -> None:
        self._descend(self.problem.items(v))

    def restart(self) -> None:
        """The objective is the cost, so there is nothing to vary."""

    def settle(self, found: Relaxed, undecided: Indices, lower: Vector, upper: Vector) -> Relaxed:
        problem = self.problem
        if found.items is None:
            return Relaxed()
        along = found.items if found.rates is None else found.items + found.rates
        cases = nearest_cases(problem, along, lower, upper)
        bounds = piece(problem, cases, found.items, lower, upper, undecided)
        if found.rates is not None and self._keeps(found.rates, cases, undecided):
            self._follow(found.rates, *bounds)
        own = self._solve_piece(*bounds, found.items, hope=found.value if found.exact else math.inf)
        if own.items is not None and own.value <= self.incumbent.value:
            self._descend(own.items)
        return Relaxed(own.leaf)

    def explore(self, found: Relaxed, nodes: int, lower: Vector, upper: Vector) -> None:
        if found.items is None or not self._is_time_to_look():
            return
        with self._looking():
            for v in self.finish(found.items[: self.problem.n]):
                self._descend(self.problem.items(v))
            step = partial(self.estimate, lower, upper)
            self._descend(rectified(self, self.minimand, step, found.items, lower, upper))

    def explore_soon(self) -> None:
        self._next_look = self._solves

    def _is_time_to_look(self) -> bool:
        return self._solves >= self._next_look

    @contextmanager
    def _looking(self) -> Iterator[None]:
        """Each look that finds nothing better puts the next one further off."""
        before, solves = self.incumbent.value, self._solves
        yield
        growth = 1.3 if self.curved else 2.5  # linear nodes are cheap enough to close the gap by themselves
        self._interval = 0.5 if self.incumbent.value < before else min(growth * self._interval, 30)
        self._next_look = max(self._next_look, self._solves + int(self._interval * (self._solves - solves + 5)))

    def _descend(self, items: Vector) -> None:
        """Solve the nearest piece. Where both cases of a choice hold and the one imposed is costly, take the other."""
        problem, choices, value = self.problem, self.problem.choices, math.inf
        cases, every = nearest_cases(problem, items, *problem.relaxation), np.arange(len(choices))
        while (key := hash((cases.tobytes(), np.round(items[problem.integers]).tobytes()))) not in self._seen:
            self._seen.add(key)
            found = self._solve_piece(*piece(problem, cases, items, *problem.relaxation), items)
            if found.items is None or found.weights is None or found.value > value - 1e-9 * (1 + abs(found.value)):
                break
            items, value = found.items, found.value
            costly = (choices.direction * found.weights[choices.item])[every, cases] < -TIGHT
            cases = cases ^ (costly & (choices.gaps(items)[every, 1 - cases] <= 100 * TIGHT))
        if len(self._seen) > 100_000:
            self._seen.clear()

    def _solve_piece(self, lower: Vector, upper: Vector, near: Vector, hope: float = math.inf) -> Relaxed:
        """Every point within these bounds is a solution: offer the best."""
        found, rewriting = self.best_of_piece(lower, upper, hope, near), self.minimand.rewriting
        if rewriting and found.items is not None and found.weights is not None:
            found = replace(found, weights=rewriting.invert_weights(found.weights, found.items[: self.problem.n]))
        if found.items is None or not self._promises(found.value):
            return found
        if found.rates is not None:
            return replace(found, leaf=self._follow(found.rates, lower, upper))
        cost = self.minimand.smooth.gradient(np.asarray(found.items)[: self.problem.n])
        return replace(found, leaf=self.insist(found, lower, upper, cost).leaf)

    def _keeps(self, rates: Vector, cases: Indices, undecided: Indices) -> bool:
        """Whether a node's ray also keeps these cases of the choices that the node has left open."""
        choices = self.problem.choices
        return not ((choices.direction * rates[choices.item])[undecided, cases[undecided]] > 0).any()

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
