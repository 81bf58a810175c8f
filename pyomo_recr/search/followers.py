"""Holds each candidate of a search to its integer followers' optimality, by a search on each one's own problem."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from pyomo_recr.linalg.sums import EPS
from pyomo_recr.linalg.whole_numbers import common_unit
from pyomo_recr.monitor import Stop
from pyomo_recr.options import Options
from pyomo_recr.problem import Problem, Vector
from pyomo_recr.reductions.links import Linked
from pyomo_recr.result import Status
from pyomo_recr.search.engine import Search
from pyomo_recr.search.kernel.bridge import START
from pyomo_recr.search.nodes import Node
from pyomo_recr.search.policies import FindOptimum
from pyomo_recr.search.relaxations.objective import ObjectiveNodes
from pyomo_recr.search.responses import Responses
from pyomo_recr.search.separators.interdiction import Interdiction
from pyomo_recr.search.task import Task

NEARLY_A_STEP = 1 - 1e-4  # of the least step of a whole objective: a smaller gap hides no better point
OWN_GAP = 0.1  # of the tolerance: how near its optimum a follower's search comes


class NoResponse(Exception):
    """A follower's problem is unbounded wherever it is feasible."""


def with_whole_steps(problem: Problem, options: Options) -> Options:
    """If the objective moves in whole steps, nearly one step is as good as no gap."""
    goal = problem.objective
    if (
        goal is None
        or goal.hessian is not None
        or not np.isin(used := np.flatnonzero(goal.linear), problem.integers).all()
    ):
        return options
    return replace(options, abs_gap=max(options.abs_gap, NEARLY_A_STEP * (common_unit(goal.linear[used]) or 0.0)))


class FollowerCheck:
    """It gives the task its `responses`, and has the last word on the incumbent's candidates."""

    def __init__(self, task: Task, followers: list[Linked]) -> None:
        self._task, self._scaling, self._is_offering = task, task.forms.scaling, False
        links = np.unique(np.concatenate([follower.links for follower in followers]))
        self._searches = [_OwnSearch(task, follower) for follower in followers]
        implied = np.setdiff1d(links, np.concatenate([follower.columns for follower in followers]))
        self._responses = task.responses = Responses(links, implied)
        task.incumbent.admits = self._admits

    def _admits(self, v: Vector, ray: Vector | None) -> bool:
        """A ray must not raise a follower's cost."""
        costs = [search.follower.value for search in self._searches]
        return self._is_response(v) and (ray is None or bool((ray[costs] <= EPS * np.abs(ray).max()).all()))

    def _is_response(self, v: Vector) -> bool:
        """Of a point in the original's units. One that fails is offered again, with the followers' responses."""
        tolerance, responded = self._task.options.tolerance, v.copy()
        if len(self._responses.broken(self._scaling.forward(v), tolerance * self._scaling.factors[: len(v)])):
            return False
        for search in self._searches:
            follower = search.follower
            own, is_new = search.response(v[follower.columns])
            if is_new:
                self._remember(search, own, v)
            if search.cost(v[follower.columns]) > search.cost(own) + tolerance:
                responded[follower.columns], responded[follower.value] = own, search.cost(own)
        if np.array_equal(responded, v):
            return True
        if not self._is_offering:
            self._is_offering = True
            self._task.incumbent.offer(self._scaling.forward(responded))
            self._is_offering = False
        return False

    def _remember(self, search: "_OwnSearch", own: Vector, v: Vector) -> None:
        follower, responses, factors = search.follower, self._responses, self._scaling.factors
        box, at = np.tile([[-np.inf], [np.inf]], len(responses.links)), np.searchsorted(responses.links, follower.links)
        low, high = follower.box(own, np.round(v[follower.links]))
        np.maximum.at(box[0], at, low)
        np.minimum.at(box[1], at, high)
        responses.add(box, follower.value, factors[follower.value] * search.cost(own))
        if search.interdiction is not None:
            responses.cuts.append(search.interdiction.cut(own, factors[: len(v)]))


class _OwnSearch:
    """One follower's problem, with the given variables fixed by a node's bounds. All its searches share one basis."""

    def __init__(self, leader: Task, follower: Linked) -> None:
        exact = replace(leader.options, abs_gap=OWN_GAP * leader.options.tolerance, rel_gap=0.0)
        options = with_whole_steps(follower.problem, exact)
        self.follower, self._task = follower, Task(follower.problem, options, leader.monitor)
        self.interdiction = Interdiction.of(follower)
        self._known: dict[bytes, Vector] = {}
        self._work = 0.0

    def cost(self, own: Vector) -> float:
        assert self.follower.problem.objective is not None
        return float(self.follower.problem.objective.linear @ own)

    def response(self, own: Vector) -> tuple[Vector, bool]:
        """The optimum, from a feasible point with the same given variables; and whether these are new."""
        given = np.round(own[self.follower.size :]) + 0.0
        if is_new := (key := given.tobytes()) not in self._known:
            with self._task.monitor.quietly():
                self._known[key] = self._optimum(own, given)
        return self._known[key], is_new

    def _optimum(self, own: Vector, given: Vector) -> Vector:
        task, whole, best = self._task, self._whole, self._task.incumbent
        at, (lower, upper) = slice(self.follower.size, task.problem.n), np.array(task.problem.relaxation)
        lower[at] = upper[at] = given
        best.forget()
        best.admits = lambda v, _: np.array_equal(np.round(v[at]), given)
        best.offer(task.forms.scaling.forward(own))
        search = Search(task, whole.relaxation, whole.policy, (), (lower, upper), Node(depth=1), self._work > START)
        search.costs[:] = whole.costs
        if search.kernel and whole.kernel:
            search.kernel.runner = whole.kernel.runner
        while not search.done:
            search.step()
        whole.costs[:], self._work = search.costs, self._work + search.work
        if best.ray is not None:
            raise NoResponse
        if best.point is None or search.level < best.cutoff:
            raise Stop(Status.NUMERICAL_FAILURE)
        return task.forms.scaling.invert(best.point)

    @cached_property
    def _whole(self) -> Search:
        """It is never run, and only holds what the searches share."""
        return Search(self._task, ObjectiveNodes(self._task), FindOptimum(self._task))
