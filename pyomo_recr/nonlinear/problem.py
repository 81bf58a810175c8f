"""A problem whose rows and objective also have nonlinear terms."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from pyomo_recr.linalg.sums import EPS
from pyomo_recr.nonlinear.functions.derivatives import Derivatives
from pyomo_recr.nonlinear.functions.operations import SUM
from pyomo_recr.problem import ROUNDING, Indices, Mask, Objective, Pairs, Problem, Vector, scatter, spans


@dataclass(frozen=True, eq=False)
class NonlinearProblem:
    """`linear`, with `weights @ z` added to its rows and, by the last row of `weights`, to its objective.

    z are the values of a tape's nodes, for these `constants`. The tape's variables are the problem's `columns`.
    The objective of `linear` has no Hessian, and is None only if there is none at all. With an `origin`, a v and its z,
    the objective is measured from there, term by term.
    """

    linear: Problem
    derivatives: Derivatives
    constants: Vector
    columns: Indices
    weights: sp.csr_array
    origin: tuple[Vector, Vector] | None = None

    @cached_property
    def is_nonlinear(self) -> Mask:
        """By item."""
        return np.append(np.zeros(self.linear.n, bool), np.diff(self.weights.indptr)[:-1] > 0)

    @np.errstate(all="ignore")
    def at(self, v: Vector) -> "Point":
        return Point(self, v, self.derivatives.tape.values(self.constants, v[self.columns]))

    @cached_property
    @np.errstate(all="ignore")
    def signed(self) -> tuple[Mask, Mask]:
        """By item: whether the functions' domains hold it to one sign, and whether also off zero."""
        is_signed, is_nonzero = np.zeros((2, len(self.linear.lower)), bool)
        is_signed[self.columns], is_nonzero[self.columns] = self.derivatives.tape.signed(self.constants)
        return is_signed, is_nonzero

    @cached_property
    def layout(self) -> "Layout":
        return Layout(self)

    @cached_property
    def magnitudes(self) -> sp.csr_array:
        return abs(self.weights)

    @cached_property
    def summands(self) -> sp.csr_array:
        """The sizes of `weights`, passed down through all sums to the nodes that they add."""
        tape = self.derivatives.tape
        found = level = self.magnitudes
        while (level := level @ abs(tape.terms)).nnz:
            found = found + level
        return sp.csr_array(found @ sp.diags_array(1.0 * (tape.codes != SUM)))

    @cached_property
    def hessian_places(self) -> tuple[Indices, Indices]:
        """The row and column of each entry that a Hessian can have. Of two that mirror each other, one is listed."""
        return self.columns[self.derivatives.hessians.rows], self.columns[self.derivatives.hessians.columns]

    @cached_property
    def transposed(self) -> sp.csc_array:
        """Of `weights`."""
        return self.weights.T


class Layout:
    """The entries that the Jacobian can have, with the objective's gradient as its last row."""

    def __init__(self, nlp: NonlinearProblem) -> None:
        problem, pattern, weights = nlp.linear, nlp.derivatives.pattern, nlp.weights
        own, n, goal = problem.matrix, problem.n, problem.objective
        cost = np.zeros(0) if goal is None else goal.linear
        counts, costly = pattern.counts[weights.indices], np.flatnonzero(cost)
        self._sources, self._weights = spans(pattern.starts[weights.indices], counts), np.repeat(weights.data, counts)
        rows = np.concatenate([np.repeat(_rows(weights), counts), _rows(own), np.full(len(costly), problem.m)])
        columns = np.concatenate([nlp.columns[pattern.columns[self._sources]], own.indices, costly])
        keys, self._targets = np.unique(rows.astype(np.int64) * n + columns, return_inverse=True)
        self._linear = np.append(own.data, cost[costly])
        self.rows, self.columns = (part.astype(np.int32) for part in np.divmod(keys, max(n, 1)))
        self.starts = np.searchsorted(self.rows, np.arange(problem.m + 2)).astype(np.int32)
        self.shape = problem.m + 1, n

    def entries(self, gradients: Vector) -> Vector:
        return scatter(self._targets, np.append(self._weights * gradients[self._sources], self._linear), len(self.rows))

    def matrix(self, entries: Vector) -> sp.csr_array:
        return sp.csr_array((entries, self.columns, self.starts), shape=self.shape)


