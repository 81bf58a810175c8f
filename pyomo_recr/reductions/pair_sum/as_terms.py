"""From weights on the pairs to the terms of a proof.

An equation holds only to the tolerance, so its multiple y(v) is no term by itself. It is written as a combination of
gaps instead, and each gap is multiplied by the side of the equation that gives the product the right sign.
"""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from pyomo_recr.linalg.factor import factor
from pyomo_recr.linalg.storage import stored
from pyomo_recr.monitor import Monitor
from pyomo_recr.problem import Indices, Mask, Objective, Vector
from pyomo_recr.proof.halves import Halves, sources
from pyomo_recr.proof.term_sum import Expansion, TermSum, excesses
from pyomo_recr.reductions.pair_sum.hidden_equations import Hidden, hidden_equations
from pyomo_recr.reductions.pair_sum.identity import Factors, as_quadratics, corrected, monomials
from pyomo_recr.reductions.pair_sum.in_slacks import in_usable_items
from pyomo_recr.reductions.pair_sum.multiples import equation_multiples, fewest_multiples, with_multiples, without_noise
from pyomo_recr.reductions.pair_sum.sketch import LinearSolver

SPARE = 0.01  # of the least weight that makes a sum convex, so that it is definite and needs no exact factors


class Setting:
    """The halved problem at a node. `factors` has its equations, hidden ones too, and its `open` choices.

    The `narrow` variables, which have both bounds, count as equations for the weights. Their products are then
    bounded through their ranges.
    """

    def __init__(self, halves: Halves, widening: Vector, ends: Vector, hidden: Hidden, narrow: Indices) -> None:
        problem, self.halves, self.widening, self.ends, self.hidden = halves.problem, halves, widening, ends, hidden
        held, size = ends.copy(), ends.shape[1]
        held[:, hidden.slots % size] = ends.ravel()[hidden.slots]
        self.open = np.flatnonzero(~problem.choices.met(*held).any(axis=1))
        self._has_both_sides = ends[0] == ends[1]
        self._narrow = narrow = narrow[held[0, narrow] < held[1, narrow]]
        held[1, narrow], self._has_both_sides[narrow] = held[0, narrow], True
        self.factors = Factors(replace(problem, lower=held[0], upper=held[1], pairs=problem.pairs.take(self.open)))

    @classmethod
    def within(cls, halves: Halves, widening: Vector, lower: Vector, upper: Vector, lo: LinearSolver) -> "Setting":
        ends = np.array(halves.bounds(lower, upper, with_zeros=False))
        return cls(halves, widening, ends, hidden_equations(halves.problem, ends, lo), np.zeros(0, int))

    def with_narrow(self, variables: Indices) -> "Setting":
        return Setting(self.halves, self.widening, self.ends, self.hidden, variables)

    def expansion(self, weights: Vector, rest: sp.csr_array | None, has_objective: bool, monitor: Monitor) -> Expansion:
        """For weights on the open choices, and the Hessian that they are meant to leave, if that is known."""
        problem, factors = self.halves.problem, self.factors
        base = problem.objective if has_objective and problem.objective else Objective(np.zeros(problem.n))
        hessian, sizes = factors.hessian(weights), factors.hessian_terms(weights)
        for part, sign in (base.hessian, 1), (rest, -1):
            hessian, sizes = (hessian, sizes) if part is None else (hessian + sign * part, sizes + abs(part))
        is_true = ~np.isin(factors.held, self._narrow)
        equations = sp.csr_array(sp.diags_array(is_true * 1.0) @ factors.equations[:, :-1])
        find = equation_multiples if has_objective or rest is not None else fewest_multiples
        multiples, secants = find(without_noise(hessian, sizes), equations, monitor), np.zeros(0)
        if len(self._narrow):
            left = with_multiples(without_noise(factors.hessian(weights), sizes), multiples, equations)
            with_flat, secants = _through_ranges(left, self._narrow)
            multiples = multiples + sp.eye_array(len(is_true), format="csr")[np.flatnonzero(~is_true)].T @ with_flat
        slots, product_weights = self._products(sp.csr_array(multiples), self.open[weights != 0], monitor)
        both_ends = self._narrow[secants > 0, None] + [0, self.ends.shape[1]]
        slots, product_weights = np.vstack([slots, both_ends]), np.append(product_weights, secants[secants > 0])
        terms = self._terms(weights, slots, product_weights, has_objective)
        return Expansion(self.halves, self.widening, self._corrected(terms, base))

    def _products(self, multiples: sp.csr_array, weighed: Indices, monitor: Monitor) -> tuple[Indices, Vector]:
        """Two slots for each product, and its weight. The pairs' own bounds are used if they will do, and not a cap."""
        problem, held, size = self.halves.problem, self.factors.held, self.ends.shape[1]
        of_pairs = np.isfinite(problem.pairs.take(weighed).implied(size))
        is_held = np.isin(np.arange(size), held)
        usable: list[Mask] = [
            of_pairs[0] | of_pairs[1] | is_held,
            np.isfinite(self.ends[0]) | np.isfinite(self.ends[1]),
        ]
        shares = in_usable_items(multiples, problem.matrix, usable, monitor).tocoo()
        is_upper = np.where(of_pairs.any(axis=0), ~of_pairs[0], np.abs(self.ends[1]) < np.abs(self.ends[0]))
        on_gaps = np.where(is_upper[shares.col], -shares.data, shares.data)
        gaps, sides = shares.col + size * is_upper[shares.col], held[shares.row] + size * (on_gaps > 0)
        is_hidden, every = ~self._has_both_sides[sides % size], sp.eye_array(2 * size, format="csr")
        is_hidden[is_hidden] = ~np.isin(sides[is_hidden], self.hidden.slots)
        weighed_gaps = sp.csr_array(sp.diags_array(np.abs(on_gaps)) @ every[gaps])
        opposites = self.hidden.opposites((sides[is_hidden] + size) % (2 * size))
        plain, hidden = np.flatnonzero(~is_hidden), np.flatnonzero(is_hidden)
        products = sp.coo_array(weighed_gaps[plain].T @ every[sides[plain]] + weighed_gaps[hidden].T @ opposites)
        return np.column_stack([products.row, products.col]), products.data

    def _terms(self, weights: Vector, slots: Indices, product_weights: Vector, has_objective: bool) -> TermSum:
        """A negative weight on a choice is a positive one on the product of its two sides' bounds."""
        halves, choices, size = self.halves, self.halves.problem.choices, self.ends.shape[1]
        order = np.append(np.flatnonzero(weights > 0), np.flatnonzero(weights < 0))
        at, signs = self.open[order], np.sign(weights[order, None])
        item = halves.codes[np.vstack([choices.item[at], slots % size])]
        value = np.vstack([choices.value[at], self.ends.ravel()[slots]])
        direction = np.vstack([signs * choices.direction[at], np.where(slots < size, -1.0, 1.0)])
        all_weights = np.append(np.abs(weights[order]), product_weights)
        variables = occurring(halves, item, has_objective)
        return TermSum(has_objective, self.open[weights > 0], item, value, direction, all_weights, variables)

    def _corrected(self, terms: TermSum, base: Objective) -> TermSum:
        left, right, weights = excesses(self.halves, self.widening, terms)
        sums, constant, (_, _, j) = monomials(
            left, right, np.zeros(len(weights), int), as_quadratics(base, np.zeros(0))
        )
        return replace(terms, weights=np.abs(corrected(sums, weights, constant, j < len(base.linear))))


