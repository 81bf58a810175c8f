"""A model's conditions at a solution: which of them are tight, and their gradients.

Every bound is a *slack* that is zero or more: first the expressions' lower and upper bounds, then the variables', and
then the distances of the kinks from their branches.
"""

from collections.abc import Iterator, Mapping
from math import isfinite
from typing import Any

import numpy as np
import scipy.sparse as sp
from pyomo.common.numeric_types import native_types
from pyomo.core import expr as E

from pyomo_recr.agents.snapshot import changed
from pyomo_recr.errors import ModelError
from pyomo_recr.plugin.checking.functions import Evaluation, Functions
from pyomo_recr.plugin.checking.violations import Violations, shapes_at
from pyomo_recr.plugin.reading.expression_graph import Graph
from pyomo_recr.plugin.reading.linear_terms import EQUATION, Form
from pyomo_recr.plugin.reading.variables import read_domains, value_or_nan
from pyomo_recr.problem import Indices, Mask, Vector
from pyomo_recr.studies.sensitivity.moving_graph import MovingGraph
from pyomo_recr.studies.sensitivity.optimum import with_stationarity
from pyomo_recr.studies.sensitivity.tangent import Tangent, has_values

BLUR = 1e-9  # of a slack's terms, and of 1: a smaller one is tight
MAGNIFIED = 1000  # times the point's largest violation: a smaller slack may be due to that, up to the tolerance
DUST = 1e-12  # a smaller value, or share of a sum's terms, is a zero that rounding has left, and must be no coefficient


