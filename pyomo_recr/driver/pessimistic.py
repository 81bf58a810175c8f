"""The best decision of a leader whose followers break every tie against it.

Each round solves the optimistic problem with the clauses so far, which bounds the optimum, and then finds the worst
responses to its decision. Where they are worse than the optimist's, the directions that lead there get clauses.
"""

import math
from dataclasses import replace
from time import perf_counter

import numpy as np

from pyomo_recr.driver.solve import MESSAGES, solve
from pyomo_recr.monitor import Log, Stop
from pyomo_recr.options import Options
from pyomo_recr.problem import Problem, Vector
from pyomo_recr.reductions.ties import Clause, Concern, Stakes, Ties
from pyomo_recr.result import History, Iteration, Outcome, Statistics, Status

MARGIN = 1e-5  # of the decision's largest entry: how far it keeps from a tie, so that any LP solver tells the two apart
LEAST_MARGIN, BLURRED = 100, 2  # tolerances: the least such distance; and one at which a tie can barely be told
DIRECTIONS = 10  # from one point: ties in different places each get a clause at once
LIMITS = Status.TIME_LIMIT, Status.NODE_LIMIT, Status.MEMORY_LIMIT, Status.INTERRUPTED
MASTER_SHARE = 0.8  # of the time that is left, so that a decision that is found in it can still be judged

APPROACHED = (
    "Found a decision, and checked its worst case. The best value, about {:.10g}, is approached toward a tie and not "
    "attained. This decision keeps {:.2g} from the tie, and is within {:.3g} of that value."
)
UNPROVED = (
    "Found a decision, and checked its worst case, but did not prove it the best: its worst response is not reached "
    "by steps that each do harm, as where the objective is strictly convex in the followers' variables."
)
NONE = (
    "There is no solution: at every decision, a tie breaks a constraint of the leader or harms it without end. "
    "There is no certificate of that."
)


def solve_pessimistic(
    problem: Problem, stakes: Stakes, options: Options, log: Log, began: float | None, sense: int
) -> Outcome:
    rounds = _Rounds(
        Ties(problem, stakes, options.tolerance), options, log, perf_counter() if began is None else began, sense
    )
    try:
        outcome = rounds.run()
    except Stop as stop:
        outcome = rounds.ended(stop.status)
    totals = {"nodes": rounds.nodes, "statistics": rounds.statistics, "history": rounds.history}
    return replace(outcome, time=perf_counter() - rounds.began, **totals)  # type: ignore[arg-type]


