"""One solver's run on one of the applied models, through Pyomo, and the verdict on what it claims."""

from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from math import inf

import pyomo.environ as pyo

from benchmarks import applied, model_peers
from benchmarks.contest import OURS, leave_out, warm_up
from benchmarks.peers import Unsuited
from benchmarks.runner import Failed, isolated, timed

VIOLATION = 1e-4  # absolute, in units that reach 1e5
SAME = 1e-4  # of an objective's value; a point that uses the tolerance may gain this much


@dataclass(frozen=True)
class Job:
    solver: str
    name: str
    size: int
    seed: int
    limit: float
    without: str = ""


@dataclass(frozen=True)
class Answer:
    """`value` and `bound` are those of an objective that is minimised, which is `sense` times the model's."""

    status: str
    seconds: float
    value: float = inf
    bound: float = -inf
    sense: int = 1

    @property
    def gap(self) -> float:
        return inf if self.value == inf else (self.value - self.bound) / (abs(self.value) or 1)

    def excess(self, best: float) -> float:
        return inf if self.value == inf else (self.value - best) / (abs(best) or 1)

    def verdict(self, best: float) -> str:
        """Given the best value that anyone has a checked point for."""
        if self.status == "infeasible":
            return "right" if best == inf else "wrong"
        if self.status == "optimal":
            return "right" if self.excess(best) <= SAME else "wrong"
        return "wrong" if self.bound > best + SAME * abs(best) else "undecided"


def run_all(jobs: Iterable[Job]) -> dict[Job, Answer]:
    """Two at a time. A job that does not suit its solver is left out."""
    jobs = list(jobs)
    with ThreadPoolExecutor(2) as pool:
        return {job: answer for job, answer in zip(jobs, pool.map(_run, jobs), strict=True) if answer}


def _run(job: Job) -> Answer | None:
    try:
        return isolated(_measure, job)
    except Failed:
        return Answer("failed", job.limit)


def _measure(job: Job) -> Answer | None:
    model = getattr(applied, job.name)(job.size, job.seed)
    solve = {OURS: _ours, "SCIP SOS1": model_peers.scip, "HiGHS big-M": model_peers.big_m}[job.solver]
    if job.solver == OURS:
        warm_up()
        leave_out(job.without)
    try:
        (status, bound), seconds = timed(lambda: solve(model, job.limit), job.limit)
    except Unsuited:
        return None
    goal = next(model.component_data_objects(pyo.Objective), None)
    is_loaded = any(v.value is not None and not v.fixed for v in model.component_data_objects(pyo.Var))
    is_solution = is_loaded and applied.violation(model) <= VIOLATION
    if goal is None:
        return Answer(status, seconds, 0.0 if is_solution else inf)
    sense = int(goal.sense)
    return Answer(status, seconds, sense * pyo.value(goal) if is_solution else inf, sense * bound, sense)


def _ours(model: pyo.ConcreteModel, limit: float) -> tuple[str, float]:
    results = pyo.SolverFactory("recr").solve(model, timelimit=limit)
    bound = results.problem.upper_bound if results.problem.sense == pyo.maximize else results.problem.lower_bound
    return str(results.solver.termination_condition), bound
