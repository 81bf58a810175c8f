"""One solve of a model, as both solver interfaces run it. It changes no value of the model."""

from dataclasses import dataclass
from math import inf
from time import perf_counter
from typing import Any

import numpy as np

from pyomo_recr.driver.summary import summarize
from pyomo_recr.driver.task import Memory
from pyomo_recr.driver.two_readings import solve_both
from pyomo_recr.monitor import Log
from pyomo_recr.options import Options
from pyomo_recr.plugin.model_cache import Cache, find_cache, private
from pyomo_recr.plugin.reading.active_components import check_model
from pyomo_recr.plugin.reading.expression_table import OutOfTime
from pyomo_recr.plugin.reading.model_reading import Reading
from pyomo_recr.plugin.writing.conflict_suffix import ModelCertificate, certify, mark_conflict, outdate
from pyomo_recr.plugin.writing.most_violated import with_most_violated
from pyomo_recr.plugin.writing.solver_results import Results, bare_results, make_results
from pyomo_recr.problem import Vector
from pyomo_recr.result import Outcome, Status


@dataclass(frozen=True, eq=False)
class Run:
    """`reading` is None if the solve was stopped before that. `read` and `solved` are readings of the clock."""

    reading: Reading | None
    outcome: Outcome
    results: Results
    read: float
    solved: float

    @property
    def point(self) -> Vector | None:
        """The solution to load."""
        return None if self.outcome.status is Status.UNBOUNDED else self.outcome.point


def run(model: Any, solver: Any, options: Options, warmstart: bool, log: Log, began: float) -> Run:
    """The model keeps what helps the next solve by this `solver` object."""
    check_model(model)
    cache = find_cache(model, solver) or Cache()
    try:
        reading = cache.reader.read(model, began + (inf if options.time_limit is None else options.time_limit))
    except (OutOfTime, KeyboardInterrupt) as stop:
        return _unread(model, isinstance(stop, OutOfTime), log)
    read, private(model).caches[solver] = perf_counter(), cache

    start = reading.completed(np.array([v.value for v in reading.variables], float)) if warmstart else None
    problem, memory, cache.memory = reading.problem, cache.memory, Memory()
    outcome, cache.memory = solve_both(problem, reading.doubt, options, memory, start, log, began, reading.sense)
    outcome = concluded(reading, outcome, options.tolerance)
    summarize(log, problem, outcome, reading.sense, reading.constant if reading.parts.objectives else None)
    solved = perf_counter()

    outdate(model)
    certificate = certify(reading, outcome, options.tolerance)
    if isinstance(certificate, ModelCertificate):
        mark_conflict(model, reading, certificate)
    results = make_results(model.name, reading, outcome, certificate, options.tolerance)
    return Run(reading, outcome, results, read, solved)


def concluded(reading: Reading, outcome: Outcome, tolerance: float) -> Outcome:
    """The outcome of the problem as one of the model."""
    return with_most_violated(reading, reading.settled(outcome, tolerance), tolerance)


def _unread(model: Any, timed_out: bool, log: Log) -> Run:
    status, event = (Status.TIME_LIMIT, "The time limit passed") if timed_out else (Status.INTERRUPTED, "Interrupted")
    outcome = Outcome(status, "reading", f"{event} while the model was being read.")
    if log is not None:
        log(outcome.message)
    outdate(model)
    return Run(None, outcome, bare_results(model.name, outcome), perf_counter(), perf_counter())