def _through_ranges(hessian: sp.csr_array, narrow: Indices) -> tuple[sp.csr_array, Vector]:
    """For each narrow variable: the multiple of it that cancels its products with variables that have no square, and
    the weight on the product of its own two gaps that makes the rest convex.
    """
    is_other = ~np.isin(np.arange(hessian.shape[0]), narrow)
    squared = np.flatnonzero(is_other & (hessian.diagonal() > 0))
    rows, solve = hessian[narrow], factor(stored(hessian[squared][:, squared]))
    coupling = rows[:, squared].toarray()
    lacking = np.array([coupling @ solve(row) for row in coupling]) - rows[:, narrow].toarray()
    secants = np.abs(lacking).sum(axis=1) * (1 + SPARE) / 2
    return sp.csr_array(-rows @ sp.diags_array(is_other & (hessian.diagonal() <= 0), dtype=float)), secants


def objective_alone(halves: Halves, widening: Vector) -> Expansion:
    item, numbers = np.zeros((0, 2), int), np.zeros((0, 2))
    terms = TermSum(True, item[:, 0], item, numbers, numbers, numbers[:, 0], occurring(halves, item, True))
    return Expansion(halves, widening, terms)


def occurring(halves: Halves, codes: Indices, has_objective: bool) -> Indices:
    """The variables of these items, and of the objective."""
    problem, objective = halves.original, halves.original.objective
    is_used = np.isin(np.arange(problem.n + problem.m), sources(problem, codes))
    occurs = is_used[: problem.n] | (is_used[problem.n :] @ problem.magnitudes > 0)
    if has_objective and objective is not None:
        occurs |= objective.linear != 0
        occurs |= False if objective.hessian is None else np.diff(objective.hessian.indptr) > 0
    return np.flatnonzero(occurs)
