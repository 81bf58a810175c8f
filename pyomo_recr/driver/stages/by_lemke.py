"""Complementary pivoting, along one path after another."""

from itertools import repeat

import numpy as np

from pyomo_recr.driver.candidates import exact_or_finished
from pyomo_recr.driver.findings import Steps
from pyomo_recr.driver.task import Task
from pyomo_recr.lcp_forms import System
from pyomo_recr.methods.lemke import lemke
from pyomo_recr.reductions.standard_form import square_lcp

TABLEAU = 2000  # the largest order for a dense tableau
ORDER_PER_STEP = 25  # a path that is blind to side conditions or spare variables is a long shot, and pays by its order


def fits(system: System) -> bool:
    order = 2 * system.size - system.pairs  # a free variable takes two columns
    return 0 < order <= TABLEAU and system.suits_newton


def pivot(task: Task) -> Steps:
    form = task.forms.regular
    M, q, invert = square_lcp(form.system.squared())
    is_blind = form.system.has_side_conditions or not form.system.is_square
    for x in lemke(M, q, np.random.default_rng(task.options.seed)):
        if x is not None:
            yield from exact_or_finished(task, form, invert(x), "lemke")
        yield from repeat(None, 1 + is_blind * len(q) // ORDER_PER_STEP)
