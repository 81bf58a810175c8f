"""How a solve ended."""

from dataclasses import dataclass, field
from enum import Enum
from typing import Any

import numpy as np

from pyomo_recr.problem import Indices, Mask, Problem, Vector
from pyomo_recr.proof import Proof

Heading = dict[int, float]
"""By a variable's number, what it tends to: an infinity, or a pole at zero. The fastest comes first."""


class Status(str, Enum):
    """Why the solve stopped. Each member equals its string."""

    SOLVED = "solved"  # a checked solution; with an objective, a proved global optimum
    INFEASIBLE = "infeasible"  # with a proof
    UNBOUNDED = "unbounded"  # with a checked point and a ray
    LOCALLY_OPTIMAL = "locally_optimal"  # a checked point of a nonlinear problem, from which no piece descends
    FEASIBLE = "feasible"  # a checked point whose optimality is not proved
    TIME_LIMIT = "time_limit"
    NODE_LIMIT = "node_limit"
    MEMORY_LIMIT = "memory_limit"
    INTERRUPTED = "interrupted"
    STALLED = "stalled"  # on a nonlinear problem, with neither a solution nor a proof
    NUMERICAL_FAILURE = "numerical_failure"

    def __str__(self) -> str:
        return self.value


@dataclass(frozen=True, slots=True)
class Iteration:
    """One step of one method. `gap` is x'w, `violated` counts pairs, and `time` is seconds into the solve."""

    method: str
    gap: float
    violated: int
    time: float


@dataclass(frozen=True, slots=True)
class Statistics:
    """The linear and the quadratic sub-problems of a solve. An interior-point solver's iterations count as pivots."""

    lo_solves: int = 0
    lo_pivots: int = 0
    qo_solves: int = 0
    qo_pivots: int = 0

    def __add__(self, other: "Statistics") -> "Statistics":
        return Statistics(*(getattr(self, count) + getattr(other, count) for count in self.__slots__))


class History(list[Iteration]):
    """The iterations of a solve, in order."""

    def plot(self, axes: Any = None) -> Any:
        """Draw x'w against the iteration, one colour per method, and return the Matplotlib axes."""
        if axes is None:
            try:
                from matplotlib import pyplot
            except ImportError as error:
                raise ImportError("Plotting needs Matplotlib: install pyomo-recr with its [plot] extra.") from error
            axes = pyplot.subplots()[1]
        for method in dict.fromkeys(step.method for step in self):
            gaps = [max(step.gap, 1e-16) if step.method == method else np.nan for step in self]
            axes.semilogy(gaps, marker="o", markersize=3, label=method)
        axes.set(xlabel="iteration", ylabel="x'w")
        if self:
            axes.legend()
        return axes


ROOM = 10  # times the optimum's largest entry: the least size that a bounded proof of it claims


@dataclass(frozen=True, eq=False)
class BlockBound:
    """For the problem restricted to these items and pairs: a proof whose leaves bound its objective, or are empty.

    It covers the solutions with no entry beyond `size`.
    """

    items: Indices
    pairs: Indices
    proof: Proof
    size: float


@dataclass(frozen=True, eq=False)
class Outcome:
    """What the solver found, in the terms of the `Problem` that it was given.

    `point` is None or has passed the problem's residual. `proof` is there when the status is INFEASIBLE, unless that
    rests on best responses, and `ray` when it is UNBOUNDED. `bound` is a proved lower bound on the objective.
    `duals` has one entry per item: the rate at which the objective changes with that item's bound, on
    the piece that holds the point. `stage` names the method that decided. `optimality` is there only if it
    was asked for. `best_try` is what came nearest, if the solve has ended with neither a point nor a proof.
    If that passes the tolerance only on the way to a limit, `heading` says which.
    """

    status: Status
    stage: str = ""
    message: str = ""
    point: Vector | None = None
    proof: Proof | None = None
    optimality: list[BlockBound] | None = None
    ray: Vector | None = None
    duals: Vector | None = None
    best_try: Vector | None = None
    heading: Heading | None = None
    bound: float = -np.inf
    nodes: int = 0
    time: float = 0.0
    history: History = field(default_factory=History)
    statistics: Statistics = field(default_factory=Statistics)


def tight_sides(problem: Problem, v: Vector, tolerance: float) -> tuple[Mask, Mask]:
    """For each pair, whether its first side is at a bound, and whether its second side is."""
    p, allowed = problem.pairs, tolerance + 2 * problem.noise(v)
    a, f = p.sides(problem.items(v))
    first = np.minimum(np.abs(a - p.lower), np.abs(a - p.upper)) <= allowed[p.first]
    return first, np.abs(f) <= allowed[p.second]
