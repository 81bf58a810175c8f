"""Whether an agent's problem is convex in its own variables: exactly for quadratics, and by composition for curves."""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from math import inf, isfinite
from typing import Any

import numpy as np
import scipy.sparse as sp
from pyomo.common.numeric_types import native_types
from pyomo.core import expr as E

from pyomo_recr.agents.conditions import Conditions, Row
from pyomo_recr.agents.curvature import ANY, Curvature, Interval, times
from pyomo_recr.agents.gradient import CURVED
from pyomo_recr.agents.linear_rows import LinearRows
from pyomo_recr.errors import ModelError
from pyomo_recr.linalg.null_space import is_semidefinite_on
from pyomo_recr.plugin.reading.active_components import refusal
from pyomo_recr.plugin.reading.linear_terms import EQUATION, Terms, Unreadable
from pyomo_recr.plugin.reading.variables import value_or_nan
from pyomo_recr.plugin.translating.affine import Affine, Product
from pyomo_recr.plugin.translating.auxiliaries import Auxiliaries
from pyomo_recr.plugin.translating.expansion import Expander
from pyomo_recr.plugin.translating.nonlinear_rows import as_rows
from pyomo_recr.problem import ROUNDING

Ranges = Callable[[Any], Interval]

WAY_OUT = "Reformulate it, or state the agent's behaviour as Complementarity pairs outside it."


def not_convex(component: Any, agent: Any, sense: int = 1, evidence: str = "") -> ModelError:
    shape = "convex" if sense > 0 else "concave"
    return refusal(
        component,
        f"is not {shape} in the variables of the Agent '{agent}'{evidence}, so optimality conditions would not "
        f"describe its best choice. {WAY_OUT}",
    )


