"""The clock, the history and the log of one solve, and the thread that it runs in."""

import math
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TypeVar

import numpy as np

from pyomo_recr.linalg.blas_threads import with_blas_threads
from pyomo_recr.linalg.work import METER, Meter
from pyomo_recr.problem import Vector
from pyomo_recr.result import History, Iteration, Statistics, Status

T = TypeVar("T")
Log = Callable[[str], None] | None

GRACE = 0.3  # seconds that a solve gets to stop by itself before its caller goes on without it
HEARTBEAT = 2.0  # seconds of silence after which the log says where the solve stands
LINES_IN_FULL = 10  # after this many lines, the log shows one iteration a second
HISTORY_IN_FULL = 20_000  # after this many records, the history keeps one iteration a second


class Stop(Exception):
    """Unwinds a solve that has reached a limit."""

    def __init__(self, status: Status) -> None:
        super().__init__(status)
        self.status = status


class Monitor:
    """Methods call `record` or `check` at every step, and are unwound by `Stop` when time is up."""

    def __init__(self, time_limit: float | None = None, log: Log = None, began: float | None = None) -> None:
        self.began = time.perf_counter() if began is None else began
        self.deadline = math.inf if time_limit is None else self.began + time_limit
        self.history = History()
        self.stage = "start"
        self.nodes = 0
        self.statistics = Statistics()
        self.point: Vector | None = None  # the best checked point so far, for a solve that is cut short
        self.best_try: Callable[[], Vector | None] = lambda: None  # and what stands in for one until then
        self.incumbent, self.bound = math.inf, -math.inf
        self.sense = 0  # for the log: 1 if the user minimises, -1 if the problem's objective is the negative of theirs
        self.measure = "x'w"  # and the title of what is recorded as the gap
        self._log, self._lines, self._spoke, self._interrupted = log, 0, -math.inf, False
        self._is_quiet, self.meter = False, Meter(self.deadline)

    @property
    def elapsed(self) -> float:
        return time.perf_counter() - self.began

    @property
    def remaining(self) -> float:
        return 0.0 if self._interrupted else max(0.0, self.deadline - time.perf_counter())

    def check(self) -> None:
        if self.remaining == 0:
            raise Stop(Status.INTERRUPTED if self._interrupted else Status.TIME_LIMIT)

    def cause_of(self, status: Status) -> Status:
        """A failure is the time limit's, if a factorisation was left out for that."""
        has_failed = status in (Status.STALLED, Status.NUMERICAL_FAILURE)
        return Status.TIME_LIMIT if has_failed and self.meter.has_refused else status

    def record(self, method: str, gap: float, violated: int) -> None:
        if self._is_quiet:
            return self.check()
        now, history = self.elapsed, self.history
        self.stage = method
        if len(history) < HISTORY_IN_FULL or now > history[-1].time + 1:
            history.append(Iteration(method, float(gap), int(violated), now))
        if self._log and (self._lines < LINES_IN_FULL or now > self._spoke + 1):
            self._row(f"{gap:.3e}", str(violated))
        self.check()

    @contextmanager
    def quietly(self) -> Iterator[None]:
        """For a sub-problem: its steps count toward the limits, but are in neither the history nor the log."""
        self._is_quiet = True
        stage = self.stage
        try:
            yield
        finally:
            self._is_quiet, self.stage = False, stage

    def say(self, line: str) -> None:
        if self._log:
            self._log(line)

    def supervise(self, work: Callable[[], T], blas_threads: int = 1) -> T:
        """Run the work in a thread of its own, and raise `Stop` soon after a limit or Ctrl-C.

        The caller's thread stays free to notice both, even in the middle of a factorisation. HiGHS keeps
        its scheduler per thread, so this also keeps us clear of the user's own use of it.
        """
        results: list[T] = []
        errors: list[BaseException] = []
        done = threading.Event()

        def run() -> None:
            METER.set(self.meter)
            try:
                with np.errstate(all="ignore"):  # a method that diverges is caught by the checks
                    results.append(with_blas_threads(blas_threads, work))
            except BaseException as error:
                errors.append(error)
            done.set()

        try:
            threading.Thread(target=run, name="recr").start()
            while self.remaining > 0 and not done.wait(min(0.1, self.remaining)):
                if self._log and self.elapsed > max(self._spoke, 0) + HEARTBEAT:
                    self._row("", "")
        except KeyboardInterrupt:
            self._interrupted = True
        except BaseException:
            self._interrupted = True
            raise
        if not done.wait(GRACE):
            self.check()
        if errors and isinstance(errors[0], KeyboardInterrupt):
            raise Stop(Status.INTERRUPTED)
        if errors:
            raise errors.pop()
        return results[0]

    def close(self) -> None:
        """Silence the log: a step that was left running must not write to it."""
        self._log = None

    def _row(self, gap: str, violated: str) -> None:
        layout = "{:>6}  {:<16} {:>10} {:>9} {:>9} {:>8}" + (" {:>15} {:>15} {:>9}" if self.sense else "")
        if not self._lines:
            names = "step", "method", self.measure, "violated", "nodes", "seconds", "incumbent", "bound", "gap"
            self.say(layout.format(*names))
        self._lines, self._spoke = self._lines + 1, self.elapsed
        spread = (self.incumbent - self.bound) / max(abs(self.incumbent), 1e-10)
        incumbent, bound = self.sense * self.incumbent + 0.0, self.sense * self.bound + 0.0
        progress = f"{incumbent:.8g}", f"{bound:.8g}", f"{spread:.2%}" if spread < 100 else "-"
        counts = len(self.history), self.stage, gap, violated, self.nodes
        self.say(layout.format(*counts, f"{self._spoke:.2f}", *progress))
