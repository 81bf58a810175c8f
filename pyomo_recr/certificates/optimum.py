"""The certificate of an optimum: the whole problem, a point, and a proof that nothing is better than a cutoff."""

import math
from dataclasses import replace
from fractions import Fraction
from functools import cached_property

import numpy as np

from pyomo_recr.certificates import verifier
from pyomo_recr.certificates.certificate import Certificate
from pyomo_recr.certificates.conflict import Member, Names, labels
from pyomo_recr.certificates.document import heading, objective_record, statement
from pyomo_recr.certificates.exact_proof import ExactProof
from pyomo_recr.certificates.join_blocks import join_block
from pyomo_recr.certificates.text import count
from pyomo_recr.certificates.trim import trim
from pyomo_recr.certificates.verifier import ENDS, Record
from pyomo_recr.errors import RecrError
from pyomo_recr.problem import ROUNDING, Problem, Vector
from pyomo_recr.proof import Leaf, Proof, Tangent, leaves, margin
from pyomo_recr.result import ROOM, BlockBound

TINY = 1e-30  # below a bound of zero, where the next double would be a subnormal number
LEEWAY = 0.1  # of the interval's width: what making the leaves exact may add to it, before a size is claimed instead


class OptimumCertificate(Certificate):
    """A proof that the optimum is between `cutoff` and `value`, which is that of `point`. Print it for an explanation.

    It keeps its own copy of the model. The exact form of the proof is worked out when it is first needed.
    """

    def __init__(
        self, problem: Problem, optimality: list[BlockBound], point: Vector, tolerance: float, names: Names, sense: int
    ) -> None:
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
        cases = count(sum(isinstance(node, Leaf) for block in self._optimality for node in block.proof), "case")
        return f"<Certificate of an optimum: value {self.value:.8g}, {cases}; print it for the interval>"

    @cached_property
    def _document(self) -> Record:
        problem, sense = self._problem, self._sense
        document = _stated(problem, self._names, self._tolerance, sense, self._point)
        least_size, parts = ROOM * np.abs(self._point).max(initial=1.0), []
        for block in self._optimality:
            part = problem.restricted(block.items, block.pairs)
            names = {"variable": [""] * part.n, "row": [""] * part.m, "pair": [""] * len(part.pairs)}
            stated = _stated(part, names, self._tolerance, sense, self._point[block.items[: part.n]])
            parts.append(_proved(part, stated, block, least_size))
        for number, (block, part_document) in enumerate(zip(self._optimality, parts, strict=True)):
            join_block(document, part_document, block, number if len(parts) > 1 else None)
        cutoffs = [part["cutoff"] for part in parts]
        total = Fraction(document["objective"]["constant"]) + sum(map(Fraction, cutoffs))
        document |= {"cutoff": sense * _below(sense * total) + 0.0} | ({"cutoffs": cutoffs} if len(parts) > 1 else {})
        size = min(part["size"] for part in parts)
        return document if size == math.inf else document | {"size": size}


def _stated(problem: Problem, names: dict[str, list[str]], tolerance: float, sense: int, point: Vector) -> Record:
    """The whole problem and the point, with no proof yet."""
    assert problem.objective is not None
    document = heading(tolerance) | statement(problem, names, set(problem.integers.tolist()))
    items, own = document["variables"] + document["rows"], np.array([problem.lower, problem.upper])
    for end, item in np.argwhere(np.isfinite(own)).tolist():
        items[item][ENDS[end]] = float(own[end, item])
    claim = {"objective": objective_record(problem.objective, sense), "point": (point + 0.0).tolist()}
    return document | claim | {"version": 2, "sums": [], "proof": []}


def _proved(problem: Problem, document: Record, block: BlockBound, least_size: float) -> Record:
    """One block's document with its proof, its cutoff, and its size, which may be infinite."""
    boxed, tolerance, sign = _boxed(problem, block.size), document["tolerance"], verifier.sense(document)
    proof = trim(boxed, block.proof, tolerance)[0]
    exact, value = ExactProof(boxed, proof, document), sign * verifier.objective_at(document, document["point"])
    records = exact.records(False, _aim(boxed, proof, tolerance, float(value)), least_size)
    nodes = list(exact.nodes(record for record, _, _ in records))
    cutoff = sign * _below(min(value, exact.bound)) + 0.0
    return document | {"proof": nodes, "cutoff": cutoff, "size": min(exact.size, block.size)}


def _boxed(problem: Problem, size: float) -> Problem:
    reach = np.append(np.full(problem.n, size), np.full(problem.m, np.inf))
    return replace(problem, lower=np.maximum(problem.lower, -reach), upper=np.minimum(problem.upper, reach))


def _aim(problem: Problem, proof: Proof, tolerance: float, value: float) -> float:
    """Somewhat below the bound that the leaves give in floating point."""
    bounds = [margin(problem, *leaf, tolerance) for leaf in leaves(problem, proof) if isinstance(leaf[0], Tangent)]
    least = min([value, *bounds])
    return least - LEEWAY * (value - least + tolerance) - ROUNDING * abs(least)


def _below(bound: Fraction | float) -> float:
    """A double that is strictly less."""
    return min(math.nextafter(float(bound), -math.inf), float(bound) - TINY)
