"""The reading of a model with nonlinear terms. Its `problem` leaves them out, until it is frozen at a point."""

from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from pyomo_recr.nonlinear.problem import NonlinearProblem, Point, linear_conditions
from pyomo_recr.plugin.posed import Posed
from pyomo_recr.plugin.reading.expression_graph import Graph
from pyomo_recr.plugin.reading.model_reading import Reading
from pyomo_recr.plugin.translating.auxiliaries import Auxiliaries
from pyomo_recr.plugin.translating.translated import Translated
from pyomo_recr.problem import Indices, Problem, Vector


@dataclass(frozen=True, eq=False, kw_only=True)
class NonlinearReading(Translated):
    """`witness` names a component with a nonlinear term, as the first sentence of an error."""

    nlp: NonlinearProblem
    graph: Graph
    witness: str

    @cached_property
    def widest(self) -> Problem:
        return linear_conditions(self.assembly.wider, self.nlp.is_nonlinear)

    @property
    def nonlinear(self) -> str:
        return self.witness

    def posed(self, warmstart: bool = False) -> Posed:
        """The variables' values are the start, asked for or not. A missing one is NaN."""
        values = np.array([variable.value for variable in self.variables], float)
        auxiliaries, settle = self.builder.auxiliaries, None
        if self.problem.objective is not None and any(auxiliary.arguments for auxiliary in auxiliaries):
            settle = partial(_settled, self.nlp, auxiliaries.without_origins(), self.assembly.columns)
        start = self.completed(values, fills=False)
        return Posed(self.assembly.wider, self.doubt, start, self.nlp, warmstart, settle=settle)

    def frozen_at(self, point: Vector) -> Reading:
        return replace(self, problem=self.nlp.at(point).frozen())

    def accepts(self, point: Vector, tolerance: float) -> bool:
        """By Pyomo's own operations on the user's expressions, not by the tape."""
        nlp = self.nlp
        z = self.graph.exact_values(nlp.constants, point[nlp.columns])
        return Point(nlp, point, z).residual <= tolerance

    def _spread(self, point: Vector) -> list[float]:
        return _spread(self.nlp, self.builder.auxiliaries, self.assembly.columns, point)


def _spread(nlp: NonlinearProblem, auxiliaries: Auxiliaries, columns: Indices, point: Vector) -> list[float]:
    values, terms = np.zeros(auxiliaries.first + len(auxiliaries)), auxiliaries.nonlinear
    values[columns], values[list(terms)] = point, nlp.at(point).z[list(terms.values())]
    return values.tolist()


def _settled(nlp: NonlinearProblem, auxiliaries: Auxiliaries, columns: Indices, point: Vector) -> Vector:
    auxiliaries.settle(values := _spread(nlp, auxiliaries, columns, point))
    return np.array(values)[columns]
