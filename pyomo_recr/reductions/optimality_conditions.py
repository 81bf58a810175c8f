"""A nonconvex QP on a polytope as an LPCC: its KKT conditions, which hold at its optimum (Giannessi and Tomasin, 1973).

With weights w on the items such that Hv + c = (I, A')w, the objective is (c'v + the weights times their bounds) / 2.
"""

import numpy as np
import scipy.sparse as sp

from pyomo_recr.linalg.storage import item_rows
from pyomo_recr.problem import Objective, Pairs, Problem


def optimality_conditions(problem: Problem) -> Problem:
    """Its variables are v, and then a multiplier for each finite bound and each equation.

    Any pairs must be one-sided. A side that is tight is an equation on its piece, and so gets a second multiplier.
    """
    n, objective, (lower, upper), choices = problem.n, problem.objective, problem.relaxation, problem.choices
    assert objective is not None and objective.hessian is not None
    below, above = np.flatnonzero(np.isfinite(lower)), np.flatnonzero(np.isfinite(upper) & (lower < upper))
    items = np.concatenate([below, above, choices.item.ravel()])
    ends, count = np.concatenate([lower[below], upper[above], choices.value.ravel()]), len(items)
    own = np.repeat([1.0, -1.0], [len(below), len(above)])
    signs, slack_signs = np.append(own, -choices.direction), np.append(own, choices.direction)
    pulls = (sp.diags_array(signs) @ item_rows(problem.matrix)[items]).T
    matrix = sp.block_array([[problem.matrix, None], [objective.hessian, -pulls]], format="csr").sorted_indices()

    paired, p = np.flatnonzero((lower[items] < upper[items]) | (np.arange(count) >= len(own))), problem.pairs
    sides, zeros = np.where(items < n, items, items + count)[paired], np.zeros(len(paired))
    pairs = Pairs(n + paired, zeros, zeros + np.inf, sides, slack_signs[paired], ends[paired]).join(
        p.renumbered(n, count)
    )
    free = np.full(count, np.inf)
    lower = np.concatenate([lower[:n], -free, lower[n:], -objective.linear])
    upper = np.concatenate([upper[:n], free, upper[n:], -objective.linear])
    linear = np.append(objective.linear, signs * ends) / 2
    return Problem(matrix, lower, upper, pairs, problem.integers, Objective(linear, None, objective.constant))
