"""The paper's methods, with the crossover after every step."""

from dataclasses import replace

from pyomo_recr.driver.findings import Steps
from pyomo_recr.errors import OptionError
from pyomo_recr.methods.paper import h_recr, p_recr, pd_recr, reqr
from pyomo_recr.reductions.alignment import align
from pyomo_recr.reductions.standard_form import slcc
from pyomo_recr.search.crossover import with_crossover
from pyomo_recr.search.task import Task

SMALL = 3500.0  # ticks
METHODS = {"h-recr": h_recr.h_recr, "p-recr": p_recr.p_recr, "pd-recr": pd_recr.pd_recr, "reqr": reqr.reqr}


def hybrid(task: Task) -> Steps:
    """Only a small LP is tried early, as a large one can take far longer than its estimate, and cannot be paused."""
    yield task.root_work if task.root_work < SMALL or task.forms.is_nonconvex else task.wait_for_lp
    form, shifted = task.forms.regular, slcc(task.forms.regular.system)
    steps = h_recr.h_recr(shifted.slcc, task.options, task.solvers.lo, task.solvers.qo, task.monitor)
    for number, (method, t) in enumerate(steps):
        yield from with_crossover(task, form, shifted.invert(t), method)
        yield None if number else task.dive_work / 4  # only step 0 goes before the other stages


def as_chosen(task: Task) -> Steps:
    """The user's method on the problem as written, neither scaled nor presolved, so that its steps are the paper's."""
    options, scaling, form = task.options, task.forms.scaling, task.forms.plain
    alignment = align(scaling.original)
    shifted, system = slcc(alignment.system), alignment.system
    if options.method == "pd-recr" and not shifted.slcc.is_lcp:
        raise OptionError(
            "Method 'pd-recr' solves LCPs only: each variable in one pair, and no other constraint or bound. "
            "Use 'auto', 'h-recr', 'p-recr' or 'reqr'."
        )
    start = None if task.start is None else shifted.forward(alignment.forward(scaling.invert(task.start)))
    steps = METHODS[options.method](shifted.slcc, options, task.solvers.lo, task.solvers.qo, task.monitor, start)
    for method, t in steps:
        y = shifted.invert(t)
        v = scaling.forward(alignment.invert(y))
        scaled = form.forward(v)
        task.note_try(form.system.errors(scaled, form.system.values(scaled)).sum(), v.copy)
        task.monitor.record(method, *system.progress(y, system.values(y)))
        yield from (replace(found, stage=method) for found in with_crossover(task, form, scaled))
        yield None
