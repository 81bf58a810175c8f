"""Inequalities that can only hold as equations, such as the two bounds on a plant with no capacity.

The multipliers of those can grow together without end, and with them what the tolerance is worth in their pairs. So a
proof must treat them as equations. They are the bounds with a weight in a combination of slacks that is always zero.

A *slot* is a bound: `item` for a lower one, and `size + item` for an upper one.
"""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from pyomo_recr.linalg.storage import is_heavy, item_rows
from pyomo_recr.problem import Indices, Problem, Vector
from pyomo_recr.proof import HUGE
from pyomo_recr.reductions.pair_sum.sketch import LinearSolver

EXTRA_COST = 1e-6  # of a weight beyond the 1 that it earns, so that the combination stays small
MARK_DIGITS = 13  # of a random projection: two slacks that agree to these are taken for multiples of each other
NOISE = 1e-9  # a smaller weight is none


@dataclass(frozen=True, eq=False)
class Hidden:
    """The `slots`, and for each a row of `combinations`: weights on the slots whose slacks add up to zero, with its own
    among them. Rows are shared through `labels`.
    """

    slots: Indices
    combinations: sp.csr_array
    labels: Indices

    def opposites(self, wanted: Indices) -> sp.csr_array:
        """For each of these slots, the negative of its slack as a sum of other slacks."""
        rows = self.combinations[self.labels[np.searchsorted(self.slots, wanted)]]
        own = rows * sp.eye_array(rows.shape[1], format="csr")[wanted]
        return sp.csr_array(sp.diags_array(1 / own.sum(axis=1)) @ (rows - own))


def hidden_equations(problem: Problem, ends: Vector, lo: LinearSolver) -> Hidden:
    """By one linear problem, unless that would take seconds. `ends` are the items' lower and upper bounds."""
    rows = item_rows(problem.matrix)
    slots, size = np.flatnonzero(np.abs(ends.ravel()) < HUGE), ends.shape[1]
    slacks = sp.hstack([rows[slots % size], -ends.ravel()[slots, None]], format="csr")
    slacks = sp.csr_array(sp.diags_array(np.where(slots < size, 1.0, -1.0)) @ slacks)
    count, is_inequality = len(slots), (ends[0] < ends[1])[slots % size]
    cost, zeros = np.append(-1.0 * is_inequality, np.full(count, EXTRA_COST)), np.zeros(problem.n + 1)
    most = np.concatenate([1.0 * is_inequality, np.full(count, np.inf), zeros])
    x = None if is_heavy(problem.matrix) else lo(sp.vstack([slacks, slacks]).T.tocsr(), cost, np.zeros(len(most)), most)
    weights = np.zeros(count) if x is None else x[:count] + x[count:]
    used = np.flatnonzero(weights > NOISE)
    slots, slacks, uses = slots[used], slacks[used], abs(slacks[used][:, :-1])
    groups, labels = connected_components(sp.block_array([[None, uses], [uses.T, None]]), directed=False)
    joined = sp.csr_array((weights[used], (labels[: len(used)], slots)), (groups, 2 * size))
    couples, at = _couples(slacks)
    labels = labels[: len(used)]
    labels[at] = groups + np.arange(len(at))
    return Hidden(slots, sp.vstack([joined, couples @ sp.eye_array(2 * size, format="csr")[slots]], "csr"), labels)


def _couples(slacks: sp.csr_array) -> tuple[sp.csr_array, Indices]:
    """Combinations of just two slacks, which make for fewer products, and the slack that each is for."""
    lengths = np.maximum(abs(slacks).sum(axis=1), np.finfo(float).tiny)
    marks = np.round(slacks @ np.random.default_rng(0).uniform(1, 2, slacks.shape[1]) / lengths, MARK_DIGITS)
    order = np.argsort(marks)
    partner = order[np.minimum(np.searchsorted(marks[order], -marks), len(marks) - 1)]
    at, unit = np.flatnonzero((marks[partner] == -marks) & (marks != 0)), sp.diags_array(1 / lengths, format="csr")
    return unit[at] + unit[partner[at]], at
