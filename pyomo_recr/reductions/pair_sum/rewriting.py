"""Rewriting: the objective plus a sum of the pairs, which equals the objective at every solution.

The sum is chosen to make a nonconvex objective linear, or else convex, or else as nearly so as it can. On a bilevel
model that is the step that is otherwise done by hand, through strong duality.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from pyomo_recr.linalg.semidefinite import is_semidefinite
from pyomo_recr.monitor import Monitor
from pyomo_recr.problem import Mask, Objective, Vector
from pyomo_recr.reductions.pair_sum.convexifying import convexifying_weights
from pyomo_recr.reductions.pair_sum.identity import Factors, PairSum, as_quadratics, multiplied_out
from pyomo_recr.reductions.pair_sum.multiples import equation_multiples, without_noise
from pyomo_recr.reductions.pair_sum.sketch import Leftovers, LinearSolver, Sketch

MOST_PRODUCTS = 5_000_000  # terms of the pairs' products, beyond which no rewriting is tried
WIDE, ENDLESS = 100.0, 1000.0  # to compare leftovers: the most that a scaled range counts as, and one with no end
WEIGHT_COST = 1e-4  # beside the cost of a product: it only breaks ties, toward the objective as it was written
WORTHWHILE = 0.25  # of the nonconvexity, the most that may be left: the products as written suit the pairs' cases


@dataclass(frozen=True, eq=False)
class Rewriting:
    """At every solution, the objective equals `objective` plus the `kinks` times the ranged pairs' kinks."""

    objective: Objective
    kinks: Vector
    added: PairSum

    def invert_weights(self, weights: Vector, v: Vector) -> Vector:
        """From the items' multipliers at a solution to those for the objective as it was written."""
        return weights - self.added.slopes(v)

    def __str__(self) -> str:
        hessian, pairs = self.objective.hessian, np.count_nonzero(self.added.weights)
        shape = "linear" if hessian is None else "convex" if is_semidefinite(hessian) else "less nonconvex"
        equations = np.count_nonzero(np.diff(self.added.multiples.indptr))
        return f"The objective is made {shape} by adding multiples of {pairs} pairs and {equations} equations."


def rewrite(factors: Factors, leaders: Mask, ranges: Vector, lo: LinearSolver, monitor: Monitor) -> Rewriting | None:
    """For a nonconvex objective. None if no sum of the pairs is found that helps."""
    problem, objective = factors.problem, factors.problem.objective
    assert objective is not None and objective.hessian is not None
    if factors.products > MOST_PRODUCTS or not len(problem.pairs) + len(factors.held):
        return None
    lower, upper = ranges
    widths = np.where(np.isinf(upper - lower), ENDLESS, np.clip(upper - lower, 1 / WIDE, WIDE))
    best, most = None, WORTHWHILE * _nonconvexity(objective.hessian, widths)
    for weights, rest in _fits(factors, objective.hessian, leaders, widths, lo, monitor):
        found = _with_weights(factors, objective, weights, rest, monitor)
        if (left := _nonconvexity(found.objective.hessian, widths)) < most:
            best, most = found, left
        if most == 0:
            break
    return best


def _fits(
    factors: Factors, hessian: sp.csr_array, leaders: Mask, widths: Vector, lo: LinearSolver, monitor: Monitor
) -> Iterator[tuple[Vector, sp.csr_array]]:
    """Weights, and the Hessian that they aim to leave: none; squares and few products; or anything convex."""
    sketch, nothing = Sketch(factors, np.ones(factors.problem.n, bool)), sp.csr_array(hessian.shape)
    if (weights := sketch.to_cancel(hessian)) is not None:
        yield weights, nothing
    either_sign = [(WEIGHT_COST, 0.0, np.inf), (-WEIGHT_COST, -np.inf, 0.0)]
    if fit := sketch.cheapest(hessian, _leftovers(factors, hessian, leaders, widths), either_sign, lo):
        yield fit
    if (weights := convexifying_weights(factors, hessian, monitor)) is not None:
        yield weights, nothing


def _with_weights(
    factors: Factors, objective: Objective, weights: Vector, rest: sp.csr_array, monitor: Monitor
) -> Rewriting:
    hessian, E = sp.csr_array(objective.hessian), factors.equations[:, :-1]
    terms = abs(hessian) + factors.hessian_terms(weights) + abs(rest)
    multiples = equation_multiples(without_noise(hessian + factors.hessian(weights) - rest, terms), E, monitor)
    base, of_pair, of_equation = as_quadratics(objective, 0 * weights), np.zeros(len(weights), int), 0 * factors.held
    added, result = multiplied_out(PairSum(factors, weights, multiples), base, of_pair, of_equation)
    return Rewriting(result.smooth_part(factors.problem.n), result.kinks.toarray().ravel(), added)


def _leftovers(factors: Factors, hessian: sp.csr_array, leaders: Mask, widths: Vector) -> Leftovers:
    """Squares, the objective's own products, and those of the pairs that hold a leader's variable."""
    n = factors.problem.n
    with_leader = sp.diags_array(leaders * 1.0) @ factors.hessian_terms(np.ones(len(factors.widths)))
    left, right = sp.triu(abs(hessian) + with_leader + with_leader.T + sp.eye_array(n)).nonzero()
    costs = widths[left] * widths[right]
    return Leftovers(left, right, np.where(left == right, 0.0, costs), costs)


def _nonconvexity(hessian: sp.csr_array | None, widths: Vector) -> float:
    """How far the envelopes of the products can be from the truth."""
    if hessian is None or is_semidefinite(hessian):
        return 0.0
    return float(widths @ (abs(hessian) @ widths) - np.maximum(hessian.diagonal(), 0) @ widths**2)
