"""What a stage may read, and what one solve leaves for the next."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

import scipy.sparse as sp

from pyomo_recr.driver.problem_forms import Forms
from pyomo_recr.linalg.factor import LastFactor
from pyomo_recr.monitor import Monitor
from pyomo_recr.options import Options
from pyomo_recr.problem import Problem, Vector
from pyomo_recr.reductions.pair_sum.gap_cuts import gap_cuts
from pyomo_recr.reductions.pair_sum.identity import Quadratics
from pyomo_recr.reductions.pair_sum.rewriting import Rewriting, rewrite
from pyomo_recr.reductions.scaling import Scaling
from pyomo_recr.search.incumbent import Incumbent
from pyomo_recr.search.nodes.ask_sub_solvers import Solvers
from pyomo_recr.search.nodes.node_solver import Relaxation
from pyomo_recr.subsolvers.choose import lo_factory, qo_factory
from pyomo_recr.subsolvers.guarded import Guarded
from pyomo_recr.subsolvers.protocol import Factory


@dataclass(frozen=True, eq=False)
class Memory:
    """Each part is used only where it is still valid."""

    point: Vector | None = None
    scaling: Scaling | None = None
    solvers: Solvers | None = None
    factor: LastFactor = field(default_factory=LastFactor)


class PairSums:
    """The rewriting and the cuts. Like the forms they are worked out when first asked for, but by a sub-solver."""

    def __init__(self, forms: Forms, lo: Factory, monitor: Monitor) -> None:
        self._forms, self._lo, self._monitor = forms, lo, monitor

    @cached_property
    def rewriting(self) -> Rewriting | None:
        if not self._forms.is_nonconvex:
            return None
        rewriting = rewrite(self._forms.factors, self._forms.leaders, self._minimiser, self._monitor)
        self._monitor.say(str(rewriting or "The objective is nonconvex, and no sum of the pairs makes it less so."))
        return rewriting

    @cached_property
    def cuts(self) -> Quadratics | None:
        return gap_cuts(self._forms.factors, self._forms.leaders, self._minimiser, self._monitor)

    def _minimiser(self, matrix: sp.csr_array, cost: Vector, lower: Vector, upper: Vector) -> Vector | None:
        return Guarded(self._lo, matrix).solve(cost, lower, upper, self._monitor).point


@dataclass(frozen=True, eq=False)
class Task:
    """Points are those of the scaled problem. `best` gives the best one that any stage has found so far."""

    forms: Forms
    sums: PairSums
    options: Options
    monitor: Monitor
    solvers: Solvers
    factor: LastFactor
    start: Vector | None
    best: Callable[[], Vector | None] = lambda: None

    def new_relaxation(self) -> Relaxation:
        return Relaxation(self.forms.problem, self.forms.widening, self.solvers, self.monitor)

    def new_incumbent(self) -> Incumbent:
        return Incumbent(self.forms.scaling, self.options, self.forms.curvature)


def prepare(
    problem: Problem, options: Options, monitor: Monitor, start: Vector | None = None, last: Memory | None = None
) -> Task:
    last = last or Memory()
    forms = Forms(problem, options.tolerance, last.scaling)
    lo, qo = lo_factory(options.lo_solver), qo_factory(options.qo_solver)
    solvers = Solvers(forms.problem.matrix, forms.curvature, lo, qo)
    if last.solvers is not None and last.solvers.can_stand_for(solvers):
        solvers = last.solvers
    start = None if start is None else forms.scaling.forward(start)
    return Task(forms, PairSums(forms, lo, monitor), options, monitor, solvers, last.factor, start)
