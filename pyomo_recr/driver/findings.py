"""What a stage can find, and the record of it, which checks each point and proof, and concludes."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import cast

from pyomo_recr.proof import Leaf, Proof, Split, holds
from pyomo_recr.result import Outcome, Status
from pyomo_recr.search.engine import Search
from pyomo_recr.search.incumbent import Candidate, Incumbent
from pyomo_recr.search.proof_log import Outline
from pyomo_recr.search.task import Task


@dataclass(frozen=True, eq=False)
class Refutation:
    """A tree that may prove infeasibility, in the units of the original problem."""

    outline: Outline
    stage: str = ""

    @classmethod
    def of(cls, task: Task, scaled: Outline, stage: str = "") -> "Refutation":
        return cls(list(task.forms.scaling.invert_leaves(scaled)), stage)


@dataclass(frozen=True)
class LowerBound:
    """In the original's units, and trusted: it must come from `safe_bound` or `common_face`. `level` is `value`
    without the deduction for rounding at nodes that were solved exactly, and has to reach the incumbent's cutoff.
    """

    value: float
    level: float

    @classmethod
    def of(cls, search: Search) -> "LowerBound":
        weight = search.task.forms.scaling.weight
        return cls(search.bound / weight, search.level / weight)


@dataclass(frozen=True)
class Exhausted:
    """Nothing better can be found. Or else the search has given up, and its `message` says so.

    It `is_empty` if there is no solution, for a reason that no proof can hold.
    """

    message: str = ""
    is_empty: bool = False


Finding = Candidate | Refutation | LowerBound | Exhausted
Steps = Iterator[Finding | float | None]
"""A stage pauses after each step, and yields what it has found, or the work that its next step needs, or None."""


class Findings:
    def __init__(self, incumbent: Incumbent) -> None:
        self.incumbent, self._scaling = incumbent, incumbent.scaling
        self.bound = self.level = -math.inf
        self.outcome: Outcome | None = None

    @property
    def gap(self) -> float:
        return self.incumbent.value / self._scaling.weight - self.bound

    def take(self, finding: Finding | None, stage: str) -> None:
        """A search offers its points to the incumbent itself, so that is looked at after every step."""
        best, problem, stage = self.incumbent, self._scaling.original, getattr(finding, "stage", "") or stage
        match finding:
            case Candidate():
                best.offer(finding.point, finding.weights, finding.ray)
            case Refutation() if all(isinstance(node, Split | Leaf) for node in finding.outline):
                if holds(problem, proof := cast(Proof, finding.outline), best.options.tolerance):
                    self.outcome = Outcome(Status.INFEASIBLE, stage, proof=proof)
            case LowerBound():
                self.bound, self.level = max(self.bound, finding.value), finding.level  # a new search starts lower
                if best.point is not None and finding.level * self._scaling.weight >= best.cutoff:
                    self.outcome = self.report(Status.SOLVED, stage)
            case Exhausted(is_empty=True) if best.point is None:
                self.outcome = Outcome(Status.INFEASIBLE, stage, finding.message)
            case Exhausted() if best.point is None:
                self.outcome = Outcome(Status.NUMERICAL_FAILURE, stage)
            case Exhausted():
                self.outcome = replace(self.report(Status.FEASIBLE, stage), message=finding.message)
        if best.ray is not None:
            self.outcome = self.report(Status.UNBOUNDED, stage)
        elif best.point is not None and problem.objective is None:
            self.outcome = self.report(Status.SOLVED, stage)

    def report(self, status: Status, stage: str) -> Outcome:
        """The incumbent, in the original's units."""
        best, scaling = self.incumbent, self._scaling
        point, ray = (None if v is None else scaling.invert(v) for v in (best.point, best.ray))
        duals = None if best.weights is None else best.weights * scaling.factors / scaling.weight
        bound = min(self.bound, best.value / scaling.weight) if ray is None else -math.inf
        return Outcome(status, stage, point=point, ray=ray, duals=duals, bound=bound)
