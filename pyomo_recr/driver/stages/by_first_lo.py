"""One linear problem before any branching. It may show a contradiction, or land near a solution."""

import numpy as np

from pyomo_recr.driver.candidates import exact_or_finished, finish
from pyomo_recr.driver.findings import Steps
from pyomo_recr.driver.stages.by_propagation import refute_root
from pyomo_recr.driver.task import Task
from pyomo_recr.lcp_forms import System
from pyomo_recr.methods.paper.steps import first_cost, minimiser
from pyomo_recr.reductions.standard_form import slcc
from pyomo_recr.search.nodes.rays import refutation, sparse_rays
from pyomo_recr.subsolvers.guarded import Guarded
from pyomo_recr.subsolvers.highs import with_pivots

PIVOT_WORK = 10**8  # pivots times entries, up to which simplex is worth an early try
SPARE_PIVOTS = 200  # let a small problem be solved whatever its structure
NEARLY_SOLVED = 1 / 20  # the share of violated pairs below which a vertex is worth more guesses
GUESSES, NOISE = 5, 0.2  # the noise, as a share of the median aim, flips only pairs that the vertex leaves open


def on_few_rows(task: Task) -> Steps:
    """Where propagation has fixed pairs and the active set has failed, a few rows often contradict each other."""
    forms, root = task.forms, task.forms.root
    for y in sparse_rays(forms.problem, root.lower, root.upper, task.solvers.lo, task.monitor):
        yield from refute_root(forms, refutation(forms.problem, y, root.lower, root.upper, forms.widening))


def on_all_rows(task: Task) -> Steps:
    """Whether the linear conditions alone contradict each other. The search would find out, but later."""
    forms, root = task.forms, task.forms.root
    found = task.new_relaxation().solve(np.zeros(forms.problem.n), root.lower, root.upper)
    return refute_root(forms, found.leaf, "relaxation")


def step_zero(task: Task) -> Steps:
    """The paper's step 0, with a limit on its pivots, and then the finish from a few guesses at the tight sides."""
    form, system = task.forms.tightened, task.forms.tightened.system
    shifted, rng = slcc(system), np.random.default_rng(task.options.seed)
    solver = Guarded(with_pivots(task.solvers.lo, _pivots(system)), shifted.slcc.matrix)
    if (t := minimiser(solver, first_cost(shifted.slcc), *shifted.slcc.bounds, task.monitor)) is not None:
        y = shifted.invert(t)
        yield from exact_or_finished(task, form, y, "p-recr")
        F = system.values(y)
        aim, violated = (y[: system.pairs] - F[: system.pairs]), system.progress(y, F)[1]
        for _ in range(GUESSES if violated < NEARLY_SOLVED * system.pairs else 0):
            yield from finish(task, form, y, aim + rng.normal(0, NOISE * np.median(np.abs(aim)), len(aim)))
            yield None
    yield None


def is_cheap(system: System) -> bool:
    """With pivots for less than a quarter of the rows, simplex has no chance."""
    return _pivots(system) >= system.K.shape[0] / 4 and not system.is_heavy


def _pivots(system: System) -> int:
    """Where step 0 solves a problem, about half the pairs leave their bound, each with one pivot."""
    return min(system.K.shape[0] // 2 + SPARE_PIVOTS, PIVOT_WORK // (system.K.nnz + 1))
