"""A leader's problem with clauses that keep the response the worst for it.

At the leader's decision the responses are a polyhedron. One of them is the worst exactly if no direction within it does
harm. A direction d is *blocked* at a point if a bound stops it, or if it opens a pair whose other side is not zero.
That is a choice among linear conditions, and holds at every decision: it is to ties what a watermelon cut (Wang and Xu
2017) is to an integer follower. "Not zero" is an open condition, and is given a margin.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from pyomo_recr.linalg.storage import item_rows
from pyomo_recr.problem import Indices, Mask, Objective, Pairs, Problem, Vector
from pyomo_recr.reductions.presolve import Presolved, without_fixed

MARGIN = 1e-5  # of the terms around an item: how far it keeps from a tie, so that any LP solver tells the two apart
CLEAR = 100  # tolerances: the least margin that a solve does not blur
WIDEST = 1e-3  # of those terms, where they are so small that the tolerance had better give way
STILL = 1e-9  # of a direction's largest rate: a smaller one is rounding


@dataclass(frozen=True, eq=False)
class Stakes:
    """What is the leader's: the columns that it `decides`, the `items` whose bounds are its own, and its `pairs`."""

    decides: Mask
    items: Mask
    pairs: Mask


@dataclass(frozen=True, eq=False)
class Concern:
    """What a tie may make worse: the objective, or else the side of a leader's constraint, `goal` <= 0."""

    goal: Objective
    is_objective: bool


@dataclass(frozen=True, eq=False)
class Clause:
    """One of  rows @ v + margins <= ends  holds, for the response that is worst for the concern.

    A small step from the point that gave it can meet only a condition that `is_near`.
    """

    concern: Concern
    rows: sp.csr_array
    ends: Vector
    margins: Vector
    is_near: Mask

    def nearby(self) -> "Clause":
        at = np.flatnonzero(self.is_near)
        return Clause(self.concern, self.rows[at], self.ends[at], self.margins[at], self.is_near[at])


Views = dict[Concern, sp.csr_array]


