"""Scaling: item k becomes factors[k] * item k, so the matrix becomes diag(row factors) A / diag(column factors).

The factors are powers of two, so points, bounds and multipliers pass both ways without rounding.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
import scipy.sparse as sp

from pyomo_recr.problem import Mask, Objective, Pairs, Problem, Vector, scatter
from pyomo_recr.proof import HUGE, Farkas, Tangent
from pyomo_recr.proof.term_sum import TermSum
from pyomo_recr.reductions.blocks import components

T = TypeVar("T")

ROOT = 4  # entries are balanced in this power mean: near enough to a logarithm, yet blind to tiny entries
PASSES = 30
FAIR = 2.5  # a spread of up to this many decades needs no balancing
GENEROUS = 1e6  # a bound this large that allows zero is often a stand-in for none, and says little about size
ANCHOR = 0.1  # the weight of a bound, beside that of an entry


@dataclass(frozen=True, eq=False)
class Scaling:
    original: Problem
    problem: Problem
    factors: Vector
    weight: float  # the factor on the objective

    def forward(self, v: Vector) -> Vector:
        return v * self.factors[: len(v)]

    def invert(self, v: Vector) -> Vector:
        return v / self.factors[: len(v)]

    def invert_leaves(self, nodes: Iterable[T]) -> Iterator[T | Farkas]:
        """The nodes of a tree, with each leaf in the original's units."""
        problem, factors, row_factors = self.problem, self.factors, self.factors[self.problem.n :]
        sums: dict[TermSum, TermSum] = {}  # leaves share them
        for node in nodes:
            if isinstance(node, Tangent):
                terms, weight = node.terms, self.weight if node.terms.has_objective else 1.0
                if terms not in sums:
                    sums[terms] = terms.unscaled(problem, factors, weight)
                on_parts = factors[problem.choices.item[node.plane.choices, 1]]
                plane = node.plane.unscaled(factors[terms.variables], on_parts, weight)
                yield Tangent(node.rows, node.weights * row_factors[node.rows] / weight, sums[terms], plane)
            else:
                yield Farkas(node.rows, node.weights * row_factors[node.rows]) if isinstance(node, Farkas) else node


def scale(problem: Problem, last: Scaling | None = None) -> Scaling:
    """Scale the problem, with the factors of the last one if it had the same matrix and like sizes."""
    n, p, A = problem.n, problem.pairs, problem.matrix
    fits = last is not None and last.original.matrix is A and (last.factors[problem.integers] == 1).all()
    if last and fits and _alike(problem, last.original):
        factors, matrix = last.factors, last.problem.matrix
    else:
        factors = _factors(problem)
        matrix = _rescaled(A, factors[n:], 1 / factors[:n])
    first, second = factors[p.first], factors[p.second]
    pairs = Pairs(p.first, p.lower * first, p.upper * first, p.second, p.sign, p.offset * second)
    objective, weight = _objective(problem.objective, 1 / factors[:n])
    scaled = Problem(matrix, problem.lower * factors, problem.upper * factors, pairs, problem.integers, objective)
    return Scaling(problem, scaled, factors, weight)


def _alike(a: Problem, b: Problem) -> bool:
    """Whether the finite bounds have about the same size, by their geometric mean."""
    logs = (np.log10(sizes[(sizes > 0) & (sizes < HUGE)]) for sizes in (np.abs(a.relaxation), np.abs(b.relaxation)))
    first, second = (values.sum() / max(len(values), 1) for values in logs)
    return bool(abs(first - second) < 1)


def _factors(problem: Problem) -> Vector:
    """Balance the columns if they need it, give each row unit length, and bring the bounds near 1."""
    A, sizes = problem.matrix, np.abs(problem.relaxation)
    sizes = np.where((sizes > 1e-13) & (sizes < HUGE), sizes, np.inf).min(axis=0)
    anchored = np.isfinite(sizes)
    telling = anchored & ((sizes < GENEROUS) | (problem.relaxation[0] > 0) | (problem.relaxation[1] < 0))
    is_quadratic = problem.objective is not None and problem.objective.hessian is not None
    anchored = telling if telling.any() or is_quadratic else anchored
    squares = sp.csr_array((np.minimum(problem.magnitudes.data, 1e100) ** 2, A.indices, A.indptr), A.shape)

    def with_unit_rows(columns: Vector) -> Vector:
        lengths = np.sqrt(squares @ columns**2)
        return np.concatenate([1 / columns, np.divide(1, lengths, out=np.ones(len(lengths)), where=lengths > 0)])

    # On a chain, such as time steps, Sinkhorn's factors drift without end: leave alone what is fair as written.
    columns = np.ones(problem.n)
    if _spread(problem, with_unit_rows(columns)[problem.n :]) > FAIR:
        columns = _balanced(problem, np.where(anchored, sizes, 0.0))
    if anchored.any():
        columns = columns * _typical(problem, sizes * with_unit_rows(columns), anchored)
    if problem.objective is not None:
        columns = _sized_by_objective(problem, problem.objective, columns, anchored)
    columns[problem.integers] = 1
    return np.exp2(np.clip(np.round(np.log2(with_unit_rows(columns))), -200, 200))


