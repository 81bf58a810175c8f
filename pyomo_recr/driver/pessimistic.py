"""The best decision of a leader whose followers break every tie against it.

Each round solves the optimistic problem with the clauses so far, which bounds the optimum, and then finds the worst
responses to its decision. Where they are worse than the optimist's, the directions that lead there get clauses. The
rounds first keep a margin from ties, for the decision; and then next to none, for the bound.
"""

import math
from dataclasses import replace
from time import perf_counter
from typing import Any

import numpy as np

from pyomo_recr.driver.solve import MESSAGES, solve
from pyomo_recr.monitor import Log, Stop
from pyomo_recr.options import Options
from pyomo_recr.problem import Problem, Vector
from pyomo_recr.reductions.ties import CLEAR, MARGIN, Clause, Concern, Stakes, Ties
from pyomo_recr.result import History, Iteration, Outcome, Statistics, Status

FINEST = 1e-10  # tolerance
OWN_GAP = 0.5  # of the gap, for the solve that finds the worst response
NEAR = 10 * MARGIN  # of the value: a decision this near the optimist's has lost no more than its margin explains
NEAR_NODES = 200  # for a master that only looks for a decision
DIRECTIONS = 10  # from one point: ties in different places each get a clause at once
LIMITS = Status.TIME_LIMIT, Status.NODE_LIMIT, Status.MEMORY_LIMIT, Status.INTERRUPTED
MASTER_SHARE = 0.8  # of the time that is left, so that a decision that is found in it can still be judged

APPROACHED = (
    "Found a decision, and checked its worst case. The best value is approached toward a tie, and no decision "
    "was found that attains it. This decision keeps clear of ties, and is within {:.3g} of the bound {:.10g}."
)
UNPROVED = (
    "Found a decision, and checked its worst case, but did not prove it the best: its worst response is not reached "
    "by steps that each do harm, as where the followers have separate equilibria, or the objective is strictly convex."
)
NONE = (
    "There is no solution: at every decision, a tie breaks a constraint of the leader or harms it without end. "
    "There is no certificate of that. If such a constraint is a market, which should respond, make the leader an "
    "Agent and call add_follower."
)


def solve_pessimistic(
    problem: Problem, stakes: Stakes, options: Options, log: Log, began: float | None, sense: int
) -> Outcome:
    rounds = _Rounds(problem, stakes, options, log, perf_counter() if began is None else began, sense)
    try:
        outcome = rounds.run()
    except Stop as stop:
        outcome = rounds.ended(stop.status)
    totals = {"nodes": rounds.nodes, "statistics": rounds.statistics, "history": rounds.history}
    return replace(outcome, time=perf_counter() - rounds.began, **totals)  # type: ignore[arg-type]