class Ties:
    def __init__(self, problem: Problem, stakes: Stakes, tolerance: float) -> None:
        self.problem, self.stakes, self.tolerance = problem, stakes, tolerance
        self._least_margin = CLEAR * tolerance
        lower, upper = np.where(stakes.items, -np.inf, problem.lower), np.where(stakes.items, np.inf, problem.upper)
        integers = problem.integers[~stakes.decides[problem.integers]]
        self.responses = Problem(problem.matrix, lower, upper, problem.pairs.take(~stakes.pairs), integers)
        self._on_items = item_rows(problem.matrix)

    @cached_property
    def concerns(self) -> list[Concern]:
        p, responds = self.problem, abs(self._on_items) @ ~self.stakes.decides > 0
        found = [] if p.objective is None else [Concern(p.objective, True)]
        for sign, ends in (1.0, p.upper), (-1.0, p.lower):
            for k in np.flatnonzero(self.stakes.items & responds & np.isfinite(ends)).tolist():
                found.append(Concern(Objective(sign * self._on_items[[k]].toarray()[0], None, -sign * ends[k]), False))
        return found

    def against(self, concern: Concern, v: Vector) -> Presolved:
        """The problem of the step from v to the worst response. Without the decision, it is plainly monotone.

        What is tight within the tolerance is exactly so in it, or rounding in the decision would break a tie.
        """
        p, goal = self.responses, concern.goal
        p = p.shifted(p.items(v), self.tolerance + p.noise(v))
        at = np.flatnonzero(self.stakes.decides)
        p.lower[at] = p.upper[at] = 0.0
        turned = Objective(-goal.gradient(v), None if goal.hessian is None else -goal.hessian)
        return without_fixed(replace(p, objective=turned))

    def directions(self, concern: Concern, v: Vector, worse: Vector, held: Mask) -> Problem | None:
        """The LP of the shortest direction of harm from v, within a piece that also holds `worse`; None if none does.

        Its variables are the direction, and then the rates of the items that count, each in two parts.
        """
        p, choices = self.responses, self.responses.choices
        items, reach = p.items(v), self.tolerance + p.noise(v)
        slacks, after = choices.slacks(items), choices.missed(p.items(worse), p.noise(worse))
        holds = (slacks <= reach[choices.item]) & (after <= self.tolerance)
        if not holds.any(axis=1).all():
            return None
        lower, upper = (ends.copy() for ends in p.relaxation)
        choices.impose(np.arange(len(choices)), holds.argmax(axis=1), lower, upper)
        counts = np.flatnonzero(
            (np.isfinite(p.relaxation).any(axis=0) & (p.lower < p.upper)) | np.isin(range(len(items)), choices.item)
        )
        is_held = held | np.isin(range(len(items)), [*np.flatnonzero(self.stakes.decides), *p.integers])
        low, high = (
            np.where(is_held | (items <= lower + reach), 0.0, -np.inf),
            np.where(is_held | (items >= upper - reach), 0.0, np.inf),
        )
        slope, parts, n = concern.goal.gradient(v), sp.eye_array(len(counts)), p.n
        harm = sp.csr_array(slope[None, :] / max(np.abs(slope).max(), np.finfo(float).tiny))
        matrix = sp.csr_array(
            sp.block_array([[p.matrix, None, None], [self._on_items[counts], -parts, parts], [harm, None, None]])
        )
        matrix.sum_duplicates()
        zeros, cost = np.zeros(len(counts)), np.append(np.zeros(n), np.ones(2 * len(counts)))
        lower = np.concatenate([low[:n], zeros, zeros, low[n:], zeros, [1.0]])
        upper = np.concatenate([high[:n], zeros + np.inf, zeros + np.inf, high[n:], zeros, [np.inf]])
        return Problem(matrix, lower, upper, Pairs.none(), np.zeros(0, int), Objective(cost))

    def blocking(self, concern: Concern, v: Vector, direction: Vector) -> tuple[Clause, Mask]:
        """The clause that the direction is blocked, or does no harm; and the items that it moves off a tie."""
        p, choices, goal = self.responses, self.responses.choices, concern.goal
        rates, (lower, upper) = p.items(direction), p.relaxation
        rates[np.abs(rates) <= STILL * np.abs(rates).max()] = 0
        ends = np.where(rates > 0, upper, lower)
        stopped = np.flatnonzero((rates != 0) & np.isfinite(ends))

        # Where it opens one side of a pair, it is blocked if the other side is off its bound.
        moves, slacks = choices.direction * rates[choices.item], choices.slacks(p.items(v))
        is_tight = slacks <= self.tolerance + p.noise(v)[choices.item]
        is_kept, is_tie = is_tight & (moves <= 0), is_tight[:, 0] & is_tight[:, 1]
        at_risk = np.flatnonzero((moves > 0).any(axis=1))
        at = at_risk, np.where(is_kept.any(axis=1), is_kept.argmax(axis=1), slacks.argmin(axis=1))[at_risk]

        signs = np.append(-np.sign(rates[stopped]), -choices.direction[at])
        rows = sp.csr_array(sp.diags_array(signs) @ self._on_items[np.append(stopped, choices.item[at])])
        limits, never = signs * np.append(ends[stopped], choices.value[at]), np.zeros(len(stopped), bool)
        margins = np.append(never, is_kept[at] * self._margins(v)[choices.item[at]])
        is_near = np.append(never, is_tie[at_risk])
        if goal.hessian is not None and (bend := goal.hessian @ rates[: p.n]).any():
            rows = sp.vstack([rows, sp.csr_array(bend[None, :] / np.abs(bend).max())], format="csr")
            limits = np.append(limits, -(goal.linear @ rates[: p.n]) / np.abs(bend).max())
            margins, is_near = np.append(margins, 0.0), np.append(is_near, False)
        opened = np.isin(range(len(rates)), choices.item[(moves > 0) & is_tie[:, None]])
        return Clause(concern, rows, limits, margins, is_near), opened

    def _margins(self, v: Vector) -> Vector:
        """By item. A variable's terms are those of the rows that it stands in, with each decision at least 1."""
        p, entries = self.responses, self.responses.magnitudes.tocoo()
        sizes, (lower, upper) = p.sizes(np.maximum(np.abs(v), self.stakes.decides)), p.relaxation
        sizes += np.where(lower == upper, np.abs(lower), 0.0)
        counts = ((np.isfinite(lower) | np.isfinite(upper)) & (sizes > 0))[p.n + entries.row]
        around = np.full(p.n, np.inf)
        np.minimum.at(around, entries.col[counts], (sizes[p.n + entries.row] / entries.data)[counts])
        sizes[: p.n] = np.where(around < np.inf, around, sizes[: p.n])
        sizes[sizes <= STILL] = 1.0
        return np.maximum(MARGIN * sizes, np.minimum(self._least_margin, WIDEST * sizes))

    def with_clauses(self, clauses: list[Clause], share: float, near: Vector | None) -> tuple[Problem, Views]:
        """With this share of their margins.

        A constraint that has clauses gets a copy of the response, on which it must hold too. The matrices give, from
        the new problem's point, the old one's with each concern's response. It may keep to the pieces `near` a point.
        """
        p, own = self.problem if near is None else self._pieces_at(near), np.flatnonzero(~self.stakes.decides)
        clauses = clauses if near is None else [clause.nearby() for clause in clauses]
        copied = list({clause.concern: None for clause in clauses if not clause.concern.is_objective})
        count, first = sum(len(clause.ends) for clause in clauses), p.n + len(own) * len(copied)
        size = first + 2 * count  # each condition has an excess, and a weight that is zero unless that is
        views = {concern: _view(np.arange(p.n), size) for concern in self.concerns}
        for number, concern in enumerate(copied):
            columns = np.arange(p.n)
            columns[own] = p.n + number * len(own) + np.arange(len(own))
            views[concern] = _view(columns, size)

        added = _Added(size, [(p, _view(np.arange(p.n), size)), *((self.responses, views[each]) for each in copied)])
        for concern in copied:
            added.rows(sp.csr_array(concern.goal.linear[None, :]) @ views[concern], -np.inf, -concern.goal.constant)
        for clause, excesses in zip(clauses, _spans(first, clauses), strict=True):
            weights = excesses + count
            added.rows(
                clause.rows @ views[clause.concern] - _view(excesses, size),
                -np.inf,
                clause.ends - share * clause.margins,
            )
            added.rows(sp.csr_array(_view(weights, size).sum(axis=0)[None, :]), 1.0, 1.0)
        excesses, zeros = first + np.arange(count), np.zeros(count)
        added.pairs = added.pairs.join(Pairs(excesses + count, zeros, zeros + np.inf, excesses, zeros + 1, zeros))
        return added.problem(p.objective and p.objective.padded(size)), views

    def _pieces_at(self, v: Vector) -> Problem:
        p, lower, upper = self.problem, self.problem.lower.copy(), self.problem.upper.copy()
        p.choices.rule_out(p.choices.missed(p.items(v), p.noise(v)) > self.tolerance, lower, upper)
        return replace(p, lower=lower, upper=upper)