def _spread(problem: Problem, rows: Vector) -> float:
    """How many decades a column's entries are from their rows' usual size: the worst column's root mean square."""
    A, counts = problem.magnitudes, np.diff(problem.matrix.indptr)
    decades = np.log10(A.data * np.repeat(rows * np.sqrt(counts), counts))
    squares = scatter(A.indices, decades**2, problem.n) / np.maximum(np.bincount(A.indices, minlength=problem.n), 1)
    return float(np.sqrt(squares.max(initial=0)))


def _balanced(problem: Problem, bounds: Vector) -> Vector:
    """The variables' sizes by Sinkhorn's iteration, in which an item's bound counts as one more entry."""
    n, A, anchored = problem.n, problem.matrix, bounds > 0
    roots = sp.csr_array((np.sqrt(np.sqrt(problem.magnitudes.data)), A.indices, A.indptr), A.shape)
    transposed, anchors = roots.T, bounds ** (1 / ROOT)
    counts = np.concatenate([np.bincount(A.indices, minlength=n), np.diff(A.indptr)]) + ANCHOR * anchored
    anchors[:n] = np.divide(1, anchors[:n], out=np.zeros(n), where=anchored[:n])
    anchors, counts = np.where(counts == 0, 1.0, ANCHOR * anchors), np.where(counts == 0, 1.0, counts)
    columns = np.ones(n)
    for _ in range(PASSES):
        rows = counts[n:] / (roots @ columns + anchors[n:])
        before, columns = columns, counts[:n] / (transposed @ rows + anchors[:n])
        if np.abs(columns / before - 1).max(initial=0) < 0.01:
            break
    return np.clip(columns**ROOT, 1e-30, 1e30)


def _typical(problem: Problem, sizes: Vector, anchored: Mask) -> Vector | float:
    """The median of the bounds; where they differ widely, that of each variable's own connected part."""
    median = float(np.median(sizes[anchored]))
    has_full_row = np.diff(problem.matrix.indptr).max(initial=0) == problem.n
    if has_full_row or sizes[anchored].max() < 1e3 * sizes[anchored].min():
        return median
    label = components(problem)
    order = np.lexsort((sizes[anchored], label[anchored]))
    parts, starts, counts = np.unique(label[anchored][order], return_index=True, return_counts=True)
    medians = np.full(len(label), median)
    medians[parts] = sizes[anchored][order][starts + counts // 2]
    return medians[label[: problem.n]]


def _sized_by_objective(problem: Problem, objective: Objective, columns: Vector, anchored: Mask) -> Vector:
    """Variables that no bound gives a size to get the one that makes their costs like the others'."""
    label = components(problem)
    adrift = ~np.isin(label, label[anchored])[: problem.n]
    linear = np.abs(objective.linear) * columns
    squares = 0 * linear if objective.hessian is None else np.abs(objective.hessian.diagonal()) * columns**2
    others = np.maximum(linear, squares)[~adrift]
    typical = np.median(others[others > 0]) if others.any() else 1.0
    excess = np.zeros(len(label))
    np.maximum.at(excess, label[: problem.n], np.maximum(linear / typical, np.sqrt(squares / typical)) * adrift)
    return columns / np.where(excess > 0, excess, 1.0)[label[: problem.n]]


def _rescaled(matrix: sp.csr_array, rows: Vector, columns: Vector) -> sp.csr_array:
    matrix.sum_duplicates()  # the copy shares its indices, so SciPy must find no reason to sort them later
    data = np.repeat(rows, np.diff(matrix.indptr))
    data *= matrix.data
    data *= columns[matrix.indices]
    return sp.csr_array((data, matrix.indices, matrix.indptr), matrix.shape)


def _objective(objective: Objective | None, columns: Vector) -> tuple[Objective | None, float]:
    if objective is None:
        return None, 1.0
    linear = objective.linear * columns
    hessian = None if objective.hessian is None else _rescaled(objective.hessian, columns, columns)
    sizes = np.abs(linear) if hessian is None else np.maximum(np.abs(linear), abs(hessian).max(axis=1).toarray())
    sizes = sizes[sizes > 1e-12 * sizes.max()] if sizes.any() else np.ones(1)
    typical = min(np.median(sizes), 1e3 * sizes.min())  # large penalties must not hide the small costs
    weight = float(np.exp2(-np.round(np.log2(max(typical, 1e-7 * sizes.max())))))
    hessian = None if hessian is None else hessian * weight
    return Objective(linear * weight, hessian, objective.constant * weight), weight
