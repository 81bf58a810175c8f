"""The schedule, as one table: which stages run, from when, and with what share of the work."""

from dataclasses import replace
from functools import partial

from pyomo_recr.driver.scheduler import Scheduler, Stage
from pyomo_recr.driver.stages import (
    active_set,
    blocks,
    douglas_rachford,
    few_leaders,
    followers,
    interior_point,
    kkt,
    leader,
    lemke,
    pair_sum,
    paper,
    projected_jacobi,
    root,
    search,
)
from pyomo_recr.search.kernel.bridge import is_small, suits_kernel
from pyomo_recr.search.task import Task

SOON = 2 * paper.SMALL  # the paper's method goes before the interior point if its LP takes less
WITH_OBJECTIVE = 0.25  # of its share, for a stage that only looks for a first point
BESIDE_KERNEL = 0.12  # of its share, for a stage that competes with nodes a hundred times as fast


def always(task: Task) -> bool:
    return True


def is_square(task: Task) -> bool:
    return task.forms.regular.system.is_square


def has_leaders(task: Task) -> bool:
    return task.problem.objective is not None and len(task.problem.pairs) > 0


def scheduler_for(task: Task) -> Scheduler:
    return Scheduler(task, plan(task))


given_leader, vary_leader, by_blocks = (partial(f, scheduler_for) for f in (leader.given, leader.vary, blocks.solve))
by_conditions = partial(kkt.solve, scheduler_for)

# fmt: off
AUTO = [
    #     results.stage       what runs                   when, given the task t   start  share
    Stage("warm start",       active_set.from_start,      lambda t: t.start is not None),
    Stage("propagation",      root.propagate,             always,                             optimises=True),
    Stage("given leader",     given_leader,               leader.starts_as_given,             optimises=True),
    Stage("active set",       active_set.from_zero,       always),
    Stage("farkas",           root.on_few_rows,           lambda t: t.forms.root.forced),
    Stage("smoothing",        projected_jacobi.smooth,    projected_jacobi.fits),
    Stage("h-recr",           paper.hybrid,               always,                   0,    0.5),
    Stage("interior point",   interior_point.follow_path, interior_point.fits,      SOON),
    Stage("all tight",        active_set.all_tight,       is_square,                SOON),
    Stage("relaxation",       root.on_all_rows,           root.is_light,            SOON),
    Stage("blocks",           by_blocks,                  lambda t: t.forms.blocks, SOON,      optimises=True),
    Stage("more active set",  active_set.until_it_cycles, is_square,                SOON, 8),
    Stage("lemke",            lemke.pivot,                lemke.sees_all,           SOON, 8),
    Stage("douglas-rachford", douglas_rachford.split,     douglas_rachford.fits,    SOON, 1),
    Stage("lemke",            lemke.pivot,                lemke.is_blind,           SOON, 0.3),
    Stage("leader",           vary_leader,                has_leaders,              SOON, 0.2, optimises=True),
    Stage("search",           search.search,              always,                   SOON, 1,   True, shrinks=False),
    Stage("kkt",              by_conditions,              kkt.fits,                 SOON, 1,   optimises=True),
    Stage("few leaders",      few_leaders.search,         has_leaders,              SOON, 1,   optimises=True),
    Stage("pair sum",         pair_sum.refute,            always,                   SOON, pair_sum.SHARE),
]
# fmt: on


def plan(task: Task) -> list[Stage]:
    if task.forms.scaling.original.followers:
        return [Stage("search", followers.search, always, optimises=True)]
    if task.options.method != "auto":
        complete = [stage for stage in AUTO if stage.name in ("propagation", "search")]
        return [Stage("paper", paper.as_chosen, always), *complete]
    if task.problem.objective is None:
        return AUTO
    # The others wait for the search's first dive. A nonconvex node can take seconds, so there the quickest lead.
    leading = ("warm start", "active set", "h-recr") if task.forms.is_nonconvex else ()
    has_fast_nodes = task.forms.hessian is None and suits_kernel(task) and is_small(task)

    def adjusted(stage: Stage) -> Stage:
        if not stage.optimises and stage.name not in leading:
            return replace(stage, start=SOON + task.dive_work, share=WITH_OBJECTIVE * stage.share)
        return replace(stage, share=BESIDE_KERNEL * stage.share) if has_fast_nodes and stage.shrinks else stage

    return list(map(adjusted, AUTO))
