"""Certificates about Pyomo models, and the Suffix `recr_conflict` that shows one on its model."""

import weakref
from typing import Any

from pyomo.common.collections import ComponentMap
from pyomo.core import Suffix
from pyomo.core.staleflag import StaleFlagManager

from pyomo_recr.certificates.certificate import Certificate
from pyomo_recr.certificates.match import difference, difference_at_optimum
from pyomo_recr.certificates.optimum import OptimumCertificate
from pyomo_recr.plugin.model_cache import private
from pyomo_recr.plugin.reading.reader import Reader, Reading, logger
from pyomo_recr.problem import Problem
from pyomo_recr.result import Outcome

NAME = "recr_conflict"


class ModelCertificate(Certificate):
    """A certificate that can be checked against a model, and keeps that model's Suffix in step with itself."""

    _marker: "weakref.ref[Marker] | None" = None

    def _read(self, model: Any) -> tuple[Problem, Reading]:
        reading = Reader().read(model)
        return reading.problem, reading

    def _changed(self) -> None:
        if self._marker is not None and (marker := self._marker()) is not None:
            marker.mark(self)

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_marker": None}


class ModelOptimum(OptimumCertificate):
    def _difference(self, model: Any) -> str | None:
        document, reading = self._document, Reader().read(model)
        problem = reading.problem
        return difference(document, problem, reading) or difference_at_optimum(
            document, problem, reading, reading.sense
        )


class Marker:
    """Fills the Suffix. Only the model holds it, and only until its next solve."""

    def __init__(self, suffix: Any, reading: Reading) -> None:
        self.suffix, self.reading = suffix, reading

    def mark(self, certificate: Certificate) -> None:
        parts = ComponentMap()
        for entry in certificate.conflict:
            parts.setdefault(self.reading.component(entry.kind, entry.index), {})[entry.part] = None
        self.suffix.clear()
        for component, texts in parts.items():
            self.suffix[component] = "; ".join(texts)


def certify(reading: Reading, outcome: Outcome, tolerance: float) -> ModelCertificate | ModelOptimum | None:
    if outcome.optimality is not None and outcome.point is not None:
        return ModelOptimum(reading.problem, outcome.optimality, outcome.point, tolerance, reading, reading.sense)
    return None if outcome.proof is None else ModelCertificate(reading.problem, outcome.proof, tolerance, reading)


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
