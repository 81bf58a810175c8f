"""A model as it stood at one moment: its problem, and the way back from an answer to its components."""

import weakref
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from pyomo.common.collections import ComponentMap

from pyomo_recr.driver.two_readings import Doubt
from pyomo_recr.plugin.posed import Posed
from pyomo_recr.plugin.reading.active_components import Parts
from pyomo_recr.plugin.reading.games import Values
from pyomo_recr.plugin.reading.linear_terms import Form
from pyomo_recr.plugin.reading.pairs import LOSSY, UNDECIDED, Shapes
from pyomo_recr.plugin.reading.stand_ins import is_derived
from pyomo_recr.problem import Indices, Problem, Vector
from pyomo_recr.reductions.hidden_choices import HiddenChoices
from pyomo_recr.result import Outcome


@dataclass(frozen=True, eq=False)
class Reading:
    """The `variables` are the first columns of the problem, and the constraints its first rows, in order.

    `rows` gives the position of every row in `parts.expressions()`. The model's objective is `sense` times the
    problem's, or else `constant`. A model that needs translations has a subclass, which differs in its methods.
    """

    problem: Problem
    parts: Parts
    variables: list[Any]
    fixed: Values
    rows: Indices
    shapes: Shapes
    sense: int
    constant: float
    weak_pairs: list[weakref.ref[Any]]
    forms: list[Form]
    doubt: Doubt | None = None
    cautions: tuple[str, ...] = ()  # sentences for the log and the termination message

    @property
    def widest(self) -> Problem:
        """The problem that proofs are about."""
        return self.problem if self.doubt is None else self.doubt.wider

    @property
    def inexact(self) -> str | None:
        """Why the problem's solutions may not be the model's, as the text of an error."""
        return None if self.doubt is None else self.doubt.refusal

    @property
    def nonlinear(self) -> str:
        """A sentence that names a nonlinear term, if the model has one."""
        return ""

    def posed(self, warmstart: bool = False) -> Posed:
        has_leader = self.problem.objective is not None and len(self.problem.pairs) > 0
        if not (warmstart or has_leader):
            return Posed(self.problem, self.doubt, None)
        values = np.array([variable.value for variable in self.variables], float)
        given = np.append(values, np.full(self.problem.n - len(values), np.nan))
        return Posed(self.problem, self.doubt, self.completed(values) if warmstart else None, values=given)

    def frozen_at(self, point: Vector) -> "Reading":
        """With a problem whose rows and objective have the model's values at this point."""
        return self

    def warnings(self) -> dict[str, list[Any]]:
        """The pairs that each text is about."""
        kinds = {LOSSY: self.shapes.lossy, UNDECIDED: self.shapes.undecided}
        return {text: list(map(self.parts.owner, rows.tolist())) for text, rows in kinds.items()}

    def counts(self) -> tuple[int, int]:
        """Of the variables that the solver decides, and of the integers among them."""
        return len(self.variables), len(self.problem.integers)

    def hidden_choices(self) -> HiddenChoices | None:
        return None

    def sources(self, kind: str, index: int) -> list[Any]:
        """The components that the problem's "variable", "row" or "pair" of this index comes from, the main one first.

        There is none if it only defines an auxiliary variable.
        """
        if kind == "variable":
            return self.variables[index : index + 1]
        return [self.parts.owner(int((self.rows if kind == "row" else self.shapes.first)[index]))]

    def variable(self, index: int) -> str:
        return self._name("variable", index)

    def row(self, index: int) -> str:
        return self._name("row", index)

    def pair(self, index: int) -> str:
        return self._name("pair", index)

    def _name(self, kind: str, index: int) -> str:
        return self.name_of(self.sources(kind, index)[0], f"{kind} {index}")

    def name_of(self, component: Any, place: str) -> str:
        if component.model() is self._root:
            return str(component.name)
        return f"{component.name} (outside the model, {place})"  # its own name may be taken

    @cached_property
    def _root(self) -> Any:
        model = None if self.parts.model is None else self.parts.model()
        return None if model is None else model.model()

    def completed(self, values: Vector, fills: bool = True) -> Vector:
        """The problem's point for these values of the `variables`. One that is NaN stays so, unless it `fills`."""
        return values

    def accepts(self, point: Vector, tolerance: float) -> bool:
        return self.problem.residual(point) <= tolerance

    def settled(self, outcome: Outcome, tolerance: float) -> Outcome:
        """The outcome with a point that has been checked on the forms as the user wrote them."""
        return outcome

    def as_written(self, point: Vector) -> tuple[Problem, Vector]:
        """The problem that `rows` and `shapes` are about, and the point in it."""
        return self.problem, point

    def objective_value(self, point: Vector) -> float:
        goal = self.problem.objective
        return self.constant if goal is None else self.sense * goal.value(point) + 0.0

    def solution(self, point: Vector) -> Values:
        """The value of every variable that the solver decides: the `variables`, and then those that follow."""
        return list(zip(self.variables, (point[: len(self.variables)] + 0.0).tolist(), strict=True))

    def values(self, point: Vector) -> ComponentMap:
        """The value of every variable that the model uses, the fixed ones included."""
        return ComponentMap([*self.shown(self.solution(point)), *self.fixed])

    def shown(self, values: Values) -> Values:
        """Without those of derived conditions and internal variables."""
        return values if self.parts.game is None else [entry for entry in values if not is_derived(entry[0])]

    def direction(self, point: Vector, ray: Vector) -> Values:
        return list(zip(self.variables, (ray + 0.0).tolist(), strict=False))

    def duals(self, duals: Vector) -> Values:
        """For each constraint that has one, from those of the problem's items."""
        rates = self.sense * duals[self.problem.n :] + 0.0
        return list(zip(self.parts.constraints, rates.tolist(), strict=False))

    def reduced_costs(self, duals: Vector) -> Values:
        return list(zip(self.variables, (self.sense * duals + 0.0).tolist(), strict=False))

    def slacks(self, point: Vector) -> Values:
        """Each constraint's bound less its body. For a range it is the farther bound, as with Pyomo's other solvers."""
        problem, bodies = self._bodies(point)
        below, above = problem.lower[problem.n :] - bodies, problem.upper[problem.n :] - bodies
        slacks = np.where(np.isinf(below) | (np.isfinite(above) & (above > -below)), above, below) + 0.0
        return list(zip(self.parts.constraints, slacks.tolist(), strict=False))

    def _bodies(self, point: Vector) -> tuple[Problem, Vector]:
        return self.problem, self.problem.matrix @ point