class _Rounds:
    """`point` has the best decision so far with its worst response, and `value` its objective."""

    def __init__(self, ties: Ties, options: Options, log: Log, began: float, sense: int) -> None:
        self._ties, self._options, self._log, self.began, self._sense = ties, options, log, began, sense
        self._clauses, self._margin, self._problem = list[Clause](), 0.0, ties.problem
        self.point: Vector | None = None
        self.value, self.bound = math.inf, -math.inf
        self.nodes, self.statistics, self.history = 0, Statistics(), History()

    def run(self) -> Outcome:
        while True:
            master, views = self._ties.with_clauses(self._clauses, self._margin)
            found = self._solve(master, share=MASTER_SHARE)
            if not self._clauses:
                if found.point is None:
                    return found
                self.bound, size = found.bound, np.abs(found.point[self._ties.stakes.decides]).max(initial=1.0)
                self._margin = max(MARGIN * size, LEAST_MARGIN * self._options.tolerance)
            if found.point is None:
                return self._concluded() if found.status is Status.INFEASIBLE else self.ended(found.status)
            v = (
                found.point
                if found.ray is None
                else found.point + found.ray * (1 + np.abs(found.point).max()) / np.abs(found.ray).max()
            )
            count, is_worst = (
                len(self._clauses),
                self._judge(v[: self._problem.n], {c: view @ v for c, view in views.items()}),
            )
            self._record(found, len(self._clauses) - count)
            if found.ray is not None and is_worst:
                return self._endless(found)
            if found.status in LIMITS:
                return self.ended(found.status)
            if found.ray is None and (is_worst or self._is_within_gap(found.bound)):
                return self._concluded() if found.status is Status.SOLVED else self.ended(found.status)
            if len(self._clauses) == count:
                return self.ended(Status.FEASIBLE, UNPROVED)

    def ended(self, status: Status, message: str = "") -> Outcome:
        if status is Status.FEASIBLE and self.point is None:
            status, message = Status.STALLED, "Stalled: no decision was found that is safe against ties."
        return Outcome(status, "ties", message or MESSAGES[status], self.point, bound=min(self.bound, self.value))

    def _judge(self, v: Vector, responses: dict[Concern, Vector]) -> bool:
        """Whether v is as bad as it can be, and no tie breaks a constraint. If not, it gets clauses."""
        candidate: Vector | None = v
        is_worst = True
        for concern, own in responses.items():
            found = self._solve(self._ties.against(concern, own), own)
            if found.point is None or found.status not in (Status.SOLVED, Status.UNBOUNDED):
                raise Stop(found.status if found.status in LIMITS else Status.FEASIBLE)
            worse, goal = found.point if found.ray is None else found.point + found.ray, concern.goal
            allowed = goal.value(own) + self._gap(goal.value(own)) if concern.is_objective else self._options.tolerance
            if is_harmed := found.ray is not None or goal.value(worse) > allowed:
                self._block(concern, own, worse)
            is_worst &= not is_harmed
            if is_harmed:
                candidate = worse if concern.is_objective and found.ray is None else None
        if candidate is not None and self._problem.residual(candidate) <= self._options.tolerance:
            value = 0.0 if self._problem.objective is None else self._problem.objective.value(candidate)
            if value < self.value:
                self.point, self.value = candidate, value
        return is_worst

    def _block(self, concern: Concern, v: Vector, worse: Vector) -> None:
        held = np.zeros(len(self._problem.lower), bool)
        for _ in range(DIRECTIONS):
            if (lp := self._ties.directions(concern, v, worse, held)) is None or (
                found := self._solve(lp).point
            ) is None:
                return
            clause, opened = self._ties.blocking(concern, v, found[: self._problem.n])
            self._clauses.append(clause)
            if not opened.any():
                return
            held |= opened

    def _concluded(self) -> Outcome:
        """No decision that keeps the margin is better. One more solve says what the margin has cost."""
        if self.point is not None and (self._problem.objective is None or self._is_within_gap(self.bound)):
            return self.ended(Status.SOLVED)
        least = BLURRED * self._options.tolerance
        found = self._solve(self._ties.with_clauses(self._clauses, least)[0])
        if self.point is None and found.status is Status.INFEASIBLE:
            return Outcome(Status.INFEASIBLE, "ties", NONE)
        if self.point is None or found.status is not Status.SOLVED:
            return self.ended(found.status if found.status in LIMITS else Status.FEASIBLE)
        beyond = max(0.0, self.value - found.bound) * 2 * least / (self._margin - least)  # on to the tie itself, twice
        self.bound = max(self.bound, found.bound - beyond)
        if self._is_within_gap(self.bound):
            return self.ended(Status.SOLVED)
        return self.ended(
            Status.FEASIBLE, APPROACHED.format(self._sense * self.bound, self._margin, self.value - self.bound)
        )

    def _endless(self, found: Outcome) -> Outcome:
        """All along a ray the same bounds are tight, so a linear objective's response stays the worst."""
        goal, n = self._problem.objective, self._problem.n
        if found.ray is None or goal is None or goal.hessian is not None or len(self._ties.concerns) > 1:
            return self.ended(Status.FEASIBLE)
        return replace(self.ended(Status.UNBOUNDED), ray=found.ray[:n], bound=-math.inf)

    def _solve(self, problem: Problem, start: Vector | None = None, share: float = 1.0) -> Outcome:
        options = self._options.less(perf_counter() - self.began)
        limit = None if options.time_limit is None else share * options.time_limit
        found = solve(problem, replace(options, time_limit=limit), start=start)
        self.nodes, self.statistics = self.nodes + found.nodes, self.statistics + found.statistics
        if found.status is Status.INTERRUPTED:
            raise Stop(found.status)
        return found

    def _gap(self, value: float) -> float:
        return max(self._options.abs_gap, self._options.rel_gap * abs(value), self._options.tolerance / 10)

    def _is_within_gap(self, bound: float) -> bool:
        return self.point is not None and self.value - bound <= 2 * self._gap(self.value)

    def _record(self, found: Outcome, added: int) -> None:
        seconds = perf_counter() - self.began
        self.history.append(Iteration("ties", max(0.0, self.value - found.bound), added, seconds))
        if self._log:
            hope, best = self._sense * found.bound + 0.0, self._sense * self.value + 0.0
            self._log(
                f"Round {len(self.history)}: at best {hope:.8g}, assured {best:.8g}, {added} new clauses, {seconds:.2f} s."
            )
