"""`solve_lcp` and `solve_slcc`, which hand a problem made of matrices to the driver, and their result."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from time import perf_counter
from typing import Any

import numpy as np

from pyomo_recr.certificates.certificate import Certificate
from pyomo_recr.certificates.text import count
from pyomo_recr.driver.solve import solve, solve_plain_lcp
from pyomo_recr.driver.summary import summarize
from pyomo_recr.errors import ModelError, OptionError
from pyomo_recr.linalg.storage import Matrix
from pyomo_recr.matrices.input_checks import join, read_matrix, read_vector
from pyomo_recr.options import Options
from pyomo_recr.problem import Mask, Pairs, Problem, Vector
from pyomo_recr.reductions.standard_form import Witness
from pyomo_recr.result import Outcome, tight_sides


class Result:
    """How a solve on matrices ended. `x`, `z`, `w`, `residual`, `witness` and `tight` are None without a solution,
    and `certificate` is None unless the status is "infeasible".

    `residual`, `witness` and `tight` are worked out when first read. An M in CSR format is not copied, so read
    them before changing it in place.
    """

    def __init__(self, given: "_Given", outcome: Outcome, tolerance: float, began: float) -> None:
        self._given, self._point, self._tolerance = given, outcome.point, tolerance
        self.status, self.stage, self.nodes = outcome.status, outcome.stage, outcome.nodes
        self.history, self.statistics = outcome.history, outcome.statistics
        self.message = outcome.message or str(outcome.status).replace("_", " ")
        self.x: Vector | None = None
        self.z: Vector | None = None
        self.w: Vector | None = None
        n, proof = len(given.r), outcome.proof
        if outcome.point is not None:
            self.x, self.z = outcome.point[:n] + 0.0, outcome.point[n:] + 0.0
            self.w = (given.matrix @ outcome.point)[:n] - given.r
        self.certificate = None if proof is None else Certificate(self._problem, proof, tolerance, _Names(n))
        self.time = perf_counter() - began

    @cached_property
    def _problem(self) -> Problem:
        return self._given.problem()

    @cached_property
    def residual(self) -> float | None:
        """The largest violation of any condition, less what rounding explains."""
        return None if self._point is None else self._problem.residual(self._point)

    @cached_property
    def witness(self) -> Witness | None:
        """The paper's cost vector (M'x, Q'x), and the dual (u, v) = (x, 0) that dominates x."""
        if self._point is None:
            return None
        n, u = len(self._problem.pairs), np.zeros(self._problem.m)
        u[:n] = self._point[:n]
        cost = u @ self._problem.matrix
        return Witness(cost[:n], cost[n:], u[:n], u[n:])

    @cached_property
    def tight(self) -> Mask | None:
        """One row for each pair: whether x[i] = 0, and whether w[i] = 0."""
        if self._point is None:
            return None
        return np.column_stack(tight_sides(self._problem, self._point, self._tolerance))

    def __repr__(self) -> str:
        facts = [str(self.status), count(len(self._problem.pairs), "pair")]
        if self.x is not None:
            shown = np.array2string(self.x, precision=6, separator=", ", threshold=6, max_line_width=200)
            facts += [f"x = {shown}", f"residual {self.residual:.1e}"]
        if self.stage:
            facts.append(f"stage {self.stage}")
        facts.append(f"{self.time:.3g} s")
        if self.x is None:
            facts.append(self.message if self.certificate is None else "print(result.certificate) says why")
        return f"<recr result: {', '.join(facts)}>"


@dataclass(eq=False)
class _Given:
    """[[M, Q], [A, B]], r and b. An array is our own copy, and is compressed only when a problem is asked for."""

    matrix: Matrix
    r: Vector
    b: Vector
    _problem: Problem | None = None

    def problem(self) -> Problem:
        if self._problem is None:
            self.matrix = join([[self.matrix]], [self.matrix.shape[0]], [self.matrix.shape[1]])
            (height, width), n = self.matrix.shape, len(self.r)
            lower, upper = np.full(width + height, -np.inf), np.full(width + height, np.inf)
            lower[n:width] = 0
            lower[width + n :] = upper[width + n :] = self.b
            first = np.arange(n)
            pairs = Pairs(first, np.zeros(n), np.full(n, np.inf), first + width, np.ones(n), self.r)
            self._problem = Problem(self.matrix, lower, upper, pairs, np.zeros(0, int))
        return self._problem


