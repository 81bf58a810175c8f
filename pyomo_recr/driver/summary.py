"""The last lines of the log."""

import math

from pyomo_recr.monitor import Log
from pyomo_recr.problem import Problem
from pyomo_recr.result import Outcome, Status

VERDICTS = {
    Status.SOLVED: "proved optimal",
    Status.INFEASIBLE: "proved infeasible",
    Status.UNBOUNDED: "proved unbounded",
    Status.LOCALLY_OPTIMAL: "locally optimal",
    Status.STALLED: "stalled",
    Status.FEASIBLE: "feasible, not proved optimal",
    Status.TIME_LIMIT: "stopped at the time limit",
    Status.NODE_LIMIT: "stopped at the node limit",
    Status.MEMORY_LIMIT: "stopped at the memory limit",
    Status.INTERRUPTED: "interrupted",
    Status.NUMERICAL_FAILURE: "numerical failure",
}


def summarize(log: Log, problem: Problem, outcome: Outcome, sense: int = 1, constant: float | None = None) -> None:
    """Values are shown times the `sense`. `constant` is the value of an objective that the problem has lost."""
    if log is None:
        return
    counts, goal, point = outcome.statistics, problem.objective, outcome.point
    log(f"LO solves: {counts.lo_solves}, with {counts.lo_pivots} pivots.")
    log(f"QO solves: {counts.qo_solves}, with {counts.qo_pivots} pivots.")
    log(f"{outcome.message} Stage: {outcome.stage}. Nodes: {outcome.nodes}. Seconds: {outcome.time:.2f}.")

    facts = {"Verdict": _verdict(outcome, goal is not None or constant is not None)}
    if goal is not None and outcome.status not in (Status.INFEASIBLE, Status.UNBOUNDED):
        value = math.inf if point is None else goal.value(point)
        gap = max(0.0, value - outcome.bound) / max(abs(value), 1e-10)
        facts["Objective"], facts["Bound"] = _number(sense * value), _number(sense * outcome.bound)
        facts["Gap"] = f"{gap:.4%}" if gap < 100 else "-" if math.isinf(value) else _number(value - outcome.bound)
    elif constant is not None and point is not None:
        facts |= {"Objective": _number(constant), "Bound": _number(constant), "Gap": f"{0:.4%}"}
    if point is not None:
        facts["Largest violation"] = f"{problem.residual(point):.2g}"
    for name, text in facts.items():
        log(f"{name + ':':<19}{text}")


def _verdict(outcome: Outcome, has_objective: bool) -> str:
    if outcome.status is Status.SOLVED and not has_objective:
        return "solved, and checked"
    if outcome.status in (Status.SOLVED, Status.INFEASIBLE, Status.UNBOUNDED, Status.LOCALLY_OPTIMAL, Status.FEASIBLE):
        return VERDICTS[outcome.status]
    return f"{VERDICTS[outcome.status]}, with {'no' if outcome.point is None else 'a'} solution"


def _number(value: float) -> str:
    return f"{value + 0.0:.10g}" if math.isfinite(value) else "none"
