"""The small LCP on the sides that are tight at a solution:  N s = gap,  s >= 0,  with its pairs."""

from dataclasses import replace

import numpy as np
import scipy.linalg
import scipy.sparse as sp
from scipy.optimize import linprog

from pyomo_recr.driver.solve import solve
from pyomo_recr.linalg.generalised_inverse import SAMPLES, STILL
from pyomo_recr.options import Options
from pyomo_recr.problem import Indices, Mask, Objective, Pairs, Problem, Vector
from pyomo_recr.result import Status

DUST = 1e-9  # an entry of the echelon form that rounding has left
APART = 1e-5  # for a gap of 1: sides or outputs that differ by less are the same, as the solves have a tolerance
STEEPEST = 1e6  # for a gap of 1: rounding in N gives a system with no solution one of about 1e15
NODES = 10_000  # for one question; an output that it leaves open counts as not determined
DIGITS = 9  # to which two gaps agree if they share an answer


class Kinks:
    """The outputs change by `effects @ s`, and have these `scales`. N is kept in reduced row echelon form."""

    def __init__(self, matrix: Vector, pairs: Indices, effects: Vector, scales: Vector, options: Options) -> None:
        self._effects, self._scales, self._rng = effects, scales, np.random.default_rng(options.seed)
        self._options = replace(options, node_limit=NODES, abs_gap=APART / 10, prove_optimum=False)
        self._size = size = matrix.shape[1]
        basis, triangle, order = (
            scipy.linalg.qr(matrix, mode="economic", pivoting=True) if size else (matrix, np.zeros((0, 0)), [])
        )
        rank = int((np.abs(np.diag(triangle)) > STILL).sum())
        self._basis, self._pivots = basis[:, :rank], triangle[:rank, :rank]
        rows = self._solved(triangle[:rank])[:, np.argsort(order)]
        self._rows, zeros = sp.csr_array(rows * (np.abs(rows) > DUST)), np.zeros(len(pairs))
        self._pairs = Pairs(pairs[:, 0], zeros, zeros + np.inf, pairs[:, 1], zeros + 1, zeros)
        self._known: dict[bytes, Vector | None] = {}

    def moved_at_rest(self) -> Mask:
        """The outputs that differ among the solutions with no gap."""
        return self._moved_by(self._opening())

    def effects(self, gap: Vector, noise: float, wanted: Mask) -> Vector | None:
        """NaN for one that differs among the solutions, and None if there is no solution."""
        along = self._basis.T @ gap
        if np.linalg.norm(gap - self._basis @ along) > noise:
            return None
        size = np.abs(ends := self._solved(along)).max()
        ends = np.round(ends / size, DIGITS + 3) * (np.abs(ends) > DUST * size)
        if (key := (np.round(ends, DIGITS) + 0.0).tobytes()) not in self._known:
            self._known[key] = self._for_unit_gap(self._problem(self._rows, ends), wanted.copy())
        return None if (found := self._known[key]) is None else size * found

    def _for_unit_gap(self, problem: Problem, is_determined: Mask) -> Vector | None:
        """A random sum of the outputs has a range only if one of them does."""
        if (first := solve(problem, self._options).point) is None:
            return None
        may_move = self._moved_by(np.ones(self._size, bool))
        while (asked := is_determined & may_move).any():
            cost = (self._rng.normal(size=asked.sum()) / self._scales[asked]) @ self._effects[asked]
            ends = [solve(replace(problem, objective=Objective(sign * cost)), self._options) for sign in (1, -1)]
            steps = np.column_stack([0 * first if end.point is None else end.point - first for end in ends])
            differs = asked & (np.abs(self._effects @ steps).max(axis=1) > APART * self._scales)
            is_determined &= ~differs
            if not differs.any():
                is_determined &= ~asked | all(end.status is Status.SOLVED for end in ends)
                break
        return np.where(is_determined, self._effects @ first, np.nan)

    def _opening(self) -> Mask:
        """The sides that can rise with no gap. An LP finds them all at once, unless its point breaks a pair."""
        size, rank, pairs = self._size, self._rows.shape[0], self._pairs
        if size == rank:
            return np.zeros(size, bool)
        bounds, cost = np.repeat([[0, 1], [0, np.inf]], size, axis=0), np.repeat([-1.0, 0.0], size)
        found = linprog(cost, A_eq=sp.hstack([self._rows, self._rows]), b_eq=np.zeros(rank), bounds=bounds).x
        unseen = np.ones(size, bool) if found is None else found[:size] > 0.5
        if not (unseen[pairs.first] & unseen[pairs.second]).any():
            return unseen
        opened = np.zeros(size, bool)
        while unseen.any():
            rows = sp.vstack([self._rows, sp.csr_array(1.0 * unseen[None, :])], format="csr")
            outcome = solve(self._problem(rows, np.append(np.zeros(rank), 1.0)), self._options)
            if outcome.status is Status.INFEASIBLE:
                break
            risen = unseen if outcome.point is None else outcome.point > APART / size
            opened, unseen = opened | risen, unseen & ~risen
        return opened

    def _moved_by(self, sides: Mask) -> Mask:
        """The outputs that change on the null space of these sides."""
        if not sides.any():
            return np.zeros(len(self._effects), bool)
        rows, samples = self._rows[:, np.flatnonzero(sides)].toarray(), self._rng.normal(size=(sides.sum(), SAMPLES))
        if len(rows):
            samples -= scipy.linalg.lstsq(rows, rows @ samples, cond=STILL, lapack_driver="gelsy")[0]
        return np.abs(self._effects[:, sides] @ samples).max(axis=1) > STILL * self._scales

    def _solved(self, ends: Vector) -> Vector:
        return scipy.linalg.solve_triangular(self._pivots, ends) if len(ends) else ends

    def _problem(self, rows: sp.csr_array, ends: Vector) -> Problem:
        lower, upper = np.append(np.zeros(self._size), ends), np.append(np.full(self._size, STEEPEST), ends)
        return Problem(rows, lower, upper, self._pairs, np.zeros(0, int))
