"""Solves a problem with integer followers, on the larger one that has their links."""

from dataclasses import replace

from pyomo_recr.driver.solve import solve
from pyomo_recr.monitor import Log
from pyomo_recr.options import Options
from pyomo_recr.problem import Problem
from pyomo_recr.reductions.links import with_links
from pyomo_recr.result import Outcome, Status
from pyomo_recr.search.followers import with_whole_steps


def solve_with_followers(problem: Problem, options: Options, log: Log, began: float | None, sense: int) -> Outcome:
    """If even the conditions without the followers' optimality have no solution, that has a certificate."""
    own = with_whole_steps(problem, options)
    outcome = solve(with_links(problem), own, log=log, began=began, sense=sense)
    if outcome.status is Status.INFEASIBLE:
        plain = solve(replace(problem, objective=None, followers=()), options, began=began)
        return outcome if plain.proof is None else plain
    point, ray, best_try = (
        None if v is None else v[: problem.n] for v in (outcome.point, outcome.ray, outcome.best_try)
    )
    if outcome.status is Status.SOLVED and own.abs_gap > options.abs_gap and point is not None and problem.objective:
        value = problem.objective.value(point)
        outcome = replace(outcome, bound=value if value - outcome.bound < own.abs_gap * (1 + 1e-5) else outcome.bound)
    return replace(outcome, point=point, ray=ray, best_try=best_try, duals=None)
