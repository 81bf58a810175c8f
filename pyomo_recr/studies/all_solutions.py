"""Every solution of a model, one for each piece of its solution set."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import islice
from math import inf
from numbers import Integral
from time import perf_counter
from typing import Any

import numpy as np
import scipy.sparse as sp
from pyomo.common.collections import ComponentMap

from pyomo_recr.driver.solve import solve
from pyomo_recr.driver.task import prepare
from pyomo_recr.errors import OptionError
from pyomo_recr.linalg.blas_threads import with_blas_threads
from pyomo_recr.linalg.semidefinite import is_semidefinite
from pyomo_recr.monitor import Monitor, Stop
from pyomo_recr.options import Options
from pyomo_recr.plugin.compiled_model import refuse_objective
from pyomo_recr.plugin.reading.expression_table import OutOfTime
from pyomo_recr.plugin.reading.reader import Reader
from pyomo_recr.problem import Problem, Vector
from pyomo_recr.reductions.alignment import align
from pyomo_recr.reductions.presolve import presolve
from pyomo_recr.result import Status
from pyomo_recr.search.enumeration import Enumeration, Found
from pyomo_recr.subsolvers.choose import tried


class Pieces:
    """Yields (point, isolated). Afterwards, `complete` says whether that was all, and `status` why it ended.

    The time limit counts the time spent searching, not the time between two requests.
    """

    def __init__(self, problem: Problem, options: Options, limit: int | None = None) -> None:
        self.problem, self.options, self.limit = problem, tried(options), limit
        self.complete, self.status = False, Status.FEASIBLE

    def __iter__(self) -> Found:
        return islice(self._all(), self.limit)

    def _all(self) -> Found:
        monitor = Monitor(self.options.time_limit)
        first = solve(self.problem, self.options)
        if first.point is None:
            self.complete, self.status = first.status is Status.INFEASIBLE, first.status
            return
        monitor.nodes = first.nodes
        found = self._search(monitor, first.point)
        try:
            while piece := monitor.supervise(lambda: with_blas_threads(self.options.threads, next, found, None)):
                paused = perf_counter()
                yield piece
                monitor.deadline += perf_counter() - paused
        except Stop as stop:
            self.status = stop.status

    def _search(self, monitor: Monitor, known: Vector) -> Found:
        """If the known solution is one only within the tolerance, there may be no piece. The rows then give way to
        it, and the list of what that allows cannot be called complete.
        """
        listed = False
        for problem in self.problem, _giving_way(self.problem, known):
            task = prepare(problem, self.options, monitor)
            enumeration, scaling = Enumeration(task.new_relaxation(), task.new_incumbent()), task.forms.scaling
            for point, isolated in enumeration.run(scaling.forward(known), _is_monotone(problem)):
                if self.problem.residual(point := scaling.invert(point)) <= self.options.tolerance:
                    listed = True
                    yield point, isolated if problem is self.problem else None
            if listed:
                break
        else:
            yield known, None
        self.complete = listed and problem is self.problem and enumeration.sure
        self.status = Status.SOLVED if self.complete else Status.NUMERICAL_FAILURE


def _giving_way(problem: Problem, v: Vector) -> Problem:
    """The problem with the bounds that the point misses moved to it. An equation stays one."""
    items, equal = problem.items(v), problem.lower == problem.upper
    lower = np.where(equal, items, np.minimum(problem.lower, items))
    upper = np.where(equal, items, np.maximum(problem.upper, items))
    return replace(problem, lower=lower, upper=upper)


def _is_monotone(problem: Problem) -> bool:
    """Whether the problem is a square system with K + K' semidefinite, for either sign of its equations."""
    if len(problem.integers):
        return False
    system = align(presolve(problem, *problem.relaxation).problem).system
    if not system.is_square:
        return False
    signs = (np.append(np.ones(system.pairs), np.full(system.equations, sign)) for sign in (1, -1))
    versions = (sp.diags_array(sign) @ system.K[: system.size] for sign in signs)
    return any(is_semidefinite(sp.csr_array(K + K.T)) for K in versions)


class Solution(ComponentMap):
    """Maps variables to values. It is `isolated` unless other solutions lie arbitrarily close; None if not sure."""

    __slots__ = ("isolated",)
    isolated: bool | None


class Solutions(Iterator[Solution]):
    """It searches only as far as it is read. Afterwards, `complete` says if that was all, and `status` why it ended."""

    def __init__(self, model: Any, options: Options, limit: int | None) -> None:
        began, seconds = perf_counter(), options.time_limit
        self._found = 0
        self._pieces: Pieces | None = None
        self._points: Iterator[Any] = iter(())
        try:
            self._reading = Reader().read(model, inf if seconds is None else began + seconds)
        except OutOfTime:
            return
        refuse_objective(self._reading, "Deactivate it to list the solutions, or solve the model for the best one.")
        if seconds is not None:
            options = replace(options, time_limit=max(0.0, seconds - (perf_counter() - began)))
        self._pieces = Pieces(self._reading.problem, options, limit)
        self._points = iter(self._pieces)

    @property
    def complete(self) -> bool:
        return self._pieces is not None and self._pieces.complete

    @property
    def status(self) -> Status:
        return Status.TIME_LIMIT if self._pieces is None else self._pieces.status

    def __next__(self) -> Solution:
        point, isolated = next(self._points)
        solution = Solution(self._reading.values(point).items())
        solution.isolated = isolated
        self._found += 1
        return solution

    def __repr__(self) -> str:
        return f"<Solutions: {self._found} found, {'complete' if self.complete else 'there may be more'}>"


def all_solutions(
    model: Any, *, limit: int | None = None, time_limit: float | None = None, options: Mapping[str, Any] | None = None
) -> Solutions:
    """The distinct solutions of the model as it stands now, at most `limit` of them. The model is not changed."""
    if limit is not None and (not isinstance(limit, Integral) or isinstance(limit, bool) or limit < 0):
        raise OptionError(f"The limit must be a whole number, 0 or more, not {limit!r}.")
    timed = {} if time_limit is None else {"time_limit": time_limit}
    return Solutions(model, Options.read({**(options or {}), **timed}), limit)
