"""The reading of a model with nonlinear terms. Its `problem` leaves them out, until it is frozen at a point."""

from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from pyomo_recr.nonlinear.curved import Curved, Point, linear_conditions
from pyomo_recr.plugin.posed import Posed
from pyomo_recr.plugin.reading.expression_graph import Graph
from pyomo_recr.plugin.reading.model_reading import Reading
from pyomo_recr.plugin.translating.auxiliaries import Auxiliaries
from pyomo_recr.plugin.translating.translated import Translated
from pyomo_recr.problem import Indices, Problem, Vector


@dataclass(frozen=True, eq=False, kw_only=True)
class CurvedReading(Translated):
    """`witness` names a component with a nonlinear term, as the first sentence of an error."""

    curved: Curved
    graph: Graph
    witness: str

    @cached_property
    def widest(self) -> Problem:
        return linear_conditions(self.assembly.wider, self.curved.is_curved)

    @property
    def nonlinear(self) -> str:
        return self.witness

    def posed(self, warmstart: bool = False) -> Posed:
        """The variables' values are the start, asked for or not. A missing one is NaN."""
        values = np.array([variable.value for variable in self.variables], float)
        auxiliaries, settle = self.draft.auxiliaries, None
        if self.problem.objective is not None and any(auxiliary.arguments for auxiliary in auxiliaries):
            settle = partial(_settled, self.curved, auxiliaries.without_origins(), self.assembly.columns)
        start = self.completed(values, fills=False)
        return Posed(self.widest, self.doubt, start, self.curved, warmstart, settle=settle)

    def frozen_at(self, point: Vector) -> Reading:
        return replace(self, problem=self.curved.at(point).frozen())

    def accepts(self, point: Vector, tolerance: float) -> bool:
        """By Pyomo's own operations on the user's expressions, not by the tape."""
        curved = self.curved
        z = self.graph.exact_values(curved.constants, point[curved.columns])
        return Point(curved, point, z).residual <= tolerance

    def _spread(self, point: Vector) -> list[float]:
        return _spread(self.curved, self.draft.auxiliaries, self.assembly.columns, point)


def _spread(curved: Curved, auxiliaries: Auxiliaries, columns: Indices, point: Vector) -> list[float]:
    values, curves = np.zeros(auxiliaries.first + len(auxiliaries)), auxiliaries.curves
    values[columns], values[list(curves)] = point, curved.at(point).z[list(curves.values())]
    return values.tolist()


def _settled(curved: Curved, auxiliaries: Auxiliaries, columns: Indices, point: Vector) -> Vector:
    auxiliaries.settle(values := _spread(curved, auxiliaries, columns, point))
    return np.array(values)[columns]
