"""If a is paired with a binary variable x, and b with 1 - x, then ab is zero at every solution too.

A follower whose rows have products with x needs these in its duality gap, with weights of either sign.
"""

import numpy as np
import scipy.sparse as sp

from pyomo_recr.problem import Mask, Pairs, Problem

MOST_PAIRS = 100_000


def implied_pairs(problem: Problem) -> tuple[Pairs, Mask]:
    """With the problem's own pairs that they come from."""
    choices, (lower, upper), j = problem.choices, problem.relaxation, problem.integers
    is_binary = np.isin(choices.item, j[(lower[j] == 0) & (upper[j] == 1)])
    at_end = choices.value == (choices.direction < 0)
    is_switch = is_binary & at_end & ~is_binary[:, ::-1] & ~problem.pairs.ranged[choices.pair, None]
    choice, case = is_switch.nonzero()
    binary, is_at_one = choices.item[choice, case], choices.direction[choice, case] < 0
    of_binary = sp.csr_array((np.ones(len(choice)), (np.arange(len(choice)), binary)), (len(choice), problem.n))
    counts = [np.bincount(binary[ends], minlength=problem.n) for ends in (is_at_one, ~is_at_one)]
    is_at_zero = ~is_at_one & (counts[0] @ counts[1] <= MOST_PAIRS)
    a, b = (sp.diags_array(1.0 * is_at_one) @ of_binary @ (sp.diags_array(1.0 * is_at_zero) @ of_binary).T).nonzero()
    item, value = choices.item[choice, 1 - case], choices.value[choice, 1 - case]
    pairs = Pairs(item[a], value[a], np.full(len(a), np.inf), item[b], np.ones(len(a)), value[b])
    return pairs, np.isin(np.arange(len(problem.pairs)), choices.pair[choice[np.append(a, b)]])
