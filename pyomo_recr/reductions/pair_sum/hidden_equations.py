"""Inequalities that can only hold as equations, such as the two bounds on a plant with no capacity.

The multipliers of those can grow together without end, and with them what the tolerance is worth in their pairs. So a
proof must treat them as equations. They are the bounds with a weight in a combination of gaps that is always zero.

A *slot* is a bound: `item` for a lower one, and `size + item` for an upper one.
"""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from pyomo_recr.problem import Indices, Problem, Vector
from pyomo_recr.proof import HUGE
from pyomo_recr.reductions.pair_sum.probing import LinearSolver

EXTRA_COST = 1e-6  # of a weight beyond the 1 that it earns, so that the combination stays small
NOISE = 1e-9  # a smaller weight is none


@dataclass(frozen=True, eq=False)
class Hidden:
    """The gaps of the `slots` that share a label add up to zero, with these weights."""

    slots: Indices
    weights: Vector
    labels: Indices

    def stand_ins(self, size: int, wanted: Indices) -> sp.csr_array:
        """For each wanted slot, its gap as a combination of slots: itself, unless it is opposite a hidden equation."""
        place = np.full(2 * size, -1)
        place[(self.slots + size) % (2 * size)] = np.arange(len(self.slots))
        at, every = place[wanted], sp.eye_array(2 * size, format="csr")
        opposite = np.flatnonzero(at >= 0)
        groups = sp.csr_array((self.weights, (self.labels, self.slots)), (self.labels.max(initial=0) + 1, 2 * size))
        own = sp.diags_array(self.weights[at[opposite]]) @ every[self.slots[at[opposite]]]
        shares = sp.csr_array(
            (1 / self.weights[at[opposite]], (opposite, np.arange(len(opposite)))), (len(at), len(opposite))
        )
        return sp.csr_array(
            sp.diags_array((at < 0) * 1.0) @ every[wanted] + shares @ (groups[self.labels[at[opposite]]] - own)
        )


def hidden_equations(problem: Problem, ends: Vector, lo: LinearSolver) -> Hidden:
    """By one linear problem. `ends` are the items' lower bounds, and then their upper ones."""
    rows = sp.vstack([sp.eye_array(problem.n), problem.matrix], format="csr")
    slots, size = np.flatnonzero(np.abs(ends.ravel()) < HUGE), ends.shape[1]
    gaps = sp.hstack([rows[slots % size], -ends.ravel()[slots, None]], format="csr")
    gaps = sp.csr_array(sp.diags_array(np.where(slots < size, 1.0, -1.0)) @ gaps)
    count, is_inequality = len(slots), (ends[0] < ends[1])[slots % size]
    cost, zeros = np.append(-1.0 * is_inequality, np.full(count, EXTRA_COST)), np.zeros(problem.n + 1)
    most = np.concatenate([1.0 * is_inequality, np.full(count, np.inf), zeros])
    x = lo(sp.vstack([gaps, gaps]).T.tocsr(), cost, np.zeros(len(most)), most)
    weights = np.zeros(count) if x is None else x[:count] + x[count:]
    used = np.flatnonzero(weights > NOISE)
    uses = abs(gaps[used][:, :-1])
    labels = connected_components(sp.block_array([[None, uses], [uses.T, None]]), directed=False)[1][: len(used)]
    return Hidden(slots[used], weights[used], labels)
