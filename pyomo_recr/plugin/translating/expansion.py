"""Multiplies out a Pyomo expression into affine terms and products of affine factors.

An `abs`, `max` or `min` of affine terms becomes an auxiliary variable, and is itself affine from then on.
"""

from collections.abc import Callable, Mapping, Sequence
from math import inf, isfinite
from typing import Any

from pyomo.common.numeric_types import native_types
from pyomo.core import expr as E

from pyomo_recr.plugin.reading.expression_graph import Graph
from pyomo_recr.plugin.reading.linear_terms import (
    NonlinearTerm,
    Unreadable,
    check_callable,
    check_index,
    shortened,
    value_of,
)
from pyomo_recr.plugin.translating.affine import Affine, Polynomial, Product, column, total
from pyomo_recr.plugin.translating.auxiliaries import Auxiliaries

HIGHEST_POWER = 8  # that is written out as factors
NOT_FINITE = "has a NaN or infinite coefficient. Check the data in it."


class Expander:
    """`columns` has the number of each unfixed variable, by its id. A shared expression is expanded once.

    With a `graph`, a term that is none of these stays a nonlinear term, and so can a product.
    """

    def __init__(self, columns: Mapping[int, int], auxiliaries: Auxiliaries, graph: Graph | None = None) -> None:
        self._columns, self._auxiliaries, self._graph = columns, auxiliaries, graph
        self._known: dict[int, tuple[Any, Polynomial]] = {}  # the node is held, so that its id stays its own
        self._shared = set() if graph is None else set(graph.derivatives.tape.shared.tolist())

    def expand(self, root: Any) -> Polynomial:
        known, waiting = self._known, [(root, None)] if _is_branch(root) else []
        while waiting:  # a chain of named Expressions can be deeper than Python's stack
            node, operands = waiting.pop()
            if operands is not None:
                known[id(node)] = node, self._combine_or_keep(node, [self._value(operand) for operand in operands])
            elif id(node) not in known and self._is_shared(node):
                known[id(node)] = node, Polynomial(self.nonlinear_term(node))
            elif id(node) not in known:
                operands = _operands(node)
                waiting += [(node, operands), *((operand, None) for operand in operands if _is_branch(operand))]
        found = self._value(root)
        parts = [found.linear, *(factor for product in found.products for factor in product.factors)]
        if not all(part.is_finite for part in parts) or not all(isfinite(p.weight) for p in found.products):
            raise Unreadable(NOT_FINITE)
        return found

    def _is_shared(self, node: Any) -> bool:
        """Whether it is so long, and used so often, that it stays one term even if it is affine."""
        return self._graph is not None and self._graph.number.get(id(node)) in self._shared

    def _value(self, node: Any) -> Polynomial:
        if _is_branch(node):
            return self._known[id(node)][1]
        if type(node) not in native_types and node.is_variable_type() and not node.fixed:
            return Polynomial(column(self._columns[id(node)]))
        return _number(value_of(node))

    def nonlinear_term(self, node: Any) -> Affine:
        if self._graph is None:
            raise NonlinearTerm(node)
        return self._auxiliaries.nonlinear_term(self._graph.number[id(node)])

    def flat(self, part: Polynomial) -> Affine:
        """With each product as a nonlinear term."""
        if not part.products:
            return part.linear
        return total([part.linear, *(self.nonlinear_term(product.node) * product.share for product in part.products)])

    def _single_product(self, node: Any, part: Polynomial) -> Product:
        is_single = len(part.products) == 1 and not (part.linear.terms or part.linear.constant)
        return part.products[0] if is_single else Product(1.0, (self.flat(part),), node)

    def _combine_or_keep(self, node: Any, parts: list[Polynomial]) -> Polynomial:
        try:
            return self._combine(node, parts)
        except NonlinearTerm:
            return Polynomial(self.nonlinear_term(node))

    def _combine(self, node: Any, parts: list[Polynomial]) -> Polynomial:
        if isinstance(node, E.Expr_ifExpression):
            return parts[0] if len(parts) == 1 else self._switch(node, *parts)
        if isinstance(node, E.ExternalFunctionExpression) and not parts:
            raise NonlinearTerm(node)
        if node.is_named_expression_type() or isinstance(node, E.ExternalFunctionExpression):
            return parts[0]
        if isinstance(node, E.SumExpression):
            return Polynomial(total(part.linear for part in parts), [p for part in parts for p in part.products])
        if all(part.number is not None for part in parts):
            return _number(node._apply_operation([part.number for part in parts]))
        for kind, rule in _RULES:
            if isinstance(node, kind):
                return rule(self, node, parts)
        raise NonlinearTerm(node)

    def _negation(self, node: Any, parts: list[Polynomial]) -> Polynomial:
        return parts[0].times(-1.0)

    def _product(self, node: Any, parts: list[Polynomial]) -> Polynomial:
        for one, other in parts, parts[::-1]:
            if one.number is not None:
                return other.times(one.number)
        left, right = (self._single_product(node, part) for part in parts)
        return _only(Product(left.weight * right.weight, left.factors + right.factors, node))

    def _division(self, node: Any, parts: list[Polynomial]) -> Polynomial:
        if parts[1].number is None:
            raise NonlinearTerm(node)
        return parts[0].times(1.0 / parts[1].number)

    def _power(self, node: Any, parts: list[Polynomial]) -> Polynomial:
        power = parts[1].number
        if power == 0.5:
            return self._root(node, parts[0])
        if power in (0, 1):
            return parts[0] if power else _number(1.0)
        if power is None or power not in range(2, HIGHEST_POWER + 1):
            raise NonlinearTerm(node)
        weight, factors = self._single_product(node, parts[0])[:2]
        return _only(Product(weight**power, factors * int(power), node))

    def _function(self, node: Any, parts: list[Polynomial]) -> Polynomial:
        if node.getname() == "sqrt":
            return self._root(node, parts[0])
        if node.getname() not in ("abs", "fabs"):
            raise NonlinearTerm(node)
        weight, factors = self._single_product(node, parts[0])[:2]
        factors = tuple(map(self._magnitude, factors))
        return Polynomial(factors[0]) if len(factors) == 1 else _only(Product(abs(weight), factors, node))

    def _root(self, node: Any, part: Polynomial) -> Polynomial:
        """Only that of a square, which is another spelling of abs."""
        weight, factors = self._single_product(node, part)[:2]
        if len(factors) != 2 or (weight := weight * (factors[1].multiple_of(factors[0]) or 0.0)) <= 0:
            raise NonlinearTerm(node)
        return Polynomial(self._magnitude(factors[0]) * weight**0.5)

    def _max_or_min(self, node: Any, parts: list[Polynomial]) -> Polynomial:
        sign = 1 if isinstance(node, E.MaxExpression) else -1
        arguments = [self.flat(part) for part in parts if part.number != -sign * inf]
        return Polynomial(self._extreme(arguments, sign))

    def _switch(self, node: Any, left: Polynomial, right: Polynomial, *branches: Polynomial) -> Polynomial:
        """Expr_if(left <= right, a, b) is a max or a min if a and b meet where the test changes."""
        margin, (a, b) = self.flat(right) - self.flat(left), map(self.flat, branches)
        if not margin.terms:
            return Polynomial(a if node.args[0]._apply_operation([0.0, margin.constant]) else b)
        if (slope := (a - b).multiple_of(margin)) is None:
            raise NonlinearTerm(node)
        return Polynomial(self._extreme([a, b], 1 if slope > 0 else -1))

    def _magnitude(self, affine: Affine) -> Affine:
        return self._extreme([affine, -affine], 1)

    def _extreme(self, arguments: Sequence[Affine], sign: int) -> Affine:
        if not all(argument.is_finite for argument in arguments):
            raise Unreadable(NOT_FINITE)
        return self._auxiliaries.extreme(arguments, sign)


