"""Cuts from the pairs that the root's vertex violates: Balas's intersection cuts, in rounds.

Let a and b be the two gaps of a choice, each divided by its value at the vertex, and t >= 0 the distances from the
bounds that make the vertex. The basis gives b - a = D't. So the two cases, a <= 0 and b <= 0, each imply one of

    max(-D, 0)'t - a >= 0    and    max(D, 0)'t - b >= 0,

which are the same inequality, and the vertex misses it by 1. That only suggests the cut's coefficients. Its bound is
the lesser of two safe bounds on them, one for each case.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from pyomo_recr.linalg.factor import solve_many
from pyomo_recr.linalg.storage import item_rows
from pyomo_recr.linalg.sums import FEW_EPS
from pyomo_recr.problem import Choices, Indices, Vector
from pyomo_recr.search.lifting.cuts import Rows
from pyomo_recr.search.nodes.convex_program import Program
from pyomo_recr.search.nodes.safe_bound import safe_bound

VIOLATED = 1e-5  # the least scaled gap that is worth a cut, and the least distance by which a cut must miss the vertex
MOST_CUTS, MOST_NUMBERS = 400, 4_000_000  # in one round: cuts, and cuts times items
MOST_ENTRIES = 200  # in one cut: a denser one slows every node
SPREAD = 1e-7  # the least entry of a cut, as a share of its largest


def pair_cuts(program: Program, matrix: sp.csr_array, choices: Choices, items: Vector, held: Indices) -> Rows:
    """At a vertex of the program, with these items, where as many as there are variables are `held` at a bound."""
    n, gaps = matrix.shape[1], choices.gaps(items)
    order = np.argsort(-gaps.min(axis=1))[: np.count_nonzero(gaps.min(axis=1) > VIOLATED)]
    violated = order[: min(MOST_CUTS, MOST_NUMBERS // len(items))]
    on_items = item_rows(matrix)
    pulls = choices.direction[violated] / gaps[violated]
    a, b = (sp.diags_array(pulls[:, case]) @ on_items[choices.item[violated, case]] for case in (0, 1))
    D = solve_many(sp.csr_array(on_items[held].T), (b - a).toarray().T).T
    at_lower = np.abs(items - program.lower)[held] <= np.abs(items - program.upper)[held]

    cuts: list[tuple[Vector, float]] = []
    for choice, pull, d in zip(violated.tolist(), pulls, D, strict=True):
        weights = np.zeros((2, len(items)))
        weights[0, held] = np.where((d < 0) == at_lower, -d, 0.0)
        weights[1, held] = weights[0, held] + d
        weights[[0, 1], choices.item[choice]] -= pull
        cuts += _checked(program, choices, choice, weights, items)
    rows = sp.vstack([sp.csr_array((0, n)), *(sp.csr_array(row[None, :]) for row, _ in cuts)], format="csr")
    return Rows(rows, np.array([least for _, least in cuts]))


def _checked(
    program: Program, choices: Choices, choice: int, weights: Vector, items: Vector
) -> Iterator[tuple[Vector, float]]:
    """The cut that these weights on the items suggest for each case, if it is of any use."""
    n, slopes = program.operators.n, program.operators.slopes
    (first, first_terms), (second, second_terms) = (slopes.at(-case[n:], case[:n]) for case in weights)
    row, terms = np.where(first_terms <= second_terms, first, second), np.minimum(first_terms, second_terms)
    row[np.abs(row) <= FEW_EPS / 2 * terms] = 0
    sizes = np.abs(row[row != 0])
    if not 0 < len(sizes) <= MOST_ENTRIES or not sizes.min() >= SPREAD * sizes.max():
        return
    least = np.inf
    for case in 0, 1:
        lower, upper = program.lower.copy(), program.upper.copy()
        choices.impose(np.array([choice]), np.array([case]), lower, upper)
        bound = safe_bound(replace(program, cost=row, lower=lower, upper=upper), weights[case, n:], row[:0], items)
        least = min(least, bound.value)
    scale = np.ldexp(1.0, -np.frexp(np.linalg.norm(sizes))[1])
    if scale * (least - row @ items[:n]) > VIOLATED:
        yield scale * row, scale * least
