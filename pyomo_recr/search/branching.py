"""What to branch on, and the one store of pseudo-costs. A candidate has two cases, and a slack for each."""

from collections.abc import Callable

import numpy as np

from pyomo_recr.problem import Indices, Problem, Vector
from pyomo_recr.proof import IntegerSplit, PairSplit, Split

EXACT = 1e-9  # a scaled error up to this is no reason to branch, or to turn down a method's point
SMALLEST_SLACK = 1e-6  # a rise per unit of a smaller one says little
RELIABLE = 1  # observations of each case after which its pseudo-cost is trusted
LOOKAHEAD = 4  # trials in a row without a better candidate, after which the best is taken

Trial = tuple[Vector, bool]  # both cases of a candidate solved: their rises, and whether one of them is closed


def open_slacks(problem: Problem, items: Vector, lower: Vector, upper: Vector) -> Vector:
    """One row per candidate: by how much the point misses each case; -inf where the bounds have decided."""
    choices, j = problem.choices, problem.integers
    slacks = choices.slacks(items)
    met = choices.met(lower, upper)
    slacks[met[:, 0] | met[:, 1]] = -np.inf
    if not len(j):
        return slacks
    values = np.clip(items[j], lower[j], upper[j])
    part = values - np.floor(values)
    # A whole value can still be split on, as a last resort, while its range is wider and so will come to an end.
    is_open = (part > 0) | ((lower[j] < upper[j]) & np.isfinite(upper[j] - lower[j]))
    return np.vstack([slacks, np.where(is_open[:, None], np.column_stack([part, 1 - part]), -np.inf)])


def split_of(problem: Problem, candidate: int, items: Vector, lower: Vector, upper: Vector) -> Split:
    if candidate < len(problem.choices):
        return PairSplit(candidate)
    j = int(problem.integers[candidate - len(problem.choices)])
    return IntegerSplit(j, int(min(np.floor(np.clip(items[j], lower[j], upper[j])), np.ceil(upper[j]) - 1)))


def new_pseudo_costs(candidates: int) -> Vector:
    """For each case of each candidate, a sum of rises per unit of slack, and their number. The last row is for all."""
    return np.zeros((candidates + 1, 2, 2))


def learn(costs: Vector, candidate: int, case: int, slack: float, rise: float) -> None:
    """The kernel compiles this function and the next."""
    for row in candidate, len(costs) - 1:
        costs[row, case, 0] += max(rise, 0.0) / max(slack, SMALLEST_SLACK)
        costs[row, case, 1] += 1


def usual_cost(costs: Vector) -> float:
    return (costs[-1, 0, 0] + costs[-1, 1, 0] + SMALLEST_SLACK) / (costs[-1, 0, 1] + costs[-1, 1, 1] + 1)


def choose(costs: Vector, candidates: Indices, slacks: Vector, trial: Callable[[int], Trial] | None) -> int:
    """Reliability branching (Achterberg, Koch and Martin, 2005): strong branching until a pseudo-cost is known."""
    (sums, counts), usual = costs[candidates].transpose(2, 0, 1), usual_cost(costs)
    rises = np.where(counts > 0, sums / np.maximum(counts, 1), usual) * slacks[candidates]
    floor = usual * slacks[candidates]  # a case that leaves the bound where it is still brings an end nearer
    scores = (rises + floor).prod(axis=1)
    order = np.argsort(-scores)
    best, best_score, fruitless = order[0], -1.0, 0
    for k in order if trial else ():
        score, candidate = scores[k], int(candidates[k])
        if trial and counts[k].min() < RELIABLE:
            measured, closed = trial(candidate)
            for case in 0, 1:
                learn(costs, candidate, case, slacks[candidate, case], measured[case])
            if closed:
                return candidate
            score = (measured + floor[k]).prod()
        fruitless = 0 if score > best_score else fruitless + 1
        if not fruitless:
            best, best_score = k, score
        if fruitless >= LOOKAHEAD:
            break
    return int(candidates[best])