@dataclass(frozen=True)
class _Names:
    pairs: int

    def variable(self, j: int) -> str:
        return f"x[{j}]" if j < self.pairs else f"z[{j - self.pairs}]"

    def row(self, i: int) -> str:
        return self.pair(i) if i < self.pairs else f"equation[{i - self.pairs}]"

    def pair(self, k: int) -> str:
        return f"pair[{k}]"


def solve_slcc(
    M: Any,
    r: Any,
    Q: Any = None,
    A: Any = None,
    B: Any = None,
    b: Any = None,
    *,
    x0: Any = None,
    z0: Any = None,
    tee: bool = False,
    options: Mapping[str, Any] | None = None,
    **keywords: Any,
) -> Result:
    """Find x, z >= 0 with w = Mx + Qz - r >= 0, Ax + Bz = b and x'w = 0, or prove that there are none.

    A block that is left out is zero. `x0` and `z0` give a start, in which NaN means "no guess". Options come as
    keywords, such as `time_limit=60`, or in `options`; the keywords win.
    """
    began, settings = perf_counter(), _settings(options, keywords)
    M = _square(M)
    given = _given(M, read_vector("r", r, M.shape[0], "one entry for each row of M"), Q, A, B, b)
    return _solve(given, settings, x0, z0, tee, began)


def solve_lcp(
    M: Any, q: Any, *, x0: Any = None, tee: bool = False, options: Mapping[str, Any] | None = None, **keywords: Any
) -> Result:
    """Find x >= 0 with w = Mx + q >= 0 and x'w = 0, or prove that there is none. The rest is as in `solve_slcc`."""
    began, settings = perf_counter(), _settings(options, keywords)
    M = _square(M)
    given = _given(M, 0.0 - read_vector("q", q, M.shape[0], "one entry for each row of M"), None, None, None, None)
    return _solve(given, settings, x0, None, tee, began)


def _settings(options: Mapping[str, Any] | None, keywords: dict[str, Any]) -> Options:
    if options is not None and not isinstance(options, Mapping):
        raise OptionError(f"The options must be a mapping from names to values, not {options!r}.")
    return Options.read({**(options or {}), **keywords})


def _square(given: Any) -> Matrix:
    if given is None:
        raise ModelError("M is None, but must be a square matrix.")
    M = read_matrix("M", given)
    if M is not None and M.shape[0] != M.shape[1]:
        raise ModelError(f"M has shape {M.shape}, but must be square. Columns for variables in no pair belong in Q.")
    return np.zeros((0, 0)) if M is None else M


def _given(M: Matrix, r: Vector, Q: Any, A: Any, B: Any, b: Any) -> _Given:
    if Q is A is B is b is None:
        return _Given(M.copy() if isinstance(M, np.ndarray) else M, r, r[:0])
    Q, A, B = read_matrix("Q", Q), read_matrix("A", A), read_matrix("B", B)
    n = len(r)
    m = next((block.shape[1] for block in (Q, B) if block is not None), 0)
    p = next((block.shape[0] for block in (A, B) if block is not None), 0)
    for name, block, shape, reason in (
        ("Q", Q, (n, m), "it has as many rows as M"),
        ("A", A, (p, n), "it has as many columns as M"),
        ("B", B, (p, m), "it has as many rows as A, and as many columns as Q"),
    ):
        if block is not None and block.shape != shape:
            raise ModelError(f"{name} has shape {block.shape}, but must have shape {shape}: {reason}.")
    if b is None and p:
        raise ModelError("b is missing. Give the right-hand side of Ax + Bz = b.")
    b = read_vector("b", () if b is None else b, p, "one entry for each row of A and B")
    return _Given(join([[M, Q], [A, B]], [n, p], [n, m]), r, b)


def _solve(given: _Given, options: Options, x0: Any, z0: Any, tee: bool, began: float) -> Result:
    n, start = len(given.r), None
    if given.matrix.shape == (n, n) and x0 is None and z0 is None and not (tee or options.prove_optimum):
        outcome = solve_plain_lcp(given.matrix, -given.r, given.problem, options, began)
        return Result(given, outcome, options.tolerance, began)
    problem = given.problem()
    if x0 is not None or z0 is not None:
        start = np.full(problem.n, np.nan)
        if x0 is not None:
            start[:n] = read_vector("x0", x0, n, "one entry for each column of M", allow_nan=True)
        if z0 is not None:
            start[n:] = read_vector("z0", z0, problem.n - n, "one entry for each column of Q and B", allow_nan=True)
    log = partial(print, flush=True) if tee else None
    outcome = solve(problem, options, start=start, log=log, began=began)
    summarize(log, problem, outcome)
    return Result(given, outcome, options.tolerance, began)