_RULES: list[tuple[Any, Callable[[Expander, Any, list[Polynomial]], Polynomial]]] = [
    (E.ProductExpression, Expander._product),
    (E.NegationExpression, Expander._negation),
    (E.DivisionExpression, Expander._division),
    (E.PowExpression, Expander._power),
    (E.UnaryFunctionExpression, Expander._function),
    ((E.MaxExpression, E.MinExpression), Expander._max_or_min),
]


def _is_branch(node: Any) -> bool:
    return type(node) not in native_types and node.is_expression_type() and node.is_potentially_variable()


def _operands(node: Any) -> Any:
    """Of an Expr_if on data, only the branch that is taken: the other need not have a value."""
    check_index(node)
    check_callable(node)
    if isinstance(node, E.ExternalFunctionExpression):
        return [node()] if node.is_fixed() else []
    if not isinstance(node, E.Expr_ifExpression):
        return node.args
    test, then, otherwise = node.args
    if type(test) in native_types or test.is_fixed():
        return [then if value_of(test) else otherwise]
    if not isinstance(test, E.InequalityExpression):
        raise Unreadable(f"has {shortened(node)}, whose test is on variables. Write it as a Disjunction.")
    return [*test.args, then, otherwise]


def _number(value: Any) -> Polynomial:
    return Polynomial(Affine({}, float(value)))


def _only(product: Product) -> Polynomial:
    return Polynomial(Affine({}), [product])
