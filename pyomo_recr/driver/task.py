"""What a stage may read, and what one solve leaves for the next."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import wraps
from typing import Any, TypeVar

from pyomo_recr.driver.best_try import BestTry
from pyomo_recr.driver.problem_forms import Forms
from pyomo_recr.linalg.factor import LastFactor
from pyomo_recr.monitor import Monitor
from pyomo_recr.options import Options
from pyomo_recr.problem import Problem, Vector
from pyomo_recr.reductions.scaling import Scaling
from pyomo_recr.search.incumbent import Incumbent
from pyomo_recr.search.nodes.ask_sub_solvers import Solvers
from pyomo_recr.search.nodes.node_solver import Relaxation
from pyomo_recr.subsolvers.choose import lo_factory, qo_factory

T = TypeVar("T")


@dataclass(frozen=True, eq=False)
class Memory:
    """Each part is used only where it is still valid. `values` are those that the variables came with, or NaN."""

    point: Vector | None = None
    scaling: Scaling | None = None
    solvers: Solvers | None = None
    factor: LastFactor = field(default_factory=LastFactor)
    values: Vector | None = None


@dataclass(frozen=True, eq=False)
class Task:
    """Points are those of the scaled problem. `best` gives the best one that any stage has found so far."""

    forms: Forms
    options: Options
    monitor: Monitor
    solvers: Solvers
    factor: LastFactor
    start: Vector | None
    given: Vector | None = None  # the variables' own values, which say where a leader stands
    best: Callable[[], Vector | None] = lambda: None
    worked_out: dict[object, Any] = field(default_factory=dict)  # by `once`
    tries: BestTry = field(default_factory=BestTry)

    def best_try(self) -> Vector | None:
        """In the units of the original problem."""
        point = self.tries.point()
        return None if point is None else self.forms.scaling.invert(point)

    def new_relaxation(self) -> Relaxation:
        return Relaxation(self.forms.problem, self.forms.widening, self.solvers, self.monitor)

    def new_incumbent(self) -> Incumbent:
        return Incumbent(self.forms.scaling, self.options, self.forms.curvature)


def once(function: Callable[[Task], T]) -> Callable[[Task], T]:
    """For a costly function of a task that several stages ask for."""

    @wraps(function)
    def cached(task: Task) -> T:
        if function not in task.worked_out:
            task.worked_out[function] = function(task)
        return task.worked_out[function]

    return cached


def prepare(
    problem: Problem, options: Options, monitor: Monitor, start: Vector | None = None, last: Memory | None = None
) -> Task:
    last = last or Memory()
    forms = Forms(problem, options.tolerance, last.scaling)
    lo, qo = lo_factory(options.lo_solver), qo_factory(options.qo_solver)
    solvers = Solvers(forms.problem.matrix, forms.curvature, lo, qo)
    if last.solvers is not None and last.solvers.can_stand_for(solvers):
        solvers = last.solvers
    start, given = (None if v is None else forms.scaling.forward(v) for v in (start, last.values))
    return Task(forms, options, monitor, solvers, last.factor, start, given)
