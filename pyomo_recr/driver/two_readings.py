"""Solves a model that can be read in two ways, and gives only a verdict that holds for both."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from time import perf_counter

import numpy as np

from pyomo_recr.driver.solve import solve, solve_again
from pyomo_recr.errors import ModelError
from pyomo_recr.lcp_forms import Start
from pyomo_recr.monitor import Log
from pyomo_recr.options import Options
from pyomo_recr.problem import Objective, Problem, Vector
from pyomo_recr.result import Outcome, Status
from pyomo_recr.search.task import Memory


@dataclass(frozen=True, eq=False)
class Doubt:
    """The truth lies between a problem and the `wider` one, which differs only in some bounds of its rows."""

    wider: Problem
    refusal: str  # the error to raise where the two disagree


def solve_both(
    problem: Problem,
    doubt: Doubt | None,
    options: Options,
    memory: Memory,
    start: Start = None,
    log: Log = None,
    began: float | None = None,
    sense: int = 1,
) -> tuple[Outcome, Memory]:
    """As `solve_again`. Points come from the narrow problem, and proofs and bounds from the wider one."""
    if doubt is None:
        return solve_again(problem, options, memory, start, log, began, sense)
    began, goal = perf_counter() if began is None else began, problem.objective
    unproved = replace(options, prove_optimum=options.prove_optimum and goal is None)
    narrow, memory = solve_again(problem, unproved, memory, start, log, began, sense)
    needs_proof = narrow.status is Status.INFEASIBLE or (narrow.status is Status.SOLVED and goal is not None)
    if not needs_proof:
        return replace(narrow, bound=-math.inf), memory

    wide = solve(doubt.wider, options, start=narrow.point, log=log, began=began, sense=sense)
    if narrow.point is None or goal is None:
        if wide.point is not None:
            raise ModelError(doubt.refusal)
        return wide, memory
    if wide.point is None:
        return replace(narrow, status=Status.FEASIBLE, message=wide.message, bound=-math.inf), memory
    best = goal.value(narrow.point)
    if wide.ray is not None or goal.value(wide.point) < best - max(options.abs_gap, options.rel_gap * abs(best)):
        raise ModelError(doubt.refusal)
    return replace(wide, point=narrow.point, duals=narrow.duals), memory


def have_same_solutions(problem: Problem, doubt: Doubt, options: Options, began: float) -> Status:
    """SOLVED if so, FEASIBLE if the wider one has more, and otherwise what has left that open."""
    for weights in _ways_out(problem, doubt.wider):
        held = np.where(weights != 0, problem.lower[problem.n :], 0.0)
        goal = Objective(-(weights @ problem.matrix), None, float(weights @ held))
        found = solve(replace(doubt.wider, objective=goal), replace(options, prove_optimum=False), began=began)
        if found.ray is not None or (found.point is not None and goal.value(found.point) < -options.tolerance):
            return Status.FEASIBLE
        if found.status not in (Status.SOLVED, Status.INFEASIBLE):
            return Status.NUMERICAL_FAILURE if found.status is Status.FEASIBLE else found.status
    return Status.SOLVED


def _ways_out(problem: Problem, wider: Problem) -> Iterator[Vector]:
    """Weights on the rows. Those that can leave their value in one direction alone are asked together."""
    up, down = (wider.upper > problem.upper)[problem.n :], (wider.lower < problem.lower)[problem.n :]
    yield up * 1.0 - down
    for row in np.flatnonzero(up & down):
        yield from (way * (np.arange(problem.m) == row) for way in (1.0, -1.0))
