"""Cuts from the pairs that the root's vertex violates: Balas's intersection cuts, in rounds.

Let a and b be the two slacks of a choice, each divided by its value at the vertex, and t >= 0 the distances from the
bounds that make the vertex. The basis gives b - a = D't. So the two cases, a <= 0 and b <= 0, each imply one of

    max(-D, 0)'t - a >= 0    and    max(D, 0)'t - b >= 0,

which are the same inequality, and the vertex misses it by 1. That only suggests the cut's coefficients. Its bound is
the lesser of two safe bounds on them, one for each case.
"""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from pyomo_recr.linalg.factor import solve_many
from pyomo_recr.linalg.storage import item_rows
from pyomo_recr.linalg.sums import FEW_EPS
from pyomo_recr.linalg.work import CALL, ENTRY, charge
from pyomo_recr.problem import Choices, Indices, Vector
from pyomo_recr.search.engine import Search, Steps
from pyomo_recr.search.lp.program import Program
from pyomo_recr.search.lp.safe_bound import safe_bound
from pyomo_recr.search.relaxations.cut_pool import Cuts, Rows
from pyomo_recr.search.relaxations.extended import Extended
from pyomo_recr.search.relaxations.objective import ObjectiveNodes
from pyomo_recr.search.separators.root_gain import is_gain, root_value
from pyomo_recr.search.task import Task

ROUNDS = 20
STALLED = 0.02  # of the rise so far: two rounds that gain less between them are the last
VIOLATED = (
    1e-5  # the least scaled slack that is worth a cut, and the least distance by which a cut must miss the vertex
)
MOST_CUTS, MOST_NUMBERS = 400, 4_000_000  # in one round: cuts, and cuts times items
MOST_ENTRIES = 200  # in one cut: a denser one slows every node
SPREAD = 1e-7  # the least entry of a cut, as a share of its largest


def separate(search: Search) -> Steps:
    """At the root, once. They take a linear objective, and a sub-solver that tells its basis."""
    task, cuts = search.task, search.relaxation.cuts
    value = root_value(search, search.relaxation)
    if math.isfinite(value) and (rows := _rounds(task, cuts)):
        with_rows = ObjectiveNodes(task, replace(cuts, rows=rows))
        yield with_rows if is_gain(search, value, root_value(search, with_rows)) else None


def _rounds(task: Task, cuts: Cuts) -> Rows | None:
    """For as long as they raise the root's value. Returns the rows that bind at the end."""
    cost, values, binding = task.minimand.convex.linear, list[float](), None
    for _ in range(ROUNDS):
        extended = Extended(task.lp, task.minimand, cuts)
        lp, low, high = extended.at(task.forms.root.lower, task.forms.root.upper)
        found = lp.solve(np.append(cost, extended.cost), low, high)
        if found.weights is None or found.items is None or (is_held := lp.solvers.linear.held()) is None:
            break
        values.append(found.value)
        first = len(is_held) - len(cuts.rows or ())
        binding = cuts.rows and cuts.rows.take(np.flatnonzero(is_held[first:]))
        if len(values) > 2 and values[-1] - values[-3] <= STALLED * (values[-1] - values[0]):
            break
        program = Program(lp.solvers.without_hessian, cost, low, high)
        if not (
            new := _at_vertex(program, lp.solvers.matrix, extended.choices(), found.items, np.flatnonzero(is_held))
        ):
            break
        cuts = replace(cuts, rows=binding.join(new) if binding else new)
    return binding


def _at_vertex(program: Program, matrix: sp.csr_array, choices: Choices, items: Vector, held: Indices) -> Rows:
    """At a vertex of the program, with these items, where as many as there are variables are `held` at a bound."""
    n, slacks = matrix.shape[1], choices.slacks(items)
    order = np.argsort(-slacks.min(axis=1))[: np.count_nonzero(slacks.min(axis=1) > VIOLATED)]
    violated = order[: min(MOST_CUTS, MOST_NUMBERS // len(items))]
    on_items = item_rows(matrix)
    pulls = choices.direction[violated] / slacks[violated]
    a, b = (sp.diags_array(pulls[:, case]) @ on_items[choices.item[violated, case]] for case in (0, 1))
    D = solve_many(sp.csr_array(on_items[held].T), (b - a).toarray().T).T
    at_lower = np.abs(items - program.lower)[held] <= np.abs(items - program.upper)[held]

    charge(len(violated) * (3 * CALL + len(items) / 4 + 10 * ENTRY * matrix.nnz))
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
