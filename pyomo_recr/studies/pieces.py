"""A point of each piece of a problem's solution set."""

from collections.abc import Iterator
from dataclasses import replace
from time import perf_counter

import numpy as np
import scipy.sparse as sp

from pyomo_recr.driver.solve import solve
from pyomo_recr.feasibility import checked
from pyomo_recr.linalg.semidefinite import is_semidefinite
from pyomo_recr.monitor import Log, Monitor, Stop
from pyomo_recr.options import Options
from pyomo_recr.problem import Problem, Vector
from pyomo_recr.reductions.alignment import align
from pyomo_recr.reductions.hidden_choices import HiddenChoices
from pyomo_recr.reductions.presolve import presolve
from pyomo_recr.result import Status
from pyomo_recr.search.listing.distinct_pieces import DistinctPieces
from pyomo_recr.search.listing.enumeration import ListPieces
from pyomo_recr.search.task import Task
from pyomo_recr.subsolvers.choose import tried

Found = Iterator[tuple[Vector, bool | None]]


class Pieces:
    """Yields (point, isolated). Afterwards, `complete` says whether that was all, and `status` why it ended.

    The time limit counts the time spent searching, not the time between two requests.
    """

    def __init__(
        self, problem: Problem, options: Options, choices: HiddenChoices | None = None, log: Log = None
    ) -> None:
        self.problem, self.options, self._choices, self._log = problem, tried(options), choices, log
        self.complete, self.status = False, Status.FEASIBLE

    def __iter__(self) -> Found:
        monitor = Monitor(self.options.time_limit, self._log)
        first = solve(self.problem, self.options, log=self._log)
        if first.point is None:
            self.complete, self.status = first.status is Status.INFEASIBLE, first.status
            return
        monitor.nodes = first.nodes
        found = self._search(monitor, first.point)
        try:
            while piece := monitor.supervise(lambda: next(found, None), self.options.threads):
                paused = perf_counter()
                yield piece
                monitor.deadline += perf_counter() - paused
        except Stop as stop:
            self.status = stop.status

    def _search(self, monitor: Monitor, known: Vector) -> Found:
        """If the known solution is one only within the tolerance, there may be no piece. The rows then give way to
        it, and the list of what that allows cannot be called complete.
        """
        listed, choices = False, self._choices
        for problem in self.problem, _giving_way(self.problem, known):
            task = Task(problem, self.options, monitor)
            hidden, scaling = None if choices is None else choices.hidden, task.forms.scaling
            enumeration = ListPieces(task, _is_monotone(problem), hidden)
            pieces = enumeration.run(scaling.forward(known))
            if choices is not None:
                pieces = DistinctPieces(choices, enumeration.extent, scaling, self.options.tolerance).among(pieces)
            for point, isolated, *_ in pieces:
                if (solution := checked(self.problem, scaling.invert(point), self.options.tolerance)) is not None:
                    listed = True
                    yield solution, isolated if problem is self.problem else None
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
