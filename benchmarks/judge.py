"""The one judge of every answer, ours and the peers'. It uses nothing of pyomo_recr."""

from dataclasses import dataclass
from math import inf, isclose
from typing import Any, Literal

import numpy as np
import scipy.sparse as sp

from benchmarks.cases import Case
from benchmarks.families import Problem

TOLERANCE = 1e-5
"""Ten times the solvers' own, so that none is called wrong for measuring a violation in another way."""

Verdict = Literal["right", "wrong", "undecided"]


@dataclass(frozen=True)
class Claim:
    """A solver's word. With an objective, "solved" claims a global optimum, and "feasible" only a point."""

    status: Literal["solved", "feasible", "infeasible", "undecided"]
    point: np.ndarray | None = None
    stage: str = ""


@dataclass(frozen=True)
class Rows:
    """lower <= matrix @ v + constant <= upper."""

    matrix: sp.csr_array
    constant: Any = 0.0
    lower: Any = 0.0
    upper: Any = inf

    def measure(self, v: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The values, and their distances above `lower` and below `upper`, over max(1, the size of the terms)."""
        values = self.matrix @ v + self.constant
        size = np.maximum(1, abs(self.matrix) @ np.abs(v) + np.abs(self.constant))
        return values / size, (values - self.lower) / size, (self.upper - values) / size


@dataclass(frozen=True)
class Conditions:
    """A problem as arrays, with its answer where that is known. A pair's ranged side, if it has one, is `first`."""

    bounds: Rows
    constraints: Rows
    first: Rows
    second: Rows
    feasible: bool
    integers: tuple[int, ...] = ()
    goal: Case | None = None
    optimum: float | None = None

    def violation(self, v: np.ndarray) -> float:
        if not np.isfinite(v).all():
            return inf
        errors = [-np.minimum(*rows.measure(v)[1:]) for rows in (self.bounds, self.constraints)]
        (_, above, below), (other, *gaps) = self.first.measure(v), self.second.measure(v)
        ranged, whole = np.isfinite(above) & np.isfinite(below), v[list(self.integers)]
        pairs = np.where(ranged, np.clip(other, -below, above), np.minimum.reduce([above, below, *gaps]))
        return float(np.concatenate([*errors, np.abs(pairs), np.abs(whole - whole.round())]).max(initial=0))

    def objective(self, v: np.ndarray) -> float:
        assert self.goal is not None
        linear = sum(a * v[j] for j, a in self.goal["linear"])
        return float(self.goal["constant"] + linear + sum(a * v[i] * v[j] for i, j, a in self.goal["quadratic"]))

    def judge(self, claim: Claim) -> Verdict:
        if claim.status == "infeasible":
            return "wrong" if self.feasible else "right"
        if claim.status == "undecided":
            return "undecided"
        if claim.point is None or self.violation(claim.point) > TOLERANCE or not self.feasible:
            return "wrong"
        if self.goal is not None and claim.status == "feasible":
            return "undecided"
        return "right" if self.optimum is None or same_value(self.objective(claim.point), self.optimum) else "wrong"


def same_value(found: float, known: float) -> bool:
    return isclose(found, known, rel_tol=1e-6, abs_tol=1e-8)


def conditions(data: Problem | Case) -> Conditions:
    return _from_problem(data) if isinstance(data, Problem) else _from_case(data)


def _from_problem(p: Problem) -> Conditions:
    n, m = p.Q.shape
    return Conditions(
        bounds=Rows(sp.eye_array(n + m, format="csr")),
        constraints=Rows(sp.hstack([p.A, p.B], format="csr"), lower=p.b, upper=p.b),
        first=Rows(sp.eye_array(n, n + m, format="csr")),
        second=Rows(sp.hstack([p.M, p.Q], format="csr"), -p.r),
        feasible=p.feasible,
    )


def _from_case(case: Case) -> Conditions:
    size, expected = len(case["lower"]), case.get("expected", {})

    def ends(lower: list[float | None], upper: list[float | None]) -> tuple[np.ndarray, np.ndarray]:
        return np.nan_to_num(np.array(lower, float), nan=-inf), np.nan_to_num(np.array(upper, float), nan=inf)

    def gather(rows: list[Case]) -> Rows:
        columns, values = np.array([term for row in rows for term in row["coef"]], float).reshape(-1, 2).T
        starts = np.cumsum([0] + [len(row["coef"]) for row in rows])
        matrix = sp.csr_array((values.copy(), columns.astype(int), starts), (len(rows), size))
        constant = np.array([row.get("constant", 0.0) for row in rows])
        return Rows(matrix, constant, *ends([row["lower"] for row in rows], [row["upper"] for row in rows]))

    pairs = [sorted(pair, key=lambda side: [side["lower"], side["upper"]].count(None)) for pair in case["pairs"]]
    return Conditions(
        bounds=Rows(sp.eye_array(size, format="csr"), 0.0, *ends(case["lower"], case["upper"])),
        constraints=gather(case["constraints"]),
        first=gather([pair[0] for pair in pairs]),
        second=gather([pair[1] for pair in pairs]),
        feasible=expected.get("status") != "infeasible",
        integers=tuple(case["integer"]),
        goal=case["objective"],
        optimum=expected["objective"] if expected.get("status") == "optimal" else None,
    )
