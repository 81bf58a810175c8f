"""One solve of a model, as both solver interfaces run it. It changes no value of the model."""

from dataclasses import dataclass, replace
from math import inf
from time import perf_counter
from typing import Any, cast

import numpy as np

from pyomo_recr.driver.solve import Memory
from pyomo_recr.driver.summary import summarize
from pyomo_recr.errors import ModelError
from pyomo_recr.monitor import Log
from pyomo_recr.options import Options
from pyomo_recr.plugin.model_cache import Cache, find_cache, private
from pyomo_recr.plugin.posed import Posed
from pyomo_recr.plugin.reading.active_components import Parts, check_model, listed
from pyomo_recr.plugin.reading.expression_table import NonlinearModel, OutOfTime
from pyomo_recr.plugin.reading.model_reading import Reading
from pyomo_recr.plugin.writing.conflict_suffix import ModelCertificate, certify, mark_conflict, outdate
from pyomo_recr.plugin.writing.most_violated import with_most_violated
from pyomo_recr.plugin.writing.solver_results import Results, bare_results, make_results
from pyomo_recr.problem import Vector
from pyomo_recr.result import Outcome, Status

CAUTIONS = 5  # in a termination message; the log has them all
SPARED = 0.05  # of a time limit, for the log's line on a leader's worst case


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
    deadline = began + (inf if options.time_limit is None else options.time_limit)
    try:
        reading = cache.reader.read(model, deadline)
    except (OutOfTime, KeyboardInterrupt) as stop:
        return _unread(model, isinstance(stop, OutOfTime), log)
    read, private(model).caches[solver] = perf_counter(), cache
    game = reading.parts.game
    if log is not None and game:
        log(game.introduction)

    own = _sparing(options) if log is not None and game and reading.parts.objectives else options
    try:
        reading, outcome = _solved(reading, cache, own, warmstart, log, began)
    except NonlinearModel as witness:
        try:
            reading = cache.reader.read_as_nonlinear(reading.parts, witness, deadline)
        except (OutOfTime, KeyboardInterrupt) as stop:
            return _unread(model, isinstance(stop, OutOfTime), log)
        reading, outcome = _solved(reading, cache, own, warmstart, log, began)
    is_open = game is not None and game.is_iterated and outcome.status not in (Status.SOLVED, Status.LOCALLY_OPTIMAL)
    summarize(
        log,
        reading.problem,
        replace(outcome, point=None) if is_open else outcome,
        reading.sense,
        reading.constant if reading.parts.objectives else None,
    )
    solved = perf_counter()

    outdate(model)
    certificate = certify(reading, outcome, options.tolerance)
    if isinstance(certificate, ModelCertificate):
        mark_conflict(model, reading, certificate)
    results = make_results(model.name, reading, outcome, certificate, options)
    if log is not None and results._review is not None:
        for line in results._review.remarks(None if deadline == inf else deadline - perf_counter()):
            log(line)
    return Run(reading, outcome, results, read, solved)


def solve_parts(parts: Parts, options: Options, warmstart: bool = False) -> tuple[Reading, Outcome]:
    """A solve of some of a model's components, which leaves no trace."""
    cache, began = Cache(), perf_counter()
    try:
        return _solved(cache.reader.read_parts(parts), cache, options, warmstart, None, began)
    except NonlinearModel as witness:
        return _solved(cache.reader.read_as_nonlinear(parts, witness), cache, options, warmstart, None, began)


def _sparing(options: Options) -> Options:
    limit = options.time_limit
    return options if limit is None else replace(options, time_limit=(1 - SPARED) * limit)


def _solved(
    reading: Reading, cache: Cache, options: Options, warmstart: bool, log: Log, began: float
) -> tuple[Reading, Outcome]:
    posed, memory, cache.memory = pose(reading, options, warmstart), cache.memory, Memory()
    if reading.nonlinear and not _starts_from(memory.point, posed.start, len(reading.variables)):
        memory = Memory()  # values that the user has set since the last solve must count
    is_a_start = reading.parts.game is not None and reading.parts.game.is_iterated
    outcome, cache.memory = posed.solve(options, memory, None if is_a_start else log, began, reading.sense)
    return concluded(reading, outcome, options.less(perf_counter() - began), log)


def pose(reading: Reading, options: Options, warmstart: bool = False) -> Posed:
    if game := reading.parts.game:
        return cast(Posed, game.posed(reading, reading.posed(warmstart), options))
    if options.followers == "pessimistic" and reading.parts.objectives:
        raise ModelError(
            f"followers='pessimistic' needs to know who follows the Objective {listed(reading.parts.objectives)}. "
            "Declare each follower as a pyomo_recr.Agent."
        )
    return reading.posed(warmstart)


@np.errstate(all="ignore")
def concluded(reading: Reading, outcome: Outcome, options: Options, log: Log = None) -> tuple[Reading, Outcome]:
    """The outcome of the problem as one of the model, and the reading to report it by."""
    outcome = with_most_violated(reading, reading.settled(outcome, options.tolerance), options.tolerance)
    if reading.parts.game and outcome.point is not None:
        outcome = reading.parts.game.finished(reading, outcome, options, log)
    outcome = replace(outcome, message=" Warning: ".join([outcome.message, *reading.cautions[:CAUTIONS]]))
    return reading if outcome.point is None else reading.frozen_at(outcome.point), outcome


def _starts_from(last: Vector | None, start: Vector | None, count: int) -> bool:
    return last is not None and start is not None and np.array_equal(last[:count], start[:count])


def _unread(model: Any, timed_out: bool, log: Log) -> Run:
    status, event = (Status.TIME_LIMIT, "The time limit passed") if timed_out else (Status.INTERRUPTED, "Interrupted")
    outcome = Outcome(status, "reading", f"{event} while the model was being read.")
    if log is not None:
        log(outcome.message)
    outdate(model)
    return Run(None, outcome, bare_results(model.name, outcome), perf_counter(), perf_counter())