class Linearisation:
    """`checked` has the conditions. The functions' rows are those, then what they imply, the outputs, and any goal."""

    def __init__(
        self, checked: Violations, goals: list[Any], outputs: list[Any], parameters: list[Any], tolerance: float
    ) -> None:
        self._parts, self._goals, self._tolerance, self._count = checked.parts, goals, tolerance, len(parameters)
        aims = [Form(goal.expr, is_deferred=True) for goal in goals]
        used = {id(v): v for v in checked.leaves + Functions(aims, goals.__getitem__, Graph(), ()).leaves}
        movable = [v for v in used.values() if not v._fixed and not _has_plain_bounds(v)]
        implied = [
            *_moving_bounds(movable),
            *_products_at_zero(checked.forms[: len(self._parts.constraints)], tolerance),
        ]
        more = [Form(source, is_deferred=True) for source in [*implied, *outputs]] + aims
        self._written, self._conditions = len(checked.forms), len(checked.forms) + len(implied)
        self._outputs, self._graph = self._conditions + np.arange(len(outputs)), MovingGraph(parameters)
        self._kinds = np.array([form.kind for form in checked.forms + more], int)
        self._functions = functions = Functions(checked.forms + more, self._owner, self._graph, parameters)

        self._unknown = self._count + np.flatnonzero([not v._fixed for v in functions.leaves[self._count :]])
        variables = [functions.leaves[j] for j in self._unknown.tolist()]
        ends = ((v, end) for v in movable for end in ("_lb", "_ub") if type(getattr(v, end)) not in native_types)
        with changed((variable, end, None) for variable, end in ends):
            self._domains = read_domains(variables)
        self._kinks = np.array(self._graph.kinks, int).reshape(-1)
        self._bodies, self._slacks = self._operators()

    def at(self, values: Mapping[int, float], error: float) -> tuple[Tangent, Vector]:
        """For a solution with this largest violation. The outputs' values come too."""
        x = self._functions.point(values)
        at, rough = Evaluation(self._functions, x * (np.abs(x) > DUST)), Evaluation(self._functions, x)
        at = at if np.isnan(at.body).sum() <= np.isnan(rough.body).sum() else rough
        at.z[np.abs(at.z) < DUST * at.node_sizes] = 0.0
        self._check_switches(at)
        # An optimum may lie a little inside the bounds that hold it, and no violation shows that.
        for reach in min(self._tolerance, BLUR + MAGNIFIED * error), self._tolerance:
            if (tangent := self._tangent(at, reach)) is not None:
                return tangent, rough.body[self._outputs]
        raise ModelError(
            f"The model's values are not a solution: they do not make the Objective '{self._goals[0].name}' "
            "stationary. Solve the model first."
        )

    def _tangent(self, at: Evaluation, reach: float) -> Tangent | None:
        columns, size = np.append(np.arange(self._count), self._unknown), len(at.x)
        chain = sp.vstack([sp.eye_array(size, format="csr"), at.node_gradients], format="csr")[:, columns]
        equations, sides, pairs = self._tight(at, reach)
        tight, count = self._slacks[np.append(equations, sides)], len(equations)
        rows = _product(tight, chain)
        is_kept = has_values(rows) & ~_are_implied(rows, count, self._count)
        is_kept[count + pairs] = has_values(rows)[count + pairs]
        pairs = (np.cumsum(is_kept[count:]) - 1)[pairs[is_kept[count + pairs].all(axis=1)]]
        kept, outputs = np.flatnonzero(is_kept), _product(self._bodies[self._outputs], chain)
        tangent = Tangent(rows[kept], self._count, int(is_kept[:count].sum()), pairs, outputs)
        if not self._goals:
            return tangent

        goal = int(self._goals[0].sense) * self._bodies[[-1]]

        def hessian(multipliers: Vector) -> sp.csr_array:
            return at.hessian((goal.toarray()[0] - multipliers @ tight[kept])[size:])[self._unknown][:, columns]

        gradient = _product(goal, chain).toarray()[0, self._count :]
        return with_stationarity(tangent, gradient, hessian, np.nan_to_num(at.x[columns]), self._tolerance)

    def _operators(self) -> tuple[sp.csr_array, sp.csr_array]:
        """The expressions' bodies, and the slacks, as weights on the leaves and then on the tape's nodes."""
        functions, count = self._functions, len(self._kinds)
        bodies = sp.hstack([functions.matrix, functions.weights[:count]], format="csr")
        nothing, picks = sp.csr_array(functions.matrix.shape), sp.eye_array(bodies.shape[1], format="csr")
        lower, upper = (sp.hstack([nothing, functions.weights[k * count : (k + 1) * count]]) for k in (1, 2))
        own, kinks = picks[self._unknown], picks[len(functions.leaves) + self._kinks]
        return bodies, sp.vstack([bodies - lower, upper - bodies, own, -own, kinks], format="csr")

    def _tight(self, at: Evaluation, reach: float) -> tuple[Indices, Indices, Indices]:
        """The slacks that stay zero; those that may rise; and the pairs among the latter, by their places."""
        count, x, domains, kinks = len(self._kinds), at.x[self._unknown], self._domains, self._kinks
        shapes = shapes_at(at, self._kinds[: self._written], self._parts)
        lower, upper, free = at.lower.copy(), at.upper.copy(), np.append(shapes.second[shapes.ranged], shapes.zeroed)
        lower[free] = upper[free] = 0.0
        slacks = np.concatenate([at.body - lower, upper - at.body, x - domains.lower, domains.upper - x, at.z[kinks]])
        sizes = np.concatenate([at.sizes, at.sizes, np.abs(x), np.abs(x), at.node_sizes[kinks]])
        is_tight = slacks <= reach + BLUR * sizes

        is_bound, is_equation = np.arange(count) < self._conditions, self._kinds == EQUATION
        is_bound[len(self._parts.constraints) : self._written] = False
        is_bound[np.concatenate([shapes.plain, shapes.first, shapes.second[~shapes.ranged]])] = True
        is_equation[shapes.zeroed], is_pinned = True, domains.lower == domains.upper
        stays = np.concatenate(
            [is_bound & is_equation, np.zeros(count, bool), is_pinned, np.zeros(len(x) + len(kinks), bool)]
        )
        may_rise = np.concatenate([*[is_bound & ~is_equation] * 2, ~is_pinned, ~is_pinned, np.ones(len(kinks), bool)])

        # A ranged pair is one-sided here: at its lower end, unless the upper one matters more.
        a, b, at_upper = shapes.first, shapes.second, np.isinf(lower)
        is_positive, is_negative = ~is_tight[b], ~is_tight[count + b]
        turns = is_negative | (~is_positive & ~is_tight[a])
        a_side, b_side = (side + count * np.where(shapes.ranged, turns, at_upper[side]) for side in (a, b))
        is_flat = shapes.ranged & is_tight[a] & is_tight[count + a] & ~is_positive & ~is_negative
        of_kinks = len(slacks) - len(kinks) + np.arange(len(kinks)).reshape(-1, 2)
        pairs = np.vstack([np.column_stack([a_side, b_side])[~is_flat], of_kinks])
        is_open = is_tight[pairs].all(axis=1)
        nearer = slacks[pairs[~is_open]].argmin(axis=1)
        stays[pairs[~is_open][np.arange(len(nearer)), nearer]], may_rise[pairs[is_open]] = True, True
        sides = np.flatnonzero(may_rise & is_tight & ~stays)
        return np.flatnonzero(stays), sides, np.searchsorted(sides, pairs[is_open])

    def _check_switches(self, at: Evaluation) -> None:
        tests, then, otherwise = np.array(self._graph.switches, int).reshape(-1, 3).T
        is_at = np.abs(at.z[tests]) <= self._tolerance + BLUR * at.node_sizes[tests]
        if is_at.any():
            slopes = at.node_gradients[then[is_at]] - at.node_gradients[otherwise[is_at]]
            if not np.abs(np.append(slopes.data, (at.z[then] - at.z[otherwise])[is_at])).max() <= self._tolerance:
                raise ModelError(
                    "The solution is just where an Expr_if switches between branches whose values or slopes differ. "
                    "Write it with MaxExpression, MinExpression or abs, whose kinks have derivatives."
                )

    def _owner(self, row: int) -> Any:
        if row < self._written:
            return self._parts.owner(row)
        if self._goals and row == len(self._kinds) - 1:
            return self._goals[0]
        raise ModelError(f"Entry {row - self._conditions} of `of` has a term with no derivative. Rewrite it.")


