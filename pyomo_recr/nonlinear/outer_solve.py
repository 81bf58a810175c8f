"""From a nonlinear problem to an outcome, within the limits."""

from contextlib import closing
from dataclasses import replace
from functools import partial

import numpy as np

from pyomo_recr.driver.solve import MESSAGES, without_optimum_proof
from pyomo_recr.linalg.blas_threads import with_blas_threads
from pyomo_recr.monitor import Log, Monitor, Stop
from pyomo_recr.nonlinear.policy import CurvedTask, Policy
from pyomo_recr.nonlinear.sharing import Sharing
from pyomo_recr.options import Options
from pyomo_recr.result import History, Outcome, Status
from pyomo_recr.subsolvers.choose import tried
from pyomo_recr.version import __version__


def solve_curved(task: CurvedTask, options: Options, log: Log, began: float | None, sense: int) -> Outcome:
    """The log shows values times the `sense`."""
    monitor, options, problem = Monitor(options.time_limit, log, began), tried(options), task.curved.linear
    monitor.sense, monitor.measure = 0 if problem.objective is None else sense, "violation"
    counts = f"{problem.n} variables, {problem.m} rows ({np.count_nonzero(task.curved.is_curved)} nonlinear)"
    monitor.say(f"recr {__version__}: {counts}, {len(problem.pairs)} pairs")
    sharing = Sharing(task.curved)
    policy = Policy(task, sharing, options, monitor)
    with closing(monitor):
        try:
            outcome = monitor.supervise(partial(with_blas_threads, options.threads, policy.decide))
        except (Stop, MemoryError) as stop:
            status = stop.status if isinstance(stop, Stop) else Status.MEMORY_LIMIT
            outcome = Outcome(status, monitor.stage, point=monitor.point)
    status = monitor.cause_of(outcome.status)
    outcome = replace(
        outcome, status=status, message=(status is outcome.status and outcome.message) or MESSAGES[status]
    )
    if options.prove_optimum and outcome.point is not None:
        outcome = without_optimum_proof(outcome, "the model is nonlinear")
    if outcome.point is None and outcome.proof is None:
        outcome = replace(outcome, best_try=policy.best_try, heading=policy.judge.heading)
    outcome = sharing.invert(outcome)
    history, counts_of_solves = History(monitor.history), monitor.statistics
    return replace(outcome, nodes=monitor.nodes, time=monitor.elapsed, history=history, statistics=counts_of_solves)
