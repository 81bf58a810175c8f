"""What `solve_lcp` and `solve_slcc` return."""

from dataclasses import dataclass
from functools import cached_property
from time import perf_counter

import numpy as np

from pyomo_recr.certificates.certificate import Certificate
from pyomo_recr.certificates.text import count
from pyomo_recr.problem import Mask, Problem, Vector
from pyomo_recr.reductions.standard_form import Witness
from pyomo_recr.result import Outcome, tight_sides


class Result:
    """How a solve on matrices ended. `x`, `z`, `w`, `residual`, `witness` and `tight` are None without a solution,
    and `certificate` is None unless the status is "infeasible".

    `residual`, `witness` and `tight` are worked out when first read. An M in CSR format is not copied, so read
    them before changing it in place.
    """

    def __init__(self, problem: Problem, outcome: Outcome, tolerance: float, began: float) -> None:
        self._problem, self._point, self._tolerance = problem, outcome.point, tolerance
        self.status, self.stage, self.nodes = outcome.status, outcome.stage, outcome.nodes
        self.history, self.statistics = outcome.history, outcome.statistics
        self.message = outcome.message or str(outcome.status).replace("_", " ")
        self.x: Vector | None = None
        self.z: Vector | None = None
        self.w: Vector | None = None
        n, proof = len(problem.pairs), outcome.proof
        if outcome.point is not None:
            self.x, self.z = outcome.point[:n] + 0.0, outcome.point[n:] + 0.0
            self.w = (problem.matrix @ outcome.point)[:n] - problem.pairs.offset
        self.certificate = None if proof is None else Certificate(problem, proof, tolerance, _Names(n))
        self.time = perf_counter() - began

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


@dataclass(frozen=True)
class _Names:
    pairs: int

    def variable(self, j: int) -> str:
        return f"x[{j}]" if j < self.pairs else f"z[{j - self.pairs}]"

    def row(self, i: int) -> str:
        return self.pair(i) if i < self.pairs else f"equation[{i - self.pairs}]"

    def pair(self, k: int) -> str:
        return f"pair[{k}]"
