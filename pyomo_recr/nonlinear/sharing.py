"""Gives a variable of its own, and an equation, to each term that would otherwise fill the derivatives.

A total of n variables that n rows use makes n * n entries in the Jacobian. With t = total as a row, it makes 2n.
"""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from pyomo_recr.nonlinear.functions.derivatives import Derivatives
from pyomo_recr.nonlinear.functions.operations import LEAF
from pyomo_recr.nonlinear.functions.tape import Tape
from pyomo_recr.nonlinear.problem import NonlinearProblem
from pyomo_recr.problem import Indices, Problem, Vector
from pyomo_recr.result import Outcome


class Sharing:
    """`nlp` has the new variables after the original's, and the new rows after its rows."""

    def __init__(self, original: NonlinearProblem) -> None:
        self.original, tape = original, original.derivatives.tape
        self._nodes = nodes = tape.shared
        if not len(nodes):
            self.nlp = original
            return
        size, count, n = len(tape.codes), len(nodes), original.linear.n
        stand_ins = np.append(np.arange(size), -1)
        stand_ins[nodes] = size + np.arange(count)
        weights = _redirected(original.weights, stand_ins, size + count)
        definitions = sp.csr_array((np.ones(count), nodes, np.arange(count + 1)), (count, size + count))
        self.nlp = NonlinearProblem(
            _with_definitions(original.linear, count),
            Derivatives(_with_leaves(tape, stand_ins, count)),
            np.append(original.constants, np.zeros(count)),
            np.append(original.columns, n + np.arange(count)),
            sp.vstack([weights[:-1], definitions, weights[[-1]]], format="csr"),
        )

    def forward(self, v: Vector) -> Vector:
        """From the original's variables, which come first."""
        v = v[: self.original.linear.n]
        return np.append(v, self.original.at(v).z[self._nodes]) if len(self._nodes) else v

    def invert(self, outcome: Outcome) -> Outcome:
        n, m, first_row = self.original.linear.n, self.original.linear.m, self.nlp.linear.n
        point, best_try = (None if v is None else v[:n] for v in (outcome.point, outcome.best_try))
        duals = None if outcome.duals is None else np.append(outcome.duals[:n], outcome.duals[first_row:][:m])
        return replace(outcome, point=point, best_try=best_try, duals=duals)


def _with_leaves(tape: Tape, stand_ins: Indices, count: int) -> Tape:
    size, none = len(tape.codes), np.full(count, -1)
    terms = _redirected(tape.terms, stand_ins, size + count)
    terms.resize(size + count, size + count)
    return Tape(
        codes=np.append(tape.codes, np.full(count, LEAF)),
        depths=np.append(tape.depths, np.zeros(count, int)),
        a=np.append(stand_ins[tape.a], none),
        b=np.append(stand_ins[tape.b], none),
        terms=terms,
        varies=np.insert(tape.varies, size, np.ones(count, bool)),
        variables=np.append(tape.variables, size + np.arange(count)),
        calls=tape.calls,
    )


def _redirected(matrix: sp.csr_array, stand_ins: Indices, width: int) -> sp.csr_array:
    return sp.csr_array((matrix.data, stand_ins[matrix.indices], matrix.indptr), (matrix.shape[0], width), copy=True)


def _with_definitions(problem: Problem, count: int) -> Problem:
    """The linear part of each new row is minus its variable."""
    n, p, goal, zeros = problem.n, problem.pairs, problem.objective, np.zeros(count)
    lower, upper = (
        np.concatenate([ends[:n], np.full(count, free), ends[n:], zeros])
        for ends, free in ((problem.lower, -np.inf), (problem.upper, np.inf))
    )
    pairs = replace(p, first=p.first + count * (p.first >= n), second=p.second + count * (p.second >= n))
    matrix = sp.block_diag([problem.matrix, -sp.eye_array(count)], format="csr")
    goal = goal and replace(goal, linear=np.append(goal.linear, zeros))
    return Problem(sp.csr_array(matrix), lower, upper, pairs, problem.integers, goal)
