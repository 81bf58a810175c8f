"""What the sum of the pairs and the root's relaxation give the searches of one task. Each is worked out once."""

import math
from dataclasses import replace
from functools import partial

import scipy.sparse as sp

from pyomo_recr.driver.new_search import new_goal
from pyomo_recr.driver.task import Task, once
from pyomo_recr.problem import Vector
from pyomo_recr.reductions.pair_sum.gap_cuts import gap_cuts
from pyomo_recr.reductions.pair_sum.identity import Quadratics
from pyomo_recr.reductions.pair_sum.rewriting import Rewriting, rewrite
from pyomo_recr.search.lifting.cut_rounds import cut_rounds
from pyomo_recr.search.lifting.cuts import Cuts
from pyomo_recr.search.lifting.lifted_relaxation import Lifted
from pyomo_recr.search.lifting.minimand import Minimand
from pyomo_recr.subsolvers.guarded import Guarded

LONG_SEARCH = 60  # nodes: a search that ends within these would not repay the work of cuts and heuristics
GAIN = 0.1  # of the root's gap: cuts that close less of it only slow the nodes


@once
def rewriting(task: Task) -> Rewriting | None:
    if not task.forms.is_nonconvex:
        return None
    found = rewrite(task.forms.factors, task.forms.leaders, partial(minimiser, task), task.monitor)
    task.monitor.say(str(found or "The objective is nonconvex, and no sum of the pairs makes it less so."))
    return found


@once
def minimand(task: Task) -> Minimand | None:
    return task.forms.minimand(rewriting(task))


@once
def duality_gaps(task: Task) -> Quadratics | None:
    return gap_cuts(task.forms.factors, task.forms.leaders, partial(minimiser, task), task.monitor)


@once
def useful_cuts(task: Task) -> Cuts | None:
    """Each kind is kept if it raises the root's bound. So are the duality gaps that bind once integers are fixed."""
    problem, aim, root = task.forms.problem, minimand(task), (task.forms.root.lower, task.forms.root.upper)
    assert aim is not None

    def root_value(cuts: Cuts | None) -> float:
        return new_goal(task, aim, cuts).estimate(*root).value

    def gains(before: float, after: float) -> bool:
        best = task.best()
        gap = abs(before) if best is None else aim.value(problem, problem.items(best)) - before
        return after > before and (before == -math.inf or after - before > GAIN * gap)

    cuts, value = Cuts(duality_gaps(task)), root_value(None)
    if cuts.gaps and gains(value, raised := root_value(cuts)):
        value = raised
    elif cuts.gaps:
        cuts = Cuts(cuts.gaps.with_factor_in(problem.integers, problem.n) or None)
    if aim.curvature is None and math.isfinite(value):
        rows = cut_rounds(partial(Lifted, task.new_relaxation(), aim), cuts, aim.convex.linear, *root)
        cuts = replace(cuts, rows=rows) if rows and gains(value, root_value(replace(cuts, rows=rows))) else cuts
    return cuts or None


def minimiser(task: Task, matrix: sp.csr_array, cost: Vector, lower: Vector, upper: Vector) -> Vector | None:
    return Guarded(task.solvers.lo, matrix).solve(cost, lower, upper, task.monitor).point
