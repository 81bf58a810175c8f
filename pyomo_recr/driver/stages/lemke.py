"""Complementary pivoting, along one path after another."""

import numpy as np

from pyomo_recr.driver.findings import Steps
from pyomo_recr.lcp_forms import System
from pyomo_recr.methods.lemke import lemke
from pyomo_recr.reductions.standard_form import square_lcp
from pyomo_recr.search.crossover import with_crossover
from pyomo_recr.search.task import Task

TABLEAU = 2000  # the largest order for a dense tableau


def sees_all(task: Task) -> bool:
    system = task.forms.regular.system
    return _fits(system) and system.is_square and not system.has_side_conditions


def is_blind(task: Task) -> bool:
    """A path that cannot see side conditions or spare variables is a long shot."""
    return _fits(task.forms.regular.system) and not sees_all(task)


def pivot(task: Task) -> Steps:
    form = task.forms.regular
    M, q, invert = square_lcp(form.system.squared())
    for x in lemke(M, q, np.random.default_rng(task.options.seed)):
        if x is not None:
            yield from with_crossover(task, form, invert(x), "lemke")
        yield None


def _fits(system: System) -> bool:
    order = 2 * system.size - system.pairs  # a free variable takes two columns
    return 0 < order <= TABLEAU and system.suits_newton