class Convexity:
    """`bounds` are the variables' own. `given` has tighter ranges for the others' variables, at more cost."""

    def __init__(self, agent: Any, conditions: Conditions, bounds: Ranges, given: Ranges) -> None:
        self._agent, self._conditions, self._bounds, self._given = agent, conditions, bounds, given
        self._rough = Curvature(conditions.degrees, bounds)

    def undecided(self) -> list[Any]:
        """The components that are not shown to be convex. One that is shown not to be raises `ModelError`."""
        *constraints, objective = self._conditions.rows
        found = [row.component for row in constraints if row.curved and not self._is_convex_set(row)]
        if objective.curved:
            sense = self._conditions.sense
            if (verdict := self._is_convex(objective.curved, sense, on_equations=True)) is False:
                raise not_convex(objective.component, self._agent.name, sense)
            found += [objective.component] * (verdict is None)
        if found and self._conditions.kinks:
            raise refusal(
                found[0],
                f"is not shown to be convex, which the Agent '{self._agent.name}' must be to have an abs, max or min "
                "of its own variables. Write those with inequalities, as in t >= x and t >= -x.",
            )
        return found

    def _is_convex_set(self, row: Row) -> bool:
        assert row.form.mutable is not None
        lower, upper = map(value_or_nan, row.form.mutable.bounds)
        signs = [1] * isfinite(upper) + [-1] * isfinite(lower)
        is_equation = row.form.kind == EQUATION or lower == upper
        if len(signs) == 2 and not is_equation:  # an end that cannot be passed is no condition
            least, most = self._fine.values(row.form.source.args[1])
            signs = [1] * (most > upper) + [-1] * (least < lower)
        verdicts = [self._is_convex(row.curved, sign) for sign in signs]
        if False in verdicts and not (is_equation and self._defines_a_variable(row)):
            raise refusal(
                row.component,
                f"is not convex in the variables of the Agent '{self._agent.name}', so optimality conditions would not "
                f"describe its best choice. A convex function may be bounded above, and a concave one below. {WAY_OUT}",
            )
        return all(verdicts)

    def _defines_a_variable(self, row: Row) -> bool:
        """Such an equation, as in cost == x**2, often acts as the inequality that is convex."""
        curved = self._own_in(_opened(row.curved, self._conditions))
        return any(id(variable) in self._own and id(variable) not in curved for variable in row.form.variables)

    def _is_convex(self, curved: Terms, sign: int, on_equations: bool = False) -> bool | None:
        """Whether the sign times their sum is; None if undecided. An objective need be so only `on_equations`."""
        terms = _opened([(sign * weight, term) for weight, term in curved], self._conditions)
        if all(_bend(self._rough, *term)[0] >= 0 for term in terms):
            return True
        products, curves = list[Product](), list[tuple[float, Any]]()
        for weight, term in terms:
            if (found := self._quadratic(term)) is None:
                curves.append((weight, term))
            else:
                products += [product._replace(weight=weight * product.weight) for product in found]
        bends = [_bend(self._rough, *curve) for curve in curves]
        bends = bends if all(low >= 0 for low, _ in bends) else [_bend(self._fine, *curve) for curve in curves]
        hessian = self._hessian(products)
        if all(low >= 0 for low, _ in bends) and self._is_semidefinite(hessian, on_equations):
            return True

        # What bends the wrong way is decisive where nothing else can make up for it.
        helped = self._own_in([curve for curve, bend in zip(curves, bends, strict=True) if bend[1] > 0])
        if self._is_semidefinite(hessian, on_equations, helped) is False:
            return False
        helped |= {id(self._conditions.variables[j]) for j in hessian.indices.tolist()}
        concave = (curve for curve, (low, high) in zip(curves, bends, strict=True) if low < 0 and high <= 0)
        return False if any(helped.isdisjoint(self._own_in([curve])) for curve in concave) else None

    def _quadratic(self, term: Any) -> list[Product] | None:
        """Its products of two own factors, on the own variables' columns; None if it has any other curve."""
        own, count = len(self._own), len(self._conditions.statements.variables)
        try:
            found = self._expander.expand(term)
        except (ArithmeticError, TypeError, ValueError, Unreadable):
            return None
        parts = [found.linear, *(factor for product in found.products for factor in product.factors)]
        if any(j >= count for part in parts for j in part.terms):  # a kink
            return None
        products = []
        for product in found.products:
            factors = [Affine(terms) for each in product.factors if (terms := _below(each.terms, own))]
            if len(factors) > 1 and len(product.factors) > 2:
                return None
            products += [product._replace(factors=tuple(factors))] * (len(factors) == 2)
        return products

    def _hessian(self, products: Sequence[Product]) -> sp.csr_array:
        """With what rounding may have taken added to the diagonal."""
        A = as_rows([product.factors[0] * product.weight for product in products], len(self._own))[0]
        B = as_rows([product.factors[1] for product in products], len(self._own))[0]
        half, sizes = A.T @ B, abs(A).T @ abs(B)
        return sp.csr_array(half + half.T + sp.diags_array(ROUNDING * (sizes.sum(axis=0) + sizes.sum(axis=1))))

    def _is_semidefinite(self, hessian: sp.csr_array, on_equations: bool, held: Any = ()) -> bool | None:
        """Along the directions that do not move the variables whose ids are `held`."""
        moved = np.array([j for key, j in self._own.items() if key not in held], int)
        hessian, none = hessian[moved][:, moved], sp.csr_array((0, len(moved)))
        if is_semidefinite_on(hessian, none):
            return True
        return on_equations and is_semidefinite_on(hessian, self._rows.equations(self._own)[:, moved])

    def _own_in(self, terms: Terms) -> set[int]:
        return {id(v) for _, term in terms for v in E.identify_variables(term)} & self._own.keys()

    @cached_property
    def _own(self) -> dict[int, int]:
        return {id(variable): j for j, variable in enumerate(self._conditions.variables)}

    @cached_property
    def _expander(self) -> Expander:
        keys = dict.fromkeys([*self._own, *self._conditions.statements.variables])
        return Expander({key: j for j, key in enumerate(keys)}, Auxiliaries(len(keys)))

    @cached_property
    def _rows(self) -> LinearRows:
        return LinearRows([row.component for row in self._conditions.rows[:-1] if not row.curved], [])

    @cached_property
    def _fine(self) -> Curvature:
        """Within what the agent's linear constraints imply. Only they limit where it may deviate to."""

        def wide(variable: Any) -> Interval:
            return (self._bounds if id(variable) in self._own else self._given)(variable)

        implied = self._rows.ranges(wide) if len(self._conditions.rows) > 1 else {}
        return Curvature(self._conditions.degrees, lambda variable: implied.get(id(variable)) or wide(variable))


def _below(terms: dict[int, float], end: int) -> dict[int, float]:
    return {j: a for j, a in terms.items() if j < end}


def _bend(curvature: Curvature, weight: float, term: Any) -> Interval:
    try:
        return times((weight, weight), curvature.bend(term))
    except RecursionError:
        return ANY


def _opened(terms: Terms, conditions: Conditions) -> Terms:
    """The curved terms of the sum. None is opened twice: in a chain of shared ones that would never end."""
    found, waiting, seen = [], list(terms), set()
    while waiting:
        weight, term = waiting.pop()
        if conditions.degrees.get(id(term)) != CURVED or not weight:
            continue
        if id(term) not in seen and (parts := list(_summands(term))):
            waiting += [(weight * factor, part) for factor, part in parts]
        else:
            found.append((weight, term))
        seen.add(id(term))
    return found


def _summands(term: Any) -> Iterator[tuple[float, Any]]:
    if isinstance(term, E.SumExpression | E.NegationExpression) or term.is_named_expression_type():
        yield from ((-1.0 if isinstance(term, E.NegationExpression) else 1.0, part) for part in term.args)
    elif isinstance(term, E.ProductExpression):
        yield from [(k, other) for one, other in (term.args, term.args[::-1]) if (k := _datum(one)) is not None][:1]
    elif isinstance(term, E.DivisionExpression) and (k := _datum(term.args[1])):
        yield 1 / k, term.args[0]


def _datum(node: Any) -> float | None:
    is_datum = type(node) in native_types or not node.is_potentially_variable()
    return value if is_datum and -inf < (value := value_or_nan(node)) < inf else None
