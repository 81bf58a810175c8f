"""Symbolic derivatives by one agent's variables, in reverse mode (Griewank and Walther 2008).

A derivative is a Pyomo expression in which Params and the others' variables stay symbols. So it lasts from one solve
to the next, and is read like any expression. A max, min or abs gets the subgradient that its pairs select.
"""

from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import cache
from math import log
from typing import Any

from pyomo.common.numeric_types import native_types
from pyomo.core import expr as E
from pyomo.core.base.expression import NamedExpressionData
from pyomo.core.expr.base import NPV_Mixin
from pyomo.core.kernel.expression import IIdentityExpression

from pyomo_recr.plugin.reading.active_components import refusal
from pyomo_recr.plugin.reading.linear_terms import Form, shortened
from pyomo_recr.plugin.reading.stand_ins import Internal, StandIn

AFFINE, CURVED = 1, 2  # a term's degree in the agent's own variables, if it has any

SLOPES: dict[str, Callable[[Any, Any], Any]] = {
    "exp": lambda a, z: z,
    "log": lambda a, z: 1 / a,
    "log10": lambda a, z: 1 / (log(10) * a),
    "sqrt": lambda a, z: 0.5 / z,
    "sin": lambda a, z: E.cos(a),
    "cos": lambda a, z: -E.sin(a),
    "tan": lambda a, z: 1 + z**2,
    "asin": lambda a, z: (1 - a**2) ** -0.5,
    "acos": lambda a, z: -((1 - a**2) ** -0.5),
    "atan": lambda a, z: 1 / (1 + a**2),
    "sinh": lambda a, z: E.cosh(a),
    "cosh": lambda a, z: E.sinh(a),
    "tanh": lambda a, z: 1 - z**2,
    "asinh": lambda a, z: (a**2 + 1) ** -0.5,
    "acosh": lambda a, z: (a**2 - 1) ** -0.5,
    "atanh": lambda a, z: 1 / (1 - a**2),
}
"""Of z = f(a), by the function's name."""


