"""What to branch on. A candidate is a choice of the problem or an integer variable; either has two gaps."""

from collections.abc import Callable

import numpy as np

from pyomo_recr.problem import Indices, Problem, Vector
from pyomo_recr.proof import IntegerSplit, PairSplit, Split

EXACT = 1e-9  # a scaled error up to this is no reason to branch, or to turn down a method's point
ALL = slice(None)
RELIABLE = 1  # observations of each case after which its pseudo-cost is trusted
LOOKAHEAD = 4  # trials in a row without a better candidate, after which the best is taken

Trial = tuple[Vector, bool]  # both cases of a candidate solved: their rises, and whether one of them is closed


def open_gaps(problem: Problem, items: Vector, lower: Vector, upper: Vector) -> Vector:
    """One row per candidate: by how much the point misses each case; -inf where the bounds have decided."""
    choices, j = problem.choices, problem.integers
    gaps = choices.gaps(items)
    met = choices.met(lower, upper)
    gaps[met[:, 0] | met[:, 1]] = -np.inf
    if not len(j):
        return gaps
    values = np.clip(items[j], lower[j], upper[j])
    part = values - np.floor(values)
    # A whole value can still be split on, as a last resort, while its range is wider and so will come to an end.
    is_open = (part > 0) | ((lower[j] < upper[j]) & np.isfinite(upper[j] - lower[j]))
    return np.vstack([gaps, np.where(is_open[:, None], np.column_stack([part, 1 - part]), -np.inf)])


def split_of(problem: Problem, candidate: int, items: Vector, lower: Vector, upper: Vector) -> Split:
    if candidate < len(problem.choices):
        return PairSplit(candidate)
    j = int(problem.integers[candidate - len(problem.choices)])
    return IntegerSplit(j, int(min(np.floor(np.clip(items[j], lower[j], upper[j])), np.ceil(upper[j]) - 1)))


def nearest_cases(problem: Problem, items: Vector, lower: Vector, upper: Vector) -> Indices:
    """For each choice, the case that the bounds impose, or else the one that the point misses by less."""
    return np.where(problem.choices.met(lower, upper), -np.inf, problem.choices.gaps(items)).argmin(axis=1)


def piece(
    problem: Problem, cases: Indices, items: Vector, lower: Vector, upper: Vector, which: Indices | slice = ALL
) -> tuple[Vector, Vector]:
    """The bounds with the cases of these choices imposed, and the integers at the whole numbers nearest the point."""
    lower, upper, j = lower.copy(), upper.copy(), problem.integers
    problem.choices.impose(np.arange(len(cases))[which], cases[which], lower, upper)
    lower[j], upper[j] = np.maximum(lower[j], np.round(items[j])), np.minimum(upper[j], np.round(items[j]))
    return lower, upper


class PseudoCosts:
    """Reliability branching: the rise of the bound per unit of gap, measured by trial until it is known."""

    def __init__(self, candidates: int) -> None:
        self._sums, self._counts = np.zeros((candidates, 2)), np.zeros((candidates, 2))

    def learn(self, candidate: int, case: int, gap: float, rise: float) -> None:
        self._sums[candidate, case] += max(rise, 0.0) / max(gap, 1e-6)
        self._counts[candidate, case] += 1

    def choose(self, candidates: Indices, gaps: Vector, trial: Callable[[int], Trial] | None) -> int:
        counts = self._counts[candidates]
        usual = (self._sums.sum() + 1e-6) / (self._counts.sum() + 1)
        rises = np.where(counts > 0, self._sums[candidates] / np.maximum(counts, 1), usual) * gaps[candidates]
        floor = usual * gaps[candidates]  # a case that leaves the bound where it is still brings an end nearer
        scores = (rises + floor).prod(axis=1)
        order = np.argsort(-scores)
        best, best_score, fruitless = order[0], -1.0, 0
        for k in order if trial else ():
            score, candidate, tried = scores[k], int(candidates[k]), counts[k].min() < RELIABLE
            if trial and tried:
                measured, closed = trial(candidate)
                for case in 0, 1:
                    self.learn(candidate, case, gaps[candidate, case], measured[case])
                if closed:
                    return candidate
                score = (measured + floor[k]).prod()
            fruitless = 0 if score > best_score else fruitless + 1
            if not fruitless:
                best, best_score = k, score
            if fruitless >= LOOKAHEAD:
                break
        return int(candidates[best])