def _view(columns: Indices, size: int) -> sp.csr_array:
    """Picks these of so many columns."""
    return sp.csr_array((np.ones(len(columns)), (np.arange(len(columns)), columns)), (len(columns), size))


def _spans(first: int, clauses: list[Clause]) -> Iterator[Indices]:
    for clause in clauses:
        yield first + np.arange(len(clause.ends))
        first += len(clause.ends)


class _Added:
    """A problem on so many columns, from some that each have a view of those, and further rows."""

    def __init__(self, size: int, parts: list[tuple[Problem, sp.csr_array]]) -> None:
        self._matrices, self._ends = list[sp.csr_array](), [np.tile([[-np.inf], [np.inf]], size)]
        self.pairs, self._integers = Pairs.none(), np.zeros(0, int)
        for p, view in parts:
            columns, own = view.indices, self._ends[0]
            place = np.append(columns, sum(ends.shape[1] for ends in self._ends) + np.arange(p.m))
            own[:, columns] = np.maximum(own[0, columns], p.lower[: p.n]), np.minimum(own[1, columns], p.upper[: p.n])
            self.rows(p.matrix @ view, p.lower[p.n :], p.upper[p.n :])
            self.pairs = self.pairs.join(replace(p.pairs, first=place[p.pairs.first], second=place[p.pairs.second]))
            self._integers = np.union1d(self._integers, columns[p.integers])

    def rows(self, matrix: sp.csr_array, lower: Vector | float, upper: Vector | float) -> None:
        self._matrices.append(matrix)
        self._ends.append(np.array([np.broadcast_to(end, matrix.shape[0]) for end in (lower, upper)]))

    def problem(self, objective: Objective | None) -> Problem:
        matrix = sp.vstack(self._matrices, format="csr")
        matrix.sum_duplicates()
        matrix.eliminate_zeros()
        lower, upper = np.hstack(self._ends)
        return Problem(matrix, lower, upper, self.pairs, self._integers, objective)
