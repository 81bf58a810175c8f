"""The reading of a model that has been translated. It shows the user's components, and none of the auxiliaries."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from pyomo_recr.driver.solve import MESSAGES
from pyomo_recr.plugin.reading.active_components import refusal
from pyomo_recr.plugin.reading.expression_table import NonlinearModel
from pyomo_recr.plugin.reading.games import Values
from pyomo_recr.plugin.reading.model_reading import Reading
from pyomo_recr.plugin.translating.affine import Affine, Polynomial, Product
from pyomo_recr.plugin.translating.assembly import Assembly
from pyomo_recr.plugin.translating.auxiliaries import Origin
from pyomo_recr.plugin.translating.builder import Builder
from pyomo_recr.plugin.translating.nonlinear_rows import as_rows
from pyomo_recr.problem import ROUNDING, Problem, Vector
from pyomo_recr.reductions.hidden_choices import HiddenChoices
from pyomo_recr.result import Outcome, Status

VERDICTS = Status.SOLVED, Status.LOCALLY_OPTIMAL, Status.FEASIBLE, Status.UNBOUNDED  # that rest on their point


@dataclass(frozen=True, eq=False, kw_only=True)
class Translated(Reading):
    """`rows` and `shapes` are those of the problem as written, `builder.base`, whose rows also had these `products`."""

    builder: Builder
    assembly: Assembly
    products: dict[int, Sequence[Product]]

    @property
    def inexact(self) -> str | None:
        return super().inexact or next((f"{self._binding(j)} Remove the bound." for j in self.builder.unchecked), None)

    def warnings(self) -> dict[str, list[Any]]:
        return super().warnings() | self.builder.warnings

    def counts(self) -> tuple[int, int]:
        return self.builder.written.counts()

    def sources(self, kind: str, index: int) -> list[Any]:
        if kind == "variable":
            return super().sources(kind, index)
        origin = self._origin(kind, index)
        return [] if origin.component is None else [*_with_pair(origin.component), *_flattened(origin.grounds)]

    def _origin(self, kind: str, index: int) -> Origin:
        kept = self.assembly.rows if kind == "row" else self.assembly.pairs
        if index < len(kept):
            return self.builder.origin_of(kind, int(kept[index]))
        index -= len(kept)
        return self.assembly.row_origins[index] if kind == "row" else self.builder.pairs[index].origin

    def _name(self, kind: str, index: int) -> str:
        if kind == "variable" and index < len(self.variables):
            return super()._name(kind, index)
        if kind != "variable" and (component := self._origin(kind, index).component) is not None:
            return self.name_of(component, f"{kind} {index}")
        j = self.assembly.columns[index] if kind == "variable" else self._origin(kind, index).defines
        return self._formulas[j - self.builder.auxiliaries.first]

    @cached_property
    def _formulas(self) -> list[str]:
        return self.builder.auxiliaries.names(self.builder.written.variable)

    def completed(self, values: Vector, fills: bool = True) -> Vector:
        filled = np.where(np.isfinite(values), values, np.clip(0.0, *self.problem.relaxation)[: len(values)])
        point = np.append(filled, np.full(self.problem.n - len(values), np.nan))
        point = point if len(point) == len(values) else self._settle(point)
        point[: len(values)] = filled if fills else values
        return point

    def settled(self, outcome: Outcome, tolerance: float) -> Outcome:
        """With exact auxiliaries, the problem's own check is one of the forms as written.

        Raises `NonlinearModel` if the verdict rests on a point that breaks a bound that the problem lacks.
        """
        if outcome.point is None:
            return outcome
        point = self._settle(outcome.point)
        outside = self._outside_bounds(point, tolerance) or (outcome.ray is not None and list(self.builder.unchecked))
        if outside and outcome.status in VERDICTS:
            raise self._binding(outside[0])
        if self.accepts(point, tolerance):
            return replace(outcome, point=point)
        if outcome.status in VERDICTS:
            failure = Status.NUMERICAL_FAILURE
            outcome = replace(outcome, status=failure, message=MESSAGES[failure], best_try=point)
        return replace(outcome, point=None, ray=None, duals=None, optimality=None)

    def accepts(self, point: Vector, tolerance: float) -> bool:
        return super().accepts(point, tolerance) and not self._outside_bounds(point, tolerance)

    def _outside_bounds(self, point: Vector, tolerance: float) -> list[int]:
        """The defined variables whose bounds, which the problem lacks, the point misses."""
        base, columns = self.builder.base, list(self.builder.unchecked)
        values = np.array(self._all_columns(point))[columns] if columns else np.zeros(0)
        misses = np.maximum(base.lower[columns] - values, values - base.upper[columns]) - ROUNDING * np.abs(values)
        return [j for j, miss in zip(columns, misses, strict=True) if not miss <= tolerance]

    def _binding(self, j: int) -> NonlinearModel:
        name = self.builder.written.variables[j].name
        reason = f"defines '{name}' by a nonlinear term, so a bound on '{name}' that matters is a nonlinear constraint."
        return NonlinearModel(str(refusal(self.builder.unchecked[j].component, reason)))

    def _settle(self, point: Vector) -> Vector:
        values = self._spread(point)
        self.builder.auxiliaries.settle(values)
        return np.array(values)[self.assembly.columns]

    def _spread(self, point: Vector) -> list[float]:
        values = np.zeros(self.builder.size)
        values[self.assembly.columns] = point
        return values.tolist()

    def _all_columns(self, point: Vector) -> list[float]:
        values = self._spread(point)
        for derived in reversed(self.builder.derived):
            values[derived.column] = derived.value(values) + 0.0
        return values

    def as_written(self, point: Vector) -> tuple[Problem, Vector]:
        return self.builder.base, np.array(self._all_columns(point)[: self.builder.base.n])

    def solution(self, point: Vector) -> Values:
        values, variables = self._all_columns(point), self.builder.written.variables
        return super().solution(point) + [(variables[j], values[j]) for j, _ in self.builder.derived]

    def direction(self, point: Vector, ray: Vector) -> Values:
        """A defined variable may follow a parabola, and gets its rate at the point."""
        ahead, behind = self._all_columns(point + ray), self._all_columns(point - ray)
        rates = [(self.builder.written.variables[j], (ahead[j] - behind[j]) / 2) for j, _ in self.builder.derived]
        return super().direction(point, ray) + [(v, rate * v.is_continuous() + 0.0) for v, rate in rates]

    def duals(self, duals: Vector) -> Values:
        kept, own = self.assembly.rows, duals[self.problem.n :].tolist()
        rates = dict.fromkeys(range(len(self.parts.constraints)), 0.0) | self.builder.duals
        for row, dual in zip([*kept.tolist(), *(origin.row for origin in self.assembly.row_origins)], own, strict=True):
            if row is not None and (rate := rates.get(row)) is not None:
                rates[row] = rate + dual
        found = ((constraint, rates[row]) for row, constraint in enumerate(self.parts.constraints))
        return [(constraint, self.sense * rate + 0.0) for constraint, rate in found if rate is not None]

    def reduced_costs(self, duals: Vector) -> Values:
        variables = self.builder.written.variables
        return super().reduced_costs(duals) + [(variables[j], 0.0) for j, _ in self.builder.derived]

    def _bodies(self, point: Vector) -> tuple[Problem, Vector]:
        base, values = self.builder.base, self._all_columns(point)
        bodies = base.matrix @ values[: base.n]
        for row, products in self.products.items():
            bodies[row] += Polynomial(Affine({}), products).at(values)
        return base, bodies

    def hidden_choices(self) -> HiddenChoices | None:
        builder, hidden = self.builder, set(self.builder.hidden)
        if not hidden:
            return None
        for j, auxiliary in enumerate(builder.auxiliaries, builder.auxiliaries.first):
            if any(not hidden.isdisjoint(argument.terms) for argument in auxiliary.arguments):
                hidden.add(j)
        cases = [(group, case) for group, choice in enumerate(builder.choices) for case in choice.cases]
        surpluses, constants = as_rows([surplus for _, case in cases for surplus in case], builder.size)
        return HiddenChoices(
            hidden=np.isin(self.assembly.columns, list(hidden)),
            slacks=surpluses[:, self.assembly.columns],
            constants=constants,
            case_of_slack=np.repeat(np.arange(len(cases)), [len(case) for _, case in cases]),
            group_of_case=np.array([group for group, _ in cases], int),
            needed=np.array([choice.needed for choice in builder.choices], int),
            settle=self._settle,
        )


def _with_pair(component: Any) -> list[Any]:
    """With the Complementarity that a transformation has made it of."""
    block = component.parent_block()
    return [component, block] if hasattr(block, "_args") else [component]


def _flattened(grounds: tuple[Any, ...]) -> list[Any]:
    parts = {id(part): part for part in grounds}.values()
    return [each for part in parts for each in (_flattened(part) if isinstance(part, tuple) else [part])]
