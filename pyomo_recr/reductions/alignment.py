"""Alignment: give every pair a variable and a row of its own, both with the pair's number.

A pair with no variable to spare gets a new one, tied to its side by an equation.
"""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from pyomo_recr.lcp_forms import System
from pyomo_recr.linalg.matching import largest_matching
from pyomo_recr.linalg.mirror import completed, mirror_columns
from pyomo_recr.problem import Indices, Pairs, Problem, Vector


@dataclass(frozen=True, eq=False)
class Alignment:
    original: Problem
    system: System
    items: Indices  # the item of the original that each variable of the system equals
    position: Indices  # where each original variable went
    copies: Indices  # and where the new ones are, in the order of their equations
    rows: Indices  # the item of the original that each row of the system is
    signs: Vector  # and its sign there

    def forward(self, v: Vector) -> Vector:
        return self.original.items(v)[self.items]

    def invert(self, y: Vector) -> Vector:
        return y[self.position]


def align(problem: Problem, is_intact: bool = False) -> Alignment:
    """If the problem `is_intact`, with each multiplier beside its equation, that tells which variables are spare."""
    n, size, p = problem.n, problem.n + problem.m, _variables_first(problem)
    lower, upper = _side_bounds(problem)
    owns = np.zeros(len(p), bool)
    owns[np.unique(p.first, return_index=True)[1]] = True
    owns &= p.first < n
    copied = p.first[~owns]
    paired = np.where(owns, p.first, n + np.cumsum(~owns) - 1)

    is_equation = lower == upper
    is_equation[:n] = False
    is_inequality = (np.isfinite(lower) | np.isfinite(upper)) & ~is_equation
    is_inequality[:n] = is_inequality[p.second] = False
    equations, inequalities = np.flatnonzero(is_equation), np.flatnonzero(is_inequality)
    rows = np.concatenate([p.second, copied, equations, inequalities])
    sign = np.concatenate([p.sign, np.ones(len(rows) - len(p))])
    offset = np.concatenate([p.offset, np.zeros(len(copied)), lower[equations], np.zeros(len(inequalities))])

    if np.array_equal(rows, np.arange(n, size)):
        K = problem.matrix
    else:
        K = sp.vstack([sp.eye_array(n, format="csr"), problem.matrix], format="csr")[rows]
    if (sign < 0).any():
        K = sp.csr_array((K.data * np.repeat(sign, np.diff(K.indptr)), K.indices, K.indptr), K.shape)
    if len(copied):
        K = sp.hstack([K, -sp.eye_array(len(rows), len(copied), k=-len(p), format="csr")], format="csr")

    unpaired = np.ones(n + len(copied), bool)
    unpaired[paired] = False
    count = len(copied) + len(equations)
    others: Indices = np.flatnonzero(unpaired)
    spare = others[:0]
    if is_intact and len(others) > count > 0:
        others, spare = _without_spare(K[: len(p) + count], paired, others)
    columns = np.concatenate([paired, _matched(K[len(p) : len(p) + count], others), spare])
    if not np.array_equal(columns, np.arange(len(columns))):
        K = K[:, columns]
    items = np.concatenate([np.arange(n), copied])[columns]
    ends = sign * (lower[rows] - offset), sign * (upper[rows] - offset)
    row_lower, row_upper = np.minimum(*ends), np.maximum(*ends)
    row_lower[len(p) : len(p) + count], row_upper[len(p) : len(p) + count] = -np.inf, np.inf
    bounds = np.concatenate([lower[items], row_lower]), np.concatenate([upper[items], row_upper])
    system = System(K, -sign * offset, p.lower, p.upper, count, *bounds)
    position = np.argsort(columns)
    return Alignment(problem, system, items, position[:n], position[n:], rows, sign)


def _variables_first(problem: Problem) -> Pairs:
    """Turn a one-sided pair round where its second side is a variable and its first is a row, or is shared."""
    p, n = problem.pairs, problem.n
    uses = np.bincount(np.concatenate([p.first, p.second]), minlength=len(problem.lower))
    turn = ~p.ranged & (p.second < n) & ((p.first >= n) | (uses[p.first] > uses[p.second]))
    if not turn.any():
        return p
    from_below = np.isfinite(p.lower)
    second_from_below = from_below == (p.sign > 0)
    first, second = np.where(turn, p.second, p.first), np.where(turn, p.first, p.second)
    lower = np.where(turn, np.where(second_from_below, p.offset, -np.inf), p.lower)
    upper = np.where(turn, np.where(second_from_below, np.inf, p.offset), p.upper)
    offset = np.where(turn, np.where(from_below, p.lower, p.upper), p.offset)
    return Pairs(first, lower, upper, second, p.sign, offset)


def _side_bounds(problem: Problem) -> tuple[Vector, Vector]:
    """The problem's own bounds, less those that its pairs imply."""
    lower, upper = problem.pairs.implied(len(problem.lower))
    loose = problem.lower != problem.upper
    needless = loose & (problem.lower <= lower), loose & (problem.upper >= upper)
    return np.where(needless[0], -np.inf, problem.lower), np.where(needless[1], np.inf, problem.upper)


def _without_spare(K: sp.csr_array, paired: Indices, others: Indices) -> tuple[Indices, Indices]:
    """The unpaired columns that belong to an equation, and the rest, such as a leader's decisions."""
    ordered = K[:, np.append(paired, others)]
    used = completed(ordered, mirror_columns(ordered, len(paired)))[len(paired) :] - len(paired)
    return others[np.sort(used)], np.delete(others, used)


def _matched(equations: sp.csr_array, columns: Indices) -> Indices:
    """Order the unpaired columns so that the equations have a nonzero diagonal, which sparse LU needs."""
    block = equations[:, columns]
    if len(columns) < block.shape[0] or block.diagonal().all():
        return columns
    match = largest_matching(block)
    spare = np.setdiff1d(np.arange(len(columns)), match)
    missing = np.count_nonzero(match < 0)
    match[match < 0] = spare[:missing]
    return columns[np.concatenate([match, spare[missing:]])]
