"""From weights on the pairs to the terms of a proof.

An equation holds only to the tolerance, so its multiple y(v) is no term by itself. It is written as a combination of
gaps instead, and each gap is multiplied by the side of the equation that gives the product the right sign.
"""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from pyomo_recr.monitor import Monitor
from pyomo_recr.problem import Indices, Mask, Objective, Vector
from pyomo_recr.proof.halves import Halves, sources
from pyomo_recr.proof.term_sum import Expansion, TermSum, excesses
from pyomo_recr.reductions.pair_sum.hidden_equations import hidden_equations
from pyomo_recr.reductions.pair_sum.identity import Factors, as_quadratics, corrected, monomials
from pyomo_recr.reductions.pair_sum.multiples import equation_multiples, in_usable_items, without_noise
from pyomo_recr.reductions.pair_sum.probing import LinearSolver


class Setting:
    """The halved problem at a node. `factors` has its equations, hidden ones too, and its `open` choices."""

    def __init__(self, halves: Halves, widening: Vector, lower: Vector, upper: Vector, lo: LinearSolver) -> None:
        problem, self.halves, self.widening = halves.problem, halves, widening
        self.ends = np.array(halves.bounds(lower, upper, with_zeros=False))
        self.hidden = hidden_equations(problem, self.ends, lo)
        held = self.ends.copy()
        held[:, self.hidden.slots % held.shape[1]] = self.ends.ravel()[self.hidden.slots]
        self.open = np.flatnonzero(~problem.choices.met(*held).any(axis=1))
        self.factors = Factors(replace(problem, lower=held[0], upper=held[1], pairs=problem.pairs.take(self.open)))

    def expansion(self, weights: Vector, rest: sp.csr_array | None, has_objective: bool, monitor: Monitor) -> Expansion:
        """For weights on the open choices, and the Hessian that they are meant to leave, if that is known."""
        problem, factors = self.halves.problem, self.factors
        base = problem.objective if has_objective and problem.objective else Objective(np.zeros(problem.n))
        hessian, sizes = factors.hessian(weights), factors.hessian_terms(weights)
        for part, sign in (base.hessian, 1), (rest, -1):
            hessian, sizes = (hessian, sizes) if part is None else (hessian + sign * part, sizes + abs(part))
        multiples = equation_multiples(without_noise(hessian, sizes), factors.equations[:, :-1], monitor)
        slots, product_weights = self._products(multiples, self.open[weights != 0], monitor)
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
        is_plain = (self.ends[0] == self.ends[1])[sides % size]
        every = sp.eye_array(2 * size, format="csr")
        stand_ins = sp.vstack([every[sides[is_plain]], self.hidden.stand_ins(size, sides[~is_plain])], format="csr")
        order = np.append(np.flatnonzero(is_plain), np.flatnonzero(~is_plain))
        products = sp.coo_array(every[gaps[order]].T @ sp.diags_array(np.abs(on_gaps[order])) @ stand_ins)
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