class Gradient:
    """That of a weighted sum of forms, by the variables whose ids are `own`.

    `degrees` has, by id, those of the nodes that have been seen. `conditions` select the subgradients of the kinks.
    """

    def __init__(self, own: set[int]) -> None:
        self._own = own
        self.degrees = dict.fromkeys(own, AFFINE)
        self.conditions: list[StandIn] = []
        self._terms: dict[int, list[Any]] = defaultdict(list)  # of each node's adjoint
        self._order: list[tuple[Any, list[int], Any]] = []  # node, operands' degrees, component; operands come first

    def has_own(self, form: Form) -> bool:
        return not self._own.isdisjoint(map(id, form.variables))

    def add(self, form: Form, factor: int, multiplier: Any, component: Any) -> None:
        """Adds the factor times the multiplier, which is a variable or 1, times the form's body."""
        own, terms, is_variable = self._own, self._terms, type(multiplier) not in native_types
        for variable, a in zip(form.variables, form.coefficients, strict=False):
            if id(variable) in own:
                term = E.MonomialTermExpression((factor * a, multiplier)) if is_variable else factor * a
                terms[id(variable)].append(term)
        if (part := form.mutable) is None:
            return
        for variable, (weight, a) in zip(form.variables[part.start :], part.factors, strict=False):
            if id(variable) in own:
                terms[id(variable)].append(factor * weight * a * multiplier)
        for weight, term in part.others:
            if self._degree(term, component):
                terms[id(term)].append(factor * weight * multiplier)

    def finish(self) -> dict[int, list[Any]]:
        """By the id of each variable that occurs, the terms of its derivative."""
        for node, degrees, component in reversed(self._order):
            if adjoint := self._terms.pop(id(node), None):
                weight = sum(adjoint[1:], adjoint[0])
                partials = self._partials(node, degrees, weight, component)
                for operand, degree, term in zip(node.args, degrees, partials, strict=True):
                    if degree:
                        self._terms[id(operand)].append(term)
        return self._terms

    def _degree(self, root: Any, component: Any) -> int:
        degrees, waiting = self.degrees, [root]
        while waiting:  # a chain of named Expressions can be deeper than Python's stack
            node, depth, found = waiting[-1], len(waiting), []
            for operand in node.args:
                if (degree := degrees.get(id(operand))) is None and _is_branch(operand.__class__):
                    waiting.append(operand)
                found.append(degree or 0)
            if len(waiting) == depth and id(waiting.pop()) not in degrees:
                degrees[id(node)] = degree = _combined(node, found)
                if degree:
                    self._order.append((node, found, component))
        return degrees[id(root)]

    def _partials(self, node: Any, has: list[int], weight: Any, component: Any) -> Sequence[Any]:
        """For each operand that `has` an own variable, the weight times the node's derivative by it."""
        operands = node.args
        if isinstance(node, E.ProductExpression):
            return has[0] and weight * operands[1], has[1] and weight * operands[0]
        if isinstance(node, E.SumExpression) or node.is_named_expression_type():
            return [weight] * len(operands)
        if isinstance(node, E.NegationExpression):
            return [-weight]
        if isinstance(node, E.DivisionExpression):
            return has[0] and weight / operands[1], has[1] and -weight * node / operands[1]
        if isinstance(node, E.PowExpression):
            base, power = operands
            return has[0] and weight * power * base ** (power - 1), has[1] and weight * node * E.log(base)
        if isinstance(node, E.MaxExpression | E.MinExpression):
            return self._shares(node, list(operands), weight, component)
        if is_magnitude(node):
            rising, falling = self._shares(node, [operands[0], -operands[0]], weight, component)
            return [rising - falling]
        if isinstance(node, E.UnaryFunctionExpression) and node.getname() in SLOPES:
            return [weight * SLOPES[node.getname()](operands[0], node)]
        if isinstance(node, E.Expr_ifExpression) and not has[0]:
            return 0, E.Expr_if(operands[0], weight, 0), E.Expr_if(operands[0], 0, weight)
        raise refusal(
            component,
            f"has the term {shortened(node)}, whose derivative by the agent's own variables cannot be written "
            "down. Use smooth functions, abs, max and min, or write the agent's conditions as pairs.",
        )

    def _shares(self, node: Any, pieces: list[Any], weight: Any, component: Any) -> list[Any]:
        """The weight, split among the pieces that attain the extreme. Convexity has fixed its sign.

        A constant weight pins the extreme by itself. A variable for that then keeps the conditions monotone.
        """
        sign, role = -1 if isinstance(node, E.MinExpression) else 1, f"kink {len(self.conditions) + 1} in {{}}"
        is_constant = type(weight) in native_types or not weight.is_potentially_variable()
        extreme = Internal(component, f"the value of {role}") if is_constant else node
        shares = [Internal(component, f"share {k + 1} of {role}") for k in range(len(pieces))]
        self.conditions.append(StandIn(component, role, sign * sum(shares) == weight))
        self.conditions += [
            StandIn(component, role, share >= 0, sign * (extreme - piece) >= 0)
            for share, piece in zip(shares, pieces, strict=True)
        ]
        return [sign * share for share in shares]


def is_magnitude(node: Any) -> bool:
    return isinstance(node, E.UnaryFunctionExpression) and node.getname() in ("abs", "fabs")


@cache
def _is_branch(kind: type) -> bool:
    """Whether a node of this type has operands, among which there may be a variable."""
    return issubclass(kind, (E.ExpressionBase, NamedExpressionData, IIdentityExpression)) and not issubclass(
        kind, NPV_Mixin
    )


def _combined(node: Any, degrees: list[int]) -> int:
    if isinstance(node, E.ProductExpression):
        return min(degrees[0] + degrees[1], CURVED)
    highest = max(degrees, default=0)
    if not highest or isinstance(node, (E.SumExpression, E.NegationExpression)) or node.is_named_expression_type():
        return highest
    if isinstance(node, E.DivisionExpression):
        return CURVED if degrees[1] else highest
    return highest if isinstance(node, E.Expr_ifExpression) and not degrees[0] else CURVED