@dataclass(frozen=True, eq=False)
class Point:
    """The problem at v. Each part is worked out when first asked for. NaN stands for a term with no value there."""

    nlp: NonlinearProblem
    v: Vector
    z: Vector

    @cached_property
    def terms(self) -> Vector:
        """The nonlinear ones, summed for each row and for the objective."""
        return self.nlp.weights @ self.z

    @property
    def has_value(self) -> bool:
        return bool(np.isfinite(self.terms).all() and np.isfinite(self.v).all())

    @cached_property
    def items(self) -> Vector:
        return np.concatenate([self.v, self.nlp.linear.matrix @ self.v + self.terms[:-1]])

    @property
    def value(self) -> float:
        goal, origin = self.nlp.linear.objective, self.nlp.origin
        if goal is not None and origin is not None:
            return goal.value(self.v - origin[0]) + float((self.nlp.weights @ (self.z - origin[1]))[-1])
        return 0.0 if goal is None else goal.value(self.v) + float(self.terms[-1])

    @cached_property
    def _partials(self) -> Vector:
        return self.nlp.derivatives.partials(self.z)

    @cached_property
    def _gradients(self) -> Vector:
        return self.nlp.derivatives.gradients(self._partials)

    @cached_property
    def jacobian(self) -> Vector:
        """The entries of the Jacobian, as the layout orders them."""
        return self.nlp.layout.entries(self._gradients)

    def reduced_costs(self, duals: Vector) -> Vector:
        """The objective's gradient, less those of the rows times their duals."""
        return np.append(-duals, 1.0) @ self.nlp.layout.matrix(np.nan_to_num(self.jacobian))

    def least_kink(self) -> float:
        tape = self.nlp.derivatives.tape
        return tape.least_kink(self.z, tape.reached(self.nlp.weights.indices))

    def hessian_entries(self, multipliers: Vector) -> Vector:
        """Of the sum of the rows and the objective, each times its multiplier."""
        return self.nlp.derivatives.hessian(self.z, self._partials, self._gradients, self.nlp.transposed @ multipliers)

    def hessian(self, multipliers: Vector) -> sp.coo_array:
        (rows, columns), entries, n = self.nlp.hessian_places, self.hessian_entries(multipliers), len(self.v)
        off = rows != columns
        places = np.append(rows, columns[off]), np.append(columns, rows[off])
        return sp.coo_array((np.append(entries, entries[off]), places), shape=(n, n))

    @cached_property
    def signs(self) -> tuple[Vector, Mask]:
        """By item: the sign that the functions' domains hold it to from here, or 0; and whether it must not be zero."""
        is_signed, is_nonzero = self.nlp.signed
        return np.where(self.items < 0, -1.0, 1.0) * is_signed, is_nonzero

    def domain(self) -> tuple[Vector, Vector]:
        """The bounds on the items, whichever side of each pair is tight, with those signs."""
        (lower, upper), signs = self.nlp.linear.relaxation, self.signs[0]
        return np.where(signs > 0, np.maximum(lower, 0), lower), np.where(signs < 0, np.minimum(upper, 0), upper)

    @cached_property
    def sizes(self) -> Vector:
        """By item: the sum of the sizes of its terms."""
        nlp = self.nlp
        nonlinear = nlp.magnitudes @ nlp.derivatives.tape.sizes(nlp.constants, self.z)
        return nlp.linear.sizes(self.v) + np.append(np.zeros(len(self.v)), nonlinear[:-1])

    def size_slopes(self) -> Vector:
        """The Jacobian of the rows' sizes, as the layout orders it."""
        nlp, layout = self.nlp, self.nlp.layout
        of_nodes = nlp.derivatives.pattern.as_matrix(self._gradients)
        own = (nlp.summands @ sp.diags_array(np.sign(self.z)) @ of_nodes).tocoo()
        linear = nlp.linear.magnitudes.tocoo()
        places = np.append(own.row, linear.row), np.append(nlp.columns[own.col], linear.col)
        entries = np.append(own.data, linear.data * np.sign(self.v)[linear.col])
        return sp.csr_array((entries, places), shape=layout.shape)[layout.rows, layout.columns]

    @cached_property
    def noise(self) -> Vector:
        """How much of each item is put down to rounding."""
        return ROUNDING * self.sizes

    @cached_property
    def rounding(self) -> Vector:
        """By item: a bound on the error of its evaluation."""
        nlp, n = self.nlp, len(self.v)
        of_terms = (nlp.magnitudes @ nlp.derivatives.rounding(nlp.constants, self.z, self._partials))[:-1]
        counts = np.diff(nlp.linear.matrix.indptr) + np.diff(nlp.weights.indptr)[:-1]
        return np.append(np.zeros(n), of_terms + EPS * counts * self.sizes[n:])

    @cached_property
    def residual(self) -> float:
        """The largest violation, as for a linear problem."""
        if not self.has_value:
            return np.inf
        return float(self.nlp.linear.violations_of(self.items, self.noise).max(initial=0.0))

    @cached_property
    def error(self) -> float:
        """The largest violation, with nothing put down to rounding."""
        return float(self._errors.max(initial=0.0)) if self.has_value else np.inf

    @cached_property
    def _errors(self) -> Vector:
        return self.nlp.linear.violations_of(self.items, np.zeros(len(self.items)))

    def progress(self) -> tuple[float, int]:
        """For the log: the largest violation, and how many conditions are violated."""
        return self.error, int(np.count_nonzero(self._errors > 1e-9))

    def frozen(self) -> Problem:
        """The linear problem in which each nonlinear term keeps its value here."""
        goal = self.nlp.linear.objective
        goal = None if goal is None else replace(goal, constant=goal.constant + float(self.terms[-1]))
        return replace(self.nlp.linear, objective=goal).shifted(np.append(np.zeros(len(self.v)), self.terms[:-1]))

    def tangent(self, slopes: Vector) -> Problem:
        """The linear problem in the step from here, with these entries as the Jacobian."""
        jacobian = self.nlp.layout.matrix(slopes).copy()
        jacobian.eliminate_zeros()
        goal = None if self.nlp.linear.objective is None else Objective(jacobian[[-1]].toarray()[0])
        return replace(self.nlp.linear, matrix=jacobian[:-1], objective=goal).shifted(self.items)


def _rows(matrix: sp.csr_array) -> Indices:
    """Of each entry."""
    return np.arange(matrix.shape[0]).repeat(np.diff(matrix.indptr))


def linear_conditions(problem: Problem, is_nonlinear: Mask) -> Problem:
    """What holds whatever the nonlinear items are. Rows and pairs keep their numbers: such a row is empty, and as the
    side of a pair it is always tight.
    """
    p, first, second = problem.pairs, is_nonlinear[problem.pairs.first], is_nonlinear[problem.pairs.second]
    matrix = sp.csr_array(sp.diags_array(1.0 - is_nonlinear[problem.n :]) @ problem.matrix)
    matrix.sum_duplicates()
    low, high = (np.where(first & np.isfinite(end), 0.0, end) for end in (p.lower, p.upper))
    pairs = Pairs(p.first, low, high, p.second, p.sign, np.where(second, 0.0, p.offset))
    lower, upper = np.where(is_nonlinear, -np.inf, problem.lower), np.where(is_nonlinear, np.inf, problem.upper)
    return Problem(matrix, lower, upper, pairs, problem.integers)