class _Rounds:
    """`point` has the best decision so far with its worst response, and `value` its objective."""

    def __init__(self, problem: Problem, stakes: Stakes, options: Options, log: Log, began: float, sense: int) -> None:
        self._problem, self._options, self._log, self.began, self._sense = problem, options, log, began, sense
        self._ties, self._clauses = Ties(problem, stakes, options.tolerance), list[Clause]()
        self.point: Vector | None = None
        self.value, self.bound = math.inf, -math.inf
        self.nodes, self.statistics, self.history = 0, Statistics(), History()

    def run(self) -> Outcome:
        if (optimist := self._master(0.0)).point is None:
            return optimist
        self.bound = optimist.bound
        safe = self._close(optimist, 1.0)
        if self._is_near:
            return self._concluded()
        if isinstance(safe, Outcome):
            return safe

        near = self._bound_at_ties()
        if isinstance(near, Outcome):
            return self.ended(near.status if near.status in LIMITS else Status.FEASIBLE)
        if self.point is None:
            return Outcome(Status.INFEASIBLE, "ties", NONE) if near == math.inf else self.ended(Status.FEASIBLE)
        beyond = max(0.0, safe - near) * 2 / (CLEAR - 1)  # on to the tie itself, twice
        self.bound = max(self.bound, min(safe, near) - beyond)
        return self._concluded()

    def _concluded(self) -> Outcome:
        if self._is_within_gap(self.bound):
            return self.ended(Status.SOLVED)
        return self.ended(Status.FEASIBLE, APPROACHED.format(self.value - self.bound, self._sense * self.bound + 0.0))

    def _bound_at_ties(self) -> float | Outcome:
        """With the margins down to the tolerance. Its decisions are too near to ties to be kept."""
        options, point, value = self._options, self.point, self.value
        try:
            return self._close(self._master(1 / CLEAR), 1 / CLEAR)
        finally:
            self._options, self.point, self.value = options, point, value

    def _close(self, found: Outcome, share: float) -> float | Outcome:
        """Rounds from this master's outcome, until they bound what keeps this share of the margins, or must end."""
        while found.point is not None:
            known, (is_worst, has_grown) = len(self._clauses), self._round(found)
            if found.ray is not None and is_worst:
                return self._endless(found)
            if found.ray is None and not is_worst and has_grown:
                self._rounds_near(found.point[: self._problem.n], share, known)
            if found.status in LIMITS:
                break
            if found.ray is None and (is_worst or self._is_within_gap(found.bound)):
                return found.bound if found.status is Status.SOLVED else self.ended(found.status)
            if not has_grown:
                return self.ended(Status.FEASIBLE, UNPROVED)
            found = self._master(share)
        return math.inf if found.status is Status.INFEASIBLE else self.ended(found.status)

    def _rounds_near(self, v: Vector, share: float, first: int) -> None:
        """A heuristic, with the clauses from the `first` on: most ties yield to a small step, on the pieces at v."""
        while True:
            master = self._with_clauses(self._clauses[first:], share, v)
            found = self._solve(master, of_time=MASTER_SHARE, node_limit=NEAR_NODES)
            if found.point is None or found.ray is not None or self._is_within_gap(found.bound):
                return
            is_worst, has_grown = self._round(found)
            if is_worst or not has_grown:
                return

    def _round(self, found: Outcome) -> tuple[bool, bool]:
        """Whether the master's response is the worst, and whether there are new clauses."""
        assert found.point is not None
        v, known = found.point, len(self._clauses)
        if found.ray is not None:
            v = v + found.ray * (1 + np.abs(v).max()) / np.abs(found.ray).max()
        is_worst = self._judge(v[: self._problem.n], {concern: view @ v for concern, view in self._views.items()})
        self._record(found, len(self._clauses) - known)
        return is_worst, len(self._clauses) > known

    def _master(self, share: float) -> Outcome:
        """Near the bound, it is only a short look for a decision that attains that."""
        master = self._with_clauses(self._clauses, share, None)
        limit = NEAR_NODES if self._is_near else self._options.node_limit
        return self._solve(master, of_time=MASTER_SHARE, node_limit=limit)

    def _with_clauses(self, clauses: list[Clause], share: float, near: Vector | None) -> Problem:
        """The tolerance falls as far as the margins need."""
        least = min((each.margins.min(initial=math.inf, where=each.margins > 0) for each in clauses), default=math.inf)
        self._ties.tolerance = min(self._options.tolerance, max(FINEST, share * least / CLEAR))
        self._options = replace(self._options, tolerance=self._ties.tolerance)
        master, self._views = self._ties.with_clauses(clauses, share, near)
        return master

    def ended(self, status: Status, message: str = "") -> Outcome:
        if status is Status.FEASIBLE and self.point is None:
            status, message = Status.STALLED, "Stalled: no decision was found that is safe against ties."
        return Outcome(status, "ties", message or MESSAGES[status], self.point, bound=min(self.bound, self.value))

    def _judge(self, v: Vector, responses: dict[Concern, Vector]) -> bool:
        """Whether v is as bad as it can be, and no tie breaks a constraint. If not, it gets clauses."""
        candidate: Vector | None = v
        is_worst = True
        for concern, own in responses.items():
            goal, (worse, is_endless) = concern.goal, self._worst(concern, own)
            allowed = goal.value(own) + self._gap(goal.value(own)) if concern.is_objective else self._options.tolerance
            if is_endless or goal.value(worse) > allowed:
                self._block(concern, own, worse)
                is_worst = False
                candidate = worse if concern.is_objective and not is_endless else None
        if candidate is not None and self._problem.residual(candidate) <= self._options.tolerance:
            value = 0.0 if self._problem.objective is None else self._problem.objective.value(candidate)
            if value < self.value:
                self.point, self.value = candidate, value
        return is_worst

    def _worst(self, concern: Concern, v: Vector) -> tuple[Vector, bool]:
        """The worst response to the decision in v, or else a worse one; and whether the harm has no end."""
        reduced, gap = self._ties.against(concern, v), OWN_GAP * self._gap(concern.goal.value(v))
        found = self._solve(reduced.problem, np.zeros(reduced.problem.n), abs_gap=gap, rel_gap=0.0)
        if found.point is None or found.status not in (Status.SOLVED, Status.UNBOUNDED):
            raise Stop(found.status if found.status in LIMITS else Status.FEASIBLE)
        return v + reduced.invert(found.point if found.ray is None else found.point + found.ray), found.ray is not None

    def _block(self, concern: Concern, v: Vector, worse: Vector) -> None:
        held = np.zeros(len(self._problem.lower), bool)
        for _ in range(DIRECTIONS):
            lp = self._ties.directions(concern, v, worse, held)
            if lp is None or (found := self._solve(lp).point) is None:
                return
            clause, opened = self._ties.blocking(concern, v, found[: self._problem.n])
            self._clauses.append(clause)
            if not opened.any():
                return
            held |= opened

    def _endless(self, found: Outcome) -> Outcome:
        """All along a ray the same bounds are tight, so a linear objective's response stays the worst."""
        goal, n = self._problem.objective, self._problem.n
        if found.ray is None or goal is None or goal.hessian is not None or len(self._ties.concerns) > 1:
            return self.ended(Status.FEASIBLE)
        return replace(self.ended(Status.UNBOUNDED), ray=found.ray[:n], bound=-math.inf)

    def _solve(self, problem: Problem, start: Vector | None = None, of_time: float = 1.0, **own: Any) -> Outcome:
        options = replace(self._options, **own).less(perf_counter() - self.began)
        limit = None if options.time_limit is None else of_time * options.time_limit
        found = solve(problem, replace(options, time_limit=limit), start=start)
        self.nodes, self.statistics = self.nodes + found.nodes, self.statistics + found.statistics
        if found.status is Status.INTERRUPTED:
            raise Stop(found.status)
        return found

    def _gap(self, value: float) -> float:
        return max(self._options.abs_gap, self._options.rel_gap * abs(value), self._options.tolerance / 10)

    def _is_within_gap(self, bound: float) -> bool:
        is_free = self._problem.objective is None
        return self.point is not None and (is_free or self.value - bound <= 2 * self._gap(self.value))

    @property
    def _is_near(self) -> bool:
        is_near = self.point is not None and self.value - self.bound <= NEAR * abs(self.value)
        return is_near or self._is_within_gap(self.bound)

    def _record(self, found: Outcome, added: int) -> None:
        seconds = perf_counter() - self.began
        self.history.append(Iteration("ties", max(0.0, self.value - found.bound), added, seconds))
        if self._log:
            hope, best = self._sense * found.bound + 0.0, self._sense * self.value + 0.0
            state = f"at best {hope:.8g}, assured {best:.8g}, clauses added {added}"
            self._log(f"Round {len(self.history)}: {state}; {seconds:.2f} s.")
