"""The one runner: each solve has a process of its own, one thread, and a time limit that it cannot overrun."""

import gc
import multiprocessing
import os
import signal
from collections.abc import Callable
from contextlib import suppress
from multiprocessing.connection import Connection, wait
from time import perf_counter
from typing import Any, TypeVar

from benchmarks.judge import Run, judged
from benchmarks.problems import OURS, Problem
from benchmarks.solvers import SOLVERS, Unsuited

T = TypeVar("T")

GRACE = 2.0  # seconds past its limit at which timed work is killed
LONGEST = 600.0  # seconds for a whole process, set-up included
THREAD_VARIABLES = "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS"


class Failed(Exception):
    """The measurement raised an error, or its process died."""


class OutOfTime(Failed):
    """The measurement was killed at its time limit."""


def run(solver: str, problem: Problem, limit: float) -> Run | None:
    """None if the solver does not take this kind of problem."""
    try:
        return isolated(_measure, solver, problem, limit)
    except Failed as error:
        return Run(str(error), limit)


def _measure(solver: str, problem: Problem, limit: float) -> Run | None:
    model = (problem.build if solver.startswith(OURS) else problem.expert or problem.build)()
    try:
        solve = SOLVERS[solver].prepare(model, limit)
    except Unsuited:
        return None
    claim, seconds = timed(solve, limit)
    return judged(model, claim, seconds, problem.excess(model) if problem.excess else 0.0)


def isolated(job: Callable[..., T], *arguments: Any) -> T:
    """The job's value, computed in a new process."""
    os.environ.update(dict.fromkeys(THREAD_VARIABLES, "1"))
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload(["benchmarks.preload"])
    receiver, sender = context.Pipe(duplex=False)
    process = context.Process(target=_serve, args=(sender, job, arguments))
    process.start()
    sender.close()
    assert process.pid is not None
    try:
        if not wait([receiver, process.sentinel], LONGEST):
            raise OutOfTime(f"no answer in {LONGEST:g} s")
        answer: Any = Failed("the process died")
        with suppress(EOFError):
            answer = receiver.recv() if receiver.poll() else answer
        process.join(1)
    finally:
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.join()
        receiver.close()
    if process.exitcode == -signal.SIGALRM:
        raise OutOfTime("killed at the time limit")
    if isinstance(answer, Failed):
        raise answer
    return answer


def timed(work: Callable[[], T], limit: float = LONGEST) -> tuple[T, float]:
    """The work's value and its seconds. Only for a job of `isolated`: overrunning the limit kills the process."""
    signal.setitimer(signal.ITIMER_REAL, limit + GRACE)
    began = perf_counter()
    try:
        return work(), perf_counter() - began
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)


def _serve(sender: Connection, job: Callable[..., Any], arguments: tuple[Any, ...]) -> None:
    os.setsid()  # a group of its own, so that any workers that it starts end with it
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)  # the peers' banners would break the tables
    gc.freeze()  # a collection would otherwise copy every page shared with the parent, on the clock
    try:
        sender.send(job(*arguments))
    except Exception as error:
        sender.send(Failed(f"{type(error).__name__}: {error}"))
