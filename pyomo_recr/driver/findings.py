"""What a stage can find, and the record of it, which checks each point and proof, and concludes."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from operator import is_
from typing import cast

from pyomo_recr.monitor import Stop
from pyomo_recr.problem import Vector
from pyomo_recr.proof import Leaf, Proof, Split, holds
from pyomo_recr.result import Outcome, Status
from pyomo_recr.search.incumbent import Incumbent
from pyomo_recr.search.tree import Outline


@dataclass(frozen=True, eq=False)
class Candidate:
    """A point of the scaled problem, perhaps with its multipliers or an endless ray, and a name for `results.stage`."""

    point: Vector
    weights: Vector | None = None
    ray: Vector | None = None
    stage: str = ""


@dataclass(frozen=True, eq=False)
class Refutation:
    """A tree that may prove infeasibility, in the units of the original problem."""

    outline: Outline
    stage: str = ""


@dataclass(frozen=True)
class LowerBound:
    """In the original's units, and trusted: it must come from `safe_bound` or `common_face`. `level` is `value`
    without the deduction for rounding at nodes that were solved exactly, and has to reach the incumbent's cutoff.
    """

    value: float
    level: float


@dataclass(frozen=True)
class Exhausted:
    """Nothing better can be found. Or else the search has given up, and its `message` says so."""

    message: str = ""


Finding = Candidate | Refutation | LowerBound | Exhausted
Steps = Iterator[Finding | None]
"""A stage yields its findings, and None after each step, where it may be paused. It is dropped once not needed."""


def found_by(work: Callable[[], object], own: Incumbent) -> Iterator[Candidate]:
    """Does the work, and yields what it has added to a stage's own incumbent, even if a limit cuts it short."""
    before = own.point, own.weights, own.ray

    def news() -> list[Candidate]:
        is_same = all(map(is_, before, (own.point, own.weights, own.ray)))
        return [] if is_same or own.point is None else [Candidate(own.point, own.weights, own.ray)]

    try:
        work()
    except (Stop, MemoryError):
        yield from news()
        raise
    yield from news()


class Findings:
    def __init__(self, incumbent: Incumbent) -> None:
        self.incumbent, self._scaling = incumbent, incumbent.scaling
        self.bound = self.level = -math.inf
        self.outcome: Outcome | None = None

    def take(self, finding: Finding, stage: str) -> None:
        best, problem = self.incumbent, self._scaling.original
        match finding:
            case Candidate() if best.offer(finding.point, finding.weights, finding.ray):
                if best.ray is not None:
                    self.outcome = self.report(Status.UNBOUNDED, stage)
                elif problem.objective is None:
                    self.outcome = self.report(Status.SOLVED, finding.stage or stage)
            case Refutation() if all(isinstance(node, Split | Leaf) for node in finding.outline):
                if holds(problem, proof := cast(Proof, finding.outline), best.options.tolerance):
                    self.outcome = Outcome(Status.INFEASIBLE, finding.stage or stage, proof=proof)
            case LowerBound():
                self.bound, self.level = max(self.bound, finding.value), finding.level  # a new search starts lower
                if best.point is not None and finding.level * self._scaling.weight >= best.cutoff:
                    self.outcome = self.report(Status.SOLVED, stage)
            case Exhausted() if best.point is None:
                self.outcome = Outcome(Status.NUMERICAL_FAILURE, stage)
            case Exhausted():
                self.outcome = replace(self.report(Status.FEASIBLE, stage), message=finding.message)

    def report(self, status: Status, stage: str) -> Outcome:
        """The incumbent, in the original's units."""
        best, scaling = self.incumbent, self._scaling
        point, ray = (None if v is None else scaling.invert(v) for v in (best.point, best.ray))
        duals = None if best.weights is None else best.weights * scaling.factors / scaling.weight
        bound = min(self.bound, best.value / scaling.weight) if ray is None else -math.inf
        return Outcome(status, stage, point=point, ray=ray, duals=duals, bound=bound)
