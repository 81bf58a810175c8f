"""One problem while it is being solved: what every stage and search may read, and the incumbent that they share."""

import math
from collections.abc import Callable, Generator
from dataclasses import dataclass, field
from functools import cached_property, partial, wraps
from typing import Any, TypeVar

import scipy.sparse as sp

from pyomo_recr.linalg.factor import LastFactor
from pyomo_recr.linalg.work import CALL, charge, lp_work, pivot_work, qp_work
from pyomo_recr.monitor import Monitor
from pyomo_recr.options import Options
from pyomo_recr.problem import Problem, Vector
from pyomo_recr.reductions.forms import Forms
from pyomo_recr.reductions.pair_sum.rewriting import Rewriting, rewrite
from pyomo_recr.reductions.pair_sum.sketch import LinearSolver
from pyomo_recr.reductions.scaling import Scaling
from pyomo_recr.search.incumbent import Incumbent
from pyomo_recr.search.lp.solver import ConvexSolver
from pyomo_recr.search.lp.sub_solvers import Solvers
from pyomo_recr.search.relaxations.minimand import Minimand, as_written, of_nonconvex
from pyomo_recr.search.responses import Responses
from pyomo_recr.subsolvers.choose import lo_factory, qo_factory
from pyomo_recr.subsolvers.guarded import Guarded
from pyomo_recr.subsolvers.highs import with_pivots
from pyomo_recr.subsolvers.protocol import State

T = TypeVar("T")

DIVE = 30  # nodes, within which an easy search ends
UNSURE = 8  # times its estimate: what an LP from no basis may well take
STEPS = 10  # pivots or interior-point iterations, at a usual node


@dataclass(frozen=True, eq=False)
class Memory:
    """What one solve leaves for the next. `values` are those that the variables came with, or NaN."""

    point: Vector | None = None
    scaling: Scaling | None = None
    solvers: Solvers | None = None
    factor: LastFactor = field(default_factory=LastFactor)
    values: Vector | None = None
    chord: Any = None  # of a nonlinear solve


class Task:
    """Points are those of the scaled `problem`. Each part of the `last` solve is used only where it is still valid."""

    def __init__(
        self,
        original: Problem,
        options: Options,
        monitor: Monitor,
        start: Vector | None = None,
        last: Memory | None = None,
    ) -> None:
        last = last or Memory()
        charge(100 * CALL + original.matrix.nnz / 2)  # with the forms that most solves ask for
        self.options, self.monitor, self.factor = options, monitor, last.factor
        self.forms = forms = Forms(original, options.tolerance, last.scaling)
        self.problem, self.incumbent = forms.problem, Incumbent(forms.scaling, options, forms.curvature)
        lo, qo = lo_factory(options.lo_solver), qo_factory(options.qo_solver)
        solvers = Solvers(self.problem.matrix, forms.curvature, lo, qo)
        self.solvers = last.solvers if last.solvers and last.solvers.can_stand_for(solvers) else solvers
        self.start, self.values = (None if v is None else forms.scaling.forward(v) for v in (start, last.values))
        self.root_work = lp_work(self.problem.matrix)
        node_work = lp_work(self.problem.matrix, STEPS)
        node_work += qp_work(self.problem.matrix, forms.hessian, STEPS) if forms.hessian is not None else 0.0
        self.dive_work = self.root_work + DIVE * node_work  # the unit of the budgets
        self.wait_for_lp = self.dive_work / 2 + UNSURE * self.root_work  # what the methods that can be paused get first
        self.responses: Responses | None = None  # of integer followers
        self.least_violation = math.inf
        self._nearest: Callable[[], Vector | None] = lambda: None
        self.worked_out: dict[object, Any] = {}  # by `once`

    def note_try(self, violation: float, point: Callable[[], Vector | None]) -> None:
        """The point with the least sum of violations stands in for a solution. It is worked out only if asked for."""
        if violation < self.least_violation:
            self.least_violation, self._nearest = violation, point

    def best_try(self) -> Vector | None:
        """In the units of the original problem."""
        return None if (point := self._nearest()) is None else self.forms.scaling.invert(point)

    @cached_property
    def lp(self) -> ConvexSolver:
        return ConvexSolver(self.problem, self.forms.widening, self.solvers, self.monitor)

    @cached_property
    def rewriting(self) -> Rewriting | None:
        if not self.forms.is_nonconvex:
            return None
        allowance = math.inf if len(self.problem.pairs) else self.dive_work  # equations alone seldom help
        try:
            found = rewrite(
                self.forms.factors,
                self.forms.leaders,
                self.forms.ranges,
                partial(self.minimiser, allowance=allowance),
                self.monitor,
            )
        except TooCostly:
            found = None
        self.monitor.say(str(found or "The objective is nonconvex, and no sum of the pairs makes it less so."))
        return found

    @cached_property
    def minimand(self) -> Minimand:
        if self.forms.is_nonconvex:
            return of_nonconvex(self.problem, self.forms.ranges, self.rewriting)
        return as_written(self.problem, self.forms.curvature)

    @cached_property
    def minimand_lp(self) -> ConvexSolver:
        """With sub-solvers that hold the minimand's curvature."""
        curvature = self.minimand.curvature
        return self.lp if curvature is self.forms.curvature else self.lp.with_curvature(curvature)

    def minimiser(
        self, matrix: sp.csr_array, cost: Vector, lower: Vector, upper: Vector, allowance: float = math.inf
    ) -> Vector | None:
        """Of an LP on another matrix."""
        if (estimate := lp_work(matrix)) > allowance:
            raise TooCostly(estimate)
        pivots = None if allowance == math.inf else math.ceil(2 * allowance / pivot_work(matrix))
        answer = Guarded(with_pivots(self.solvers.lo, pivots), matrix).solve(cost, lower, upper, self.monitor)
        if answer.state is State.UNKNOWN and answer.pivots == pivots:
            raise TooCostly(4 * allowance)
        return answer.point

    def when_affordable(self, job: Callable[[LinearSolver], T]) -> Generator[float, None, T]:
        """The job's value. Each time that one of its LPs needs more work, it yields that, and then starts again."""
        allowance = self.dive_work
        while True:
            try:
                return job(partial(self.minimiser, allowance=allowance))
            except TooCostly as refusal:
                yield (allowance := refusal.args[0])


class TooCostly(Exception):
    """Its argument is the work to allow next."""


def once(function: Callable[[Task], T]) -> Callable[[Task], T]:
    """For a costly function of a task that several stages ask for."""

    @wraps(function)
    def cached(task: Task) -> T:
        if function not in task.worked_out:
            task.worked_out[function] = function(task)
        return task.worked_out[function]

    return cached