def _product(weights: sp.csr_array, gradients: sp.csr_array) -> sp.csr_array:
    """Without the entries in which all has cancelled."""
    found = sp.csr_array(weights @ gradients)
    return sp.csr_array(found - found * (abs(found) < DUST * (abs(weights) @ abs(gradients))))


def _has_plain_bounds(variable: Any) -> bool:
    return type(variable._lb) in native_types and type(variable._ub) in native_types


def _moving_bounds(variables: list[Any]) -> Iterator[Any]:
    for variable in variables:
        for end, is_lower in (variable._lb, True), (variable._ub, False):
            if type(end) not in native_types and isfinite(value_or_nan(end)):
                yield E.InequalityExpression((end, variable) if is_lower else (variable, end), False)


def _products_at_zero(forms: list[Form], tolerance: float) -> Iterator[Any]:
    """Where both factors vanish, a * b <= 0 has no gradient. It says that max(a, b) >= 0 >= min(a, b)."""
    for part in (form.mutable for form in forms if form.mutable and len(form.mutable.others) == 1):
        (weight, term), is_bare = part.others[0], not (part.start or part.factors)
        if not (is_bare and type(term) is E.ProductExpression):
            continue
        if all(abs(value_or_nan(factor)) <= tolerance for factor in term.args):
            rest = part.constant + sum(share * value_or_nan(offset) for share, offset in part.offsets)
            for end, sign in zip(part.bounds, (-weight, weight), strict=True):
                factors = term.args[0], (1 if sign > 0 else -1) * term.args[1]
                if value_or_nan(end) == rest:
                    yield from (E.MaxExpression(factors) >= 0, E.MinExpression(factors) <= 0)


def _are_implied(rows: sp.csr_array, equations: int, parameters: int) -> Mask:
    """The sides that hold only variables which an equation keeps at zero, as a variable's own bound does in a pair."""
    single = np.flatnonzero(np.diff(rows.indptr[: equations + 1]) == 1)
    may_move = np.ones(rows.shape[1])
    may_move[rows.indices[rows.indptr[single]]] = 0.0
    may_move[:parameters] = 1.0
    return (abs(rows) @ may_move == 0) & (np.arange(rows.shape[0]) >= equations)
