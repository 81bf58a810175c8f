"""Certificates about Pyomo models, and the Suffix `recr_conflict` that shows one on its model."""

import weakref
from typing import Any

import numpy as np
from pyomo.common.collections import ComponentMap
from pyomo.core import Suffix
from pyomo.core.staleflag import StaleFlagManager

from pyomo_recr.certificates.certificate import Certificate
from pyomo_recr.certificates.conflict import Conflict, Member
from pyomo_recr.certificates.match import difference, difference_at_optimum
from pyomo_recr.certificates.optimum import OptimumCertificate
from pyomo_recr.plugin.model_cache import private
from pyomo_recr.plugin.reading.model_reading import Reading
from pyomo_recr.plugin.reading.reader import Reader, logger
from pyomo_recr.plugin.reading.stand_ins import is_derived, source_of
from pyomo_recr.problem import Problem, Vector
from pyomo_recr.proof import Proof
from pyomo_recr.result import BlockBound, Outcome

NAME = "recr_conflict"
GROUND = "part of a pair"

Sources = dict[tuple[str, int], list[str]]


class ModelCertificate(Certificate):
    """A certificate that can be checked against a model, and keeps that model's Suffix in step with itself."""

    _marker: "weakref.ref[Marker] | None" = None
    _sources: Sources | None = None  # by kind and index, where they are not just the member's own name

    def __init__(self, reading: Reading, proof: Proof, tolerance: float) -> None:
        super().__init__(reading.widest, proof, tolerance, reading)
        if type(reading) is not Reading:
            self._sources = {
                (kind, index): [reading.name_of(source, f"{kind} {index}") for source in reading.sources(kind, index)]
                for kind, indices in self._conflict.origins.items()
                for index in indices.tolist()
            }

    @property
    def conflict(self) -> list[Member]:
        """The user's components, each once: what only defines an auxiliary variable is left out."""
        members, sources = self._conflict.members, self._sources
        if sources is None:
            return list(members)
        named = [member for member in members if sources[member[:2]]]
        grounds = [m._replace(name=name, part=GROUND) for m in named for name in sources[m[:2]][1:]]
        unique: dict[str, Member] = {}
        for member in named + grounds:
            unique.setdefault(member.name, member)
        return list(unique.values())

    def _read(self, model: Any) -> tuple[Problem, Reading]:
        reading = Reader().read(model)
        return reading.widest, reading

    def _changed(self) -> None:
        if self._marker is not None and (marker := self._marker()) is not None:
            marker.mark(self)

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_marker": None}


class ModelOptimum(OptimumCertificate):
    _shown: dict[str, float] | None = None  # the point, where the problem's variables are not the model's

    def __init__(self, reading: Reading, optimality: list[BlockBound], point: Vector, tolerance: float) -> None:
        super().__init__(reading.widest, optimality, point, tolerance, reading, reading.sense)
        if type(reading) is not Reading or reading.parts.game:
            solution = enumerate(reading.shown(reading.solution(point)))
            self._shown = {reading.name_of(variable, f"variable {j}"): value for j, (variable, value) in solution}

    @property
    def point(self) -> dict[str, float]:
        """Each variable's value, by its name."""
        return super().point if self._shown is None else dict(self._shown)

    def _difference(self, model: Any) -> str | None:
        document, reading = self._document, Reader().read(model)
        problem, stated = reading.widest, super().point
        change = difference(document, problem, reading) or difference_at_optimum(
            document, problem, reading, reading.sense
        )
        if change or reading.inexact is None:
            return change
        point = np.array([stated[reading.variable(j)] for j in range(problem.n)])
        return None if reading.accepts(point, self._tolerance) else "the point is no longer a solution"


class Marker:
    """Fills the Suffix. Only the model holds it, and only until its next solve."""

    def __init__(self, suffix: Any, reading: Reading) -> None:
        self.suffix, self.reading = suffix, reading

    def mark(self, certificate: Certificate) -> None:
        parts = ComponentMap()
        for member in certificate._conflict.members:
            for number, component in enumerate(self.reading.sources(member.kind, member.index)):
                parts.setdefault(source_of(component), {})[GROUND if number else _part(component, member)] = None
        for constraint in self._setters(certificate._conflict):
            parts.setdefault(constraint, {"inequality": None})
        self.suffix.clear()
        for component, texts in parts.items():
            self.suffix[component] = "; ".join(texts)

    def _setters(self, conflict: Conflict) -> list[Any]:
        """The agents' constraints on a single variable that the proof uses. To it they are that variable's bounds."""
        if self.reading.parts.game is None:
            return []
        ends = zip(conflict.setters, conflict.used.tolist(), strict=True)
        names = {name for setters, used in ends for name, is_used in zip(setters, used, strict=False) if is_used}
        pairs = self.reading.parts.pairs if names - {None} else []
        return [pair.source for pair in pairs if is_derived(pair) and pair.role == "{}" and pair.name in names]


def _part(component: Any, member: Member) -> str:
    """A condition that is derived from a variable is marked on that variable, by its own name."""
    return member.part if component.name == source_of(component).name else str(component.name)


def certify(reading: Reading, outcome: Outcome, tolerance: float) -> ModelCertificate | ModelOptimum | None:
    if outcome.optimality is not None and outcome.point is not None:
        return ModelOptimum(reading, outcome.optimality, outcome.point, tolerance)
    return None if outcome.proof is None else ModelCertificate(reading, outcome.proof, tolerance)


def outdate(model: Any) -> None:
    """The conflict and the values that the last solve left are not this one's answer, even if it loads none."""
    StaleFlagManager.mark_all_as_stale()
    private(model).conflict = None
    if isinstance(suffix := model.component(NAME), Suffix):
        suffix.clear()


def mark_conflict(model: Any, reading: Reading, certificate: ModelCertificate) -> None:
    if not hasattr(model, NAME):
        model.add_component(NAME, Suffix(direction=Suffix.LOCAL, datatype=None))
    if not isinstance(suffix := model.component(NAME), Suffix):
        logger.warning(f"The conflict is not marked on the model, because its '{NAME}' is not a Suffix. Rename that.")
        return
    private(model).conflict = marker = Marker(suffix, reading)
    certificate._marker = weakref.ref(marker)
    marker.mark(certificate)
