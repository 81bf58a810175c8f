"""The policy of a solve: which stage has a turn, when, and for how many steps. Cheap and likely ones come first."""

from pyomo_recr.driver.findings import Steps
from pyomo_recr.driver.rounds import Turn, always
from pyomo_recr.driver.stages import (
    by_active_set,
    by_first_lo,
    by_lemke,
    by_neighbourhoods,
    by_pair_sum,
    by_paper,
    by_smoothing,
)
from pyomo_recr.driver.stages.by_blocks import divide
from pyomo_recr.driver.stages.by_douglas_rachford import split
from pyomo_recr.driver.stages.by_few_leaders import steer
from pyomo_recr.driver.stages.by_guessed_bounds import guess
from pyomo_recr.driver.stages.by_interior_point import follow_path
from pyomo_recr.driver.stages.by_leader import as_given, lead, starts_as_given
from pyomo_recr.driver.stages.by_propagation import propagate
from pyomo_recr.driver.stages.by_search import search
from pyomo_recr.driver.task import Task

# A turn with no budget runs to its end. A budget is the steps in the first round, and doubles in each later one.
NEWTON_STEPS = 300  # a free boundary may move by only one grid point a step, and a step is one factorisation
STRIDES = 20  # of 100 pivots or 10 projections: a stride is cheap, and a path or a splitting needs many
SUB_PROBLEMS = 4  # the paper's method mostly ends within a few, and each is a whole LO or QO
NODES = 30  # one short dive, so that the search does not hold up the methods on an easy problem


def has_objective(task: Task) -> bool:
    """The heuristics for one vary the pairs' cases."""
    return task.forms.problem.objective is not None and len(task.forms.problem.pairs) > 0


def has_integer_objective(task: Task) -> bool:
    return has_objective(task) and len(task.forms.problem.integers) > 0


def given(task: Task) -> Steps:
    return as_given(task, plan)


# fmt: off
AUTO = [
    #    results.stage       what runs                  when, given the task t                           budget
    Turn("warm start",       by_active_set.from_start,  lambda t: t.start is not None),
    Turn("propagation",      propagate,                 always,                                  optimises=True),
    Turn("given leader",     given,                     starts_as_given,                         optimises=True),
    Turn("active set",       by_active_set.from_zero,   always),
    Turn("farkas",           by_first_lo.on_few_rows,   lambda t: t.forms.root.forced),
    Turn("smoothing",        by_smoothing.smooth,       by_smoothing.fits),
    Turn("first lo",         by_first_lo.step_zero,     lambda t: by_first_lo.is_cheap(t.forms.tightened.system)),
    Turn("interior point",   follow_path,               lambda t: t.forms.tightened.system.suits_newton),
    Turn("all tight",        by_active_set.all_tight,   lambda t: t.forms.regular.system.is_square),
    Turn("relaxation",       by_first_lo.on_all_rows,   lambda t: not t.forms.regular.system.is_heavy),
    Turn("blocks",           lambda t: divide(t, plan), lambda t: t.forms.blocks,                optimises=True),
    Turn("more active set",  by_active_set.patiently,   lambda t: t.forms.regular.system.is_square,      NEWTON_STEPS),
    Turn("lemke",            by_lemke.pivot,            lambda t: by_lemke.fits(t.forms.regular.system), STRIDES),
    Turn("douglas-rachford", split,                     lambda t: t.forms.regular.system.K.shape[0] > 0, STRIDES),
    Turn("h-recr",           by_paper.hybrid,           always,                                          SUB_PROBLEMS),
    Turn("leader",           lambda t: lead(t, plan),   has_objective,                           NODES, optimises=True),
    Turn("search",           search,                    always,                                  NODES, optimises=True),
    Turn("few leaders",      steer,                     has_objective,                           NODES, optimises=True),
    Turn("pair sum",         by_pair_sum.refute,        by_pair_sum.fits,                        NODES),
    Turn("guessed bounds",   guess,                     has_integer_objective,                   NODES, optimises=True),
    Turn("neighbourhoods",   by_neighbourhoods.improve, by_neighbourhoods.fits,                  NODES, optimises=True),
]
# fmt: on


def plan(task: Task) -> list[Turn]:
    if task.options.method != "auto":
        complete = [turn for turn in AUTO if turn.name in ("propagation", "search")]
        return [Turn("paper", by_paper.as_chosen, always), *complete]
    if task.forms.problem.objective is None:
        return AUTO
    # The others run only if the search has no point at first. A nonconvex node can take seconds, so quick tries lead.
    quick = ("warm start", "active set", "first lo") if task.forms.is_nonconvex else ()
    leading = "propagation", "given leader", *quick
    return sorted(AUTO, key=lambda turn: (turn.name not in leading, not turn.optimises))
