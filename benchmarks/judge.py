"""The one judge of every answer, ours and the peers'. It evaluates the Pyomo model, and uses nothing of pyomo_recr."""

from collections.abc import Iterator
from dataclasses import dataclass
from math import inf, isfinite
from typing import Any, Literal

import pyomo.environ as pyo
from pyomo.common.numeric_types import native_numeric_types
from pyomo.core import expr as E
from pyomo.mpec import Complementarity

TOLERANCE = 1e-5  # of a condition's terms, or of 1: ten times the solvers' own, which each measures in its own way
SAME = 1e-4  # of an objective's value, or of 0.01: a point that uses the tolerance may gain this much

Verdict = Literal["right", "wrong", "undecided"]


@dataclass(frozen=True)
class Run:
    """`claim` is "optimal", which is global, or "infeasible", or anything else for none.

    `value` is that of a point that has passed, times `sense` so that less is better. With no objective it is zero.
    """

    claim: str
    seconds: float
    value: float = inf
    sense: int = 1
    pairs: int = 0

    def verdict(self, best: float, is_feasible: bool, is_local: bool) -> Verdict:
        """`best` is the least value that is known, in the same terms; infinite if none is."""
        if self.claim == "infeasible":
            return "wrong" if is_feasible else "right"
        reaches = self.value < inf and self.value <= best + SAME * max(abs(best), 0.01)
        if self.claim == "optimal":
            return "right" if reaches and is_feasible else "wrong"
        return "right" if reaches and is_local else "undecided"


def judged(model: Any, claim: str, seconds: float, excess: float = 0.0) -> Run:
    goal, pairs = goal_of(model), sum(1 for _ in model.component_data_objects(Complementarity, active=True))
    sense, passes = 1 if goal is None else int(goal.sense), max(violation(model), excess) <= TOLERANCE
    value = inf if not passes else 0.0 if goal is None else sense * _Evaluator().of(goal.expr)[0]
    return Run(claim, seconds, value, sense, pairs)


def violation(model: Any) -> float:
    """The largest of any condition, over the sum of the sizes of its terms where that exceeds 1."""
    try:
        errors = list(_errors(model))
    except (ArithmeticError, TypeError, ValueError):
        return inf
    return max(errors, default=0.0) if all(error < inf for error in errors) else inf


def goal_of(model: Any) -> Any:
    """The model's own Objective, or None. A follower's is in its Block."""
    return next(model.component_data_objects(pyo.Objective, active=True, descend_into=False), None)


def sides(pair: Any) -> list[tuple[float, Any, float]]:
    """The lower bound, body and upper bound of each. One with two bounds comes first."""
    return sorted(map(_bounded, pair._args), key=lambda side: -isfinite(side[0]) - isfinite(side[2]))


def _errors(model: Any) -> Iterator[float]:
    gaps = _Evaluator().gaps
    for row in model.component_data_objects(pyo.Constraint, active=True):
        yield -min(gaps(*_bounded(row.expr))[1:])
    for pair in model.component_data_objects(Complementarity, active=True):
        (_, above, below), (other, *own) = (gaps(*side) for side in sides(pair))
        yield abs(sorted([-below, other, above])[1] if isfinite(above + below) else min(above, below, *own))
    for v in (v for v in model.component_data_objects(pyo.Var) if v.value is not None):
        yield -min(gaps(-inf if v.lb is None else v.lb, v, inf if v.ub is None else v.ub)[1:])
        yield abs(v.value - round(v.value)) * v.is_integer()


def _bounded(relation: Any) -> tuple[float, Any, float]:
    if isinstance(relation, E.RangedExpression):
        lower, body, upper = relation.args
        return -inf if lower is None else pyo.value(lower), body, inf if upper is None else pyo.value(upper)
    if not isinstance(relation, E.InequalityExpression | E.EqualityExpression):
        return -inf, relation, inf
    (left, right), is_equation = relation.args, isinstance(relation, E.EqualityExpression)
    if not pyo.is_potentially_variable(left):
        return pyo.value(left), right, pyo.value(left) if is_equation else inf
    body, end = (left - right, 0.0) if pyo.is_potentially_variable(right) else (left, pyo.value(right))
    return end if is_equation else -inf, body, end


class _Evaluator:
    """A shared term is evaluated once. A variable with no value counts as zero, so that it fails if it matters."""

    def __init__(self) -> None:
        self._known: dict[int, tuple[tuple[float, float], Any]] = {}

    def gaps(self, lower: float, body: Any, upper: float) -> tuple[float, float, float]:
        """The body's value, and its distances from its bounds, each over its size."""
        value, size = self.of(body)
        return value / max(size, 1), (value - lower) / max(size, 1), (upper - value) / max(size, 1)

    def of(self, node: Any) -> tuple[float, float]:
        """Its value, and the sum of the sizes of its terms."""
        if type(node) in native_numeric_types or not node.is_expression_type():
            value = float(node if type(node) in native_numeric_types else node.value or 0.0)
            return value, abs(value)
        if id(node) not in self._known:
            values, sizes = zip(*map(self.of, node.args), strict=True)
            value = float(node._apply_operation(values))
            is_sum = isinstance(node, E.SumExpression | E.NegationExpression)
            self._known[id(node)] = (value, sum(sizes) if is_sum else abs(value)), node  # which keeps the id its own
        return self._known[id(node)][0]
