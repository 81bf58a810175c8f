"""The certificate of an optimum: the whole problem, a point, and a proof that nothing is better than a cutoff."""

import math
from dataclasses import replace
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np

from pyomo_recr.certificates.certificate import Certificate
from pyomo_recr.certificates.conflict import Member, Names, labels
from pyomo_recr.certificates.document import heading, objective_record, statement
from pyomo_recr.certificates.exact_proof import ExactProof
from pyomo_recr.certificates.text import count
from pyomo_recr.certificates.trim import trim
from pyomo_recr.certificates.verifier import ENDS, Record, value_of_point
from pyomo_recr.errors import RecrError
from pyomo_recr.problem import ROUNDING, Problem, Vector
from pyomo_recr.proof import Leaf, Proof, Tangent, leaves, margin
from pyomo_recr.result import ROOM, Optimality

LEEWAY = 0.1  # of the interval's width: what making the leaves exact may add to it, before a size is claimed instead


class OptimumCertificate(Certificate):
    """A proof that the optimum is between `cutoff` and `value`, which is that of `point`. Print it for an explanation.

    It keeps its own copy of the model. The exact form of the proof is worked out when it is first needed.
    """

    def __init__(self, problem: Problem, optimality: Optimality, point: Vector, tolerance: float, names: Names, sense: int) -> None:
        self._problem, self._optimality, self._point = replace(problem), optimality, point.copy()
        self._tolerance, self._sense = float(tolerance), sense
        self._names = labels(names, np.arange(problem.n), np.arange(problem.m), np.arange(len(problem.pairs)))

    @property
    def point(self) -> dict[str, float]:
        """Each variable's value, by its name."""
        return dict(zip(self._names["variable"], (self._point + 0.0).tolist(), strict=True))

    @property
    def value(self) -> float:
        assert self._problem.objective is not None
        return self._sense * self._problem.objective.value(self._point) + 0.0

    @property
    def cutoff(self) -> float:
        """No solution, even one that uses the tolerance, is as good as this."""
        return float(self._document["cutoff"])

    @property
    def conflict(self) -> list[Member]:
        """The model has a solution, so nothing in it conflicts."""
        return []

    def minimize(self, time_limit: float | None = None) -> bool:
        raise RecrError("Only a certificate of infeasibility can be shrunk. That of an optimum needs the whole model.")

    def __repr__(self) -> str:
        cases = count(sum(isinstance(node, Leaf) for node in self._optimality.proof), "case")
        return f"<Certificate of an optimum: value {self.value:.8g}, {cases}; print it for the interval>"

    @cached_property
    def _document(self) -> Record:
        problem, tolerance, sense = self._problem, self._tolerance, self._sense
        assert problem.objective is not None
        document: dict[str, Any] = heading(tolerance) | statement(problem, self._names, set(problem.integers.tolist()))
        items, own = document["variables"] + document["rows"], np.array([problem.lower, problem.upper])
        for end, item in np.argwhere(np.isfinite(own)).tolist():
            items[item][ENDS[end]] = float(own[end, item])
        document |= {"objective": objective_record(problem.objective, sense), "point": (self._point + 0.0).tolist()}

        boxed = _boxed(problem, self._optimality.size)
        proof = trim(boxed, self._optimality.proof, tolerance)[0]
        exact, value = ExactProof(boxed, proof, document), sense * value_of_point(document)
        aim, least_size = _aim(boxed, proof, tolerance, float(value)), ROOM * np.abs(self._point).max(initial=0.1)
        nodes = list(exact.nodes(record for record, _, _ in exact.records(False, aim, least_size)))
        size = min(exact.size, self._optimality.size)
        claim = {"cutoff": sense * _below(min([value, *exact.bound])) + 0.0} | ({} if size == math.inf else {"size": size})
        return document | claim | {"proof": nodes}


def _boxed(problem: Problem, size: float) -> Problem:
    reach = np.append(np.full(problem.n, size), np.full(problem.m, np.inf))
    return replace(problem, lower=np.maximum(problem.lower, -reach), upper=np.minimum(problem.upper, reach))


def _aim(problem: Problem, proof: Proof, tolerance: float, value: float) -> float:
    """Somewhat below the bound that the leaves give in floating point."""
    bounds = [margin(problem, *leaf, tolerance) for leaf in leaves(problem, proof) if isinstance(leaf[0], Tangent)]
    least = min([value, *bounds])
    return least - LEEWAY * (value - least + tolerance) - ROUNDING * abs(least)


def _below(bound: Fraction) -> float:
    return math.nextafter(float(bound), -math.inf)
