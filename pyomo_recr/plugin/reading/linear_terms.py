"""Reads one constraint, side of a pair or objective as  lower <= constant + coefficients @ variables <= upper.

A Pyomo expression never changes, but its mutable Params, named Expressions and fixed variables do. So terms
with plain numbers are read once, and only the others are evaluated again when one of those changes.
"""

from math import inf
from typing import Any

import numpy as np
from pyomo.common.numeric_types import native_numeric_types, native_types
from pyomo.core import Param
from pyomo.core import expr as E
from pyomo.core.base.param import ParamData, ScalarParam
from pyomo.core.base.units_container import _PyomoUnit
from pyomo.core.expr import LinearExpression, MonomialTermExpression, SumExpression
from pyomo.core.kernel.parameter import parameter as kernel_parameter
from pyomo.repn.linear import LinearRepnVisitor
from pyomo.repn.quadratic import QuadraticRepnVisitor
from pyomo.repn.util import InvalidNumber

FREE, INEQUALITY, RANGE, EQUATION, TRUE, FALSE = range(6)
"""How an expression was written. TRUE and FALSE are comparisons of numbers, which Python has evaluated."""

FEW_REPEATS = 8  # of unnamed terms: each can double the work of a walker
LONGEST_PRINTED = 5000  # nodes of an expression

Terms = list[tuple[float, Any]]

_ARITHMETIC = {E.NPV_DivisionExpression, E.NPV_NegationExpression, E.NPV_ProductExpression, E.NPV_SumExpression}
_BEYOND_VISITORS = (
    E.MaxExpression,
    E.MinExpression,
    E.Expr_ifExpression,
    E.GetItemExpression,
    E.ExternalFunctionExpression,
)
_PARAMETERS = {ParamData, ScalarParam, kernel_parameter}  # their value is `_value`; another kind's may be anything


class Unreadable(Exception):
    """Its text completes a sentence that begins with the component's name."""


class NonlinearTerm(Unreadable):
    """Only the nonlinear path can take it."""

    def __init__(self, node: Any) -> None:
        super().__init__()
        self._node = node

    def __str__(self) -> str:
        return f"has the nonlinear term {shortened(self._node)}."


def reason(error: Exception) -> str:
    """Why an expression is refused. Evaluating one runs the user's own code, so any error can come of it."""
    if isinstance(error, MemoryError):
        raise error
    if isinstance(error, Unreadable):
        return str(error)
    return f"cannot be evaluated ({type(error).__name__}: {error}). Check the data in it."


class Visitors:
    """Pyomo's expression walkers. They remember named Expressions, so they serve for one reading only.

    This is also their recorder of variables. Pyomo's own would go through every entry of an indexed Var.
    """

    def __init__(self) -> None:
        self.var_map: dict[int, Any] = {}
        self.var_order: dict[int, int] = {}
        self._made: dict[bool, Any] = {}

    def add(self, variable: Any) -> None:
        self.var_map[id(variable)] = variable
        self.var_order.setdefault(id(variable), len(self.var_order))

    def walk(self, expression: Any, quadratic: bool) -> Any:
        if quadratic not in self._made:
            self._made[quadratic] = (QuadraticRepnVisitor if quadratic else LinearRepnVisitor)({}, var_recorder=self)
        return self._made[quadratic].walk_expression(expression)


class Form:
    """The terms of one expression. A variable may occur several times, and fixed ones are among them.

    If `mutable` is not None, the last of the coefficients and the three numbers are set by `evaluate`.
    """

    __slots__ = ("coefficients", "constant", "kind", "lower", "mutable", "source", "upper", "variables")

    def __init__(self, source: Any, is_objective: bool = False, is_deferred: bool = False) -> None:
        self.source = source
        self.variables: list[Any] = []
        self.coefficients: list[float] = []
        self.constant = 0.0
        self.mutable: Mutable | None = None
        self.kind, self.lower, body, self.upper = _split(source)
        rest = self._collect(body)
        if rest or type(self.lower) not in native_numeric_types or type(self.upper) not in native_numeric_types:
            self.mutable = Mutable(self, rest, is_objective, is_deferred)

    def _collect(self, terms: Terms) -> Terms:
        """Take the terms that are a number, or a number times a variable. Return the others."""
        variables, coefficients, numbers = self.variables, self.coefficients, native_numeric_types
        rest, opened = [], set[int]()
        while terms:
            weight, node = terms.pop()
            start = len(coefficients)
            for term in node.args if type(node) is LinearExpression or type(node) is SumExpression else (node,):
                if type(term) is MonomialTermExpression:
                    coefficient, variable = term.args
                    if type(coefficient) in numbers:
                        coefficients.append(coefficient)
                        variables.append(variable)
                    else:
                        rest.append((weight, term))
                elif type(term) in numbers:
                    self.constant += weight * float(term)
                elif term.is_variable_type():
                    coefficients.append(1.0)
                    variables.append(term)
                elif (multiple := _multiple(term)) is not None and _is_new(term, opened):
                    terms.append((weight * multiple[0], multiple[1]))
                else:
                    rest.append((weight, term))
            if weight != 1.0:
                coefficients[start:] = [weight * float(coefficient) for coefficient in coefficients[start:]]
        return rest


class Mutable:
    """The part of a form that can change, and what it depends on. If it `is_deferred`, `general` is not looked into."""

    def __init__(self, form: Form, rest: Terms, is_objective: bool, is_deferred: bool) -> None:
        self.is_objective, self.constant, self.bounds = is_objective, form.constant, (form.lower, form.upper)
        self.start = len(form.variables)
        self.products: dict[tuple[int, int], float] = {}  # an objective's quadratic terms, by the variables' ids
        self.offsets: Terms = []
        self.factors: Terms = []
        self.others: Terms = []
        for weight, term in rest:
            if type(term) is MonomialTermExpression:
                self.factors.append((weight, term.args[0]))
                form.variables.append(term.args[1])
            elif term.is_potentially_variable():
                self.others.append((weight, term))
            else:
                self.offsets.append((weight, term))
        others = [term if weight == 1.0 else E.ProductExpression((weight, term)) for weight, term in self.others]
        self.general = SumExpression(others) if others else None
        self.parameters: list[Any] = []
        self.named: list[Any] = []
        self.variables: list[Any] = []
        self.opaque: list[Any] = []  # leaves that are not Params, and give their value only when called
        self.suits_visitors = not is_deferred
        self.is_nonlinear = False  # as last evaluated; `general` is then left to the translations
        self.volatile = False  # it depends on something whose changes cannot be seen
        self._find_leaves(
            [*self.bounds, *(term for _, term in self.offsets + self.factors), *([] if is_deferred else others)]
        )
        self.leaves = list(map(id, self.parameters + self.named + self.variables))
        form.variables += self.variables

    def _find_leaves(self, nodes: list[Any]) -> None:
        seen, roots, repeats = set(), nodes.copy(), 0
        for node in nodes:  # grows as it goes
            if type(node) in native_types:
                continue
            if id(node) in seen:
                repeats += node.is_expression_type() and not node.is_named_expression_type()
                continue
            seen.add(id(node))
            if node.is_expression_type():
                nodes += node.args
                if node.is_named_expression_type():
                    self.named.append(node)
                    if node.args[0] is None:
                        raise Unreadable(f"uses the Expression '{node.name}', which has no value. Give it one.")
                self.volatile |= isinstance(node, E.ExternalFunctionExpression)
                if isinstance(node, _BEYOND_VISITORS) and node.is_potentially_variable():
                    self.suits_visitors = False
            elif node.is_indexed():
                self.volatile = True
            elif node.is_variable_type() and node.is_numeric_type():
                self.variables.append(node)
            elif type(node) in _PARAMETERS:
                self.parameters.append(node)
            elif not node.is_constant() and not isinstance(node, _PyomoUnit):
                self.opaque.append(node)
                self.volatile = True
        if repeats > FEW_REPEATS and _tree_size(roots) > len(nodes) ** 2:
            self.suits_visitors = False

    def evaluate(self, form: Form, visitors: Visitors) -> None:
        for parameter in self.parameters:
            if lacks_value(parameter):
                raise Unreadable(f"uses the Param '{parameter.name}', which has no value. Give it one.")
        for variable in self.variables:
            if variable._fixed and variable._value is None:
                raise Unreadable(f"uses '{variable.name}', which is fixed but has no value. Give it one, or unfix it.")
        form.lower, form.upper = _bound(self.bounds[0]), _bound(self.bounds[1])
        form.constant, linear = self.constant, {}
        for weight, term in self.offsets:
            form.constant += weight * float(value_of(term))
        terms = self._walk(visitors) if self.general is not None and self.suits_visitors else None
        self.is_nonlinear, self.products = self.general is not None and terms is None, {}
        if terms is not None:
            form.constant += _number(terms.constant)
            linear = terms.linear
            self.products = {ids: _number(a) for ids, a in (getattr(terms, "quadratic", None) or {}).items()}
        form.coefficients[self.start :] = [weight * float(value_of(factor)) for weight, factor in self.factors] + [
            _number(linear.get(id(variable), 0.0)) for variable in self.variables
        ]

    def _walk(self, visitors: Visitors) -> Any:
        """The terms of `general`, or None if it is not linear; in an objective, quadratic."""
        odd = self.opaque + [leaf for leaf in self.parameters if type(leaf._value) not in native_numeric_types]
        if odd and self.named:  # replacing them would write out each shared term every time
            return None
        numbers = {id(leaf): float(leaf()) for leaf in odd}  # Pyomo's walkers cannot compute with those
        terms = visitors.walk(E.replace_expressions(self.general, numbers) if odd else self.general, self.is_objective)
        return terms if terms.nonlinear is None else None


def lacks_value(leaf: Any) -> bool:
    """A scalar Param takes on its default only when it is first asked."""
    if getattr(leaf, "_value", 0) is Param.NoValue and leaf.parent_component().default() is not Param.NoValue:
        leaf()
    return getattr(leaf, "_value", 0) is Param.NoValue


def check_index(node: Any) -> None:
    if isinstance(node, E.GetItemExpression):
        raise Unreadable(
            f"has {shortened(node)}, whose index is unresolved. If it is a decision, write a Disjunction with a case "
            "for each of its values. Otherwise index by value(...) of it."
        )


def check_callable(node: Any, varies: bool = False) -> None:
    if not isinstance(node, E.ExternalFunctionExpression) or (not varies and node.is_fixed()):
        return
    if not (getattr(node._fcn, "_grad", None) or getattr(node._fcn, "_fgh", None)):
        raise Unreadable(
            f"calls the external function '{node.getname()}' on variables, and that has no gradient in Python. "
            "Declare it as ExternalFunction(function=..., gradient=...), or write it as a Pyomo expression."
        )


def _split(source: Any) -> tuple[int, Any, Terms, Any]:
    """The kind, lower bound, body and upper bound. The body is Pyomo's, on which the sign of a dual depends.

    Only the side of a pair can be strict, and that is read as not strict, as by Pyomo's mpec transformations.
    """
    if isinstance(source, (E.InequalityExpression, E.EqualityExpression)):
        kind = EQUATION if type(source) is E.EqualityExpression else INEQUALITY
        left, right = source.args
        if type(right) in native_types or not right.is_potentially_variable():
            return kind, right if kind == EQUATION else -inf, [(1.0, left)], right
        if type(left) in native_types or not left.is_potentially_variable():
            return kind, left, [(1.0, right)], left if kind == EQUATION else inf
        return kind, 0.0 if kind == EQUATION else -inf, [(-1.0, right), (1.0, left)], 0.0
    if isinstance(source, E.RangedExpression):
        lower, body, upper = source.args
        return RANGE, -inf if lower is None else lower, [(1.0, body)], inf if upper is None else upper
    if isinstance(source, (bool, np.bool_)):
        return (TRUE, -inf, [], inf) if source else (FALSE, 1.0, [], inf)
    if isinstance(source, (int, float, np.integer, np.floating)):
        return FREE, -inf, [(1.0, float(source))], inf
    if hasattr(source, "is_numeric_type") and source.is_numeric_type():
        return FREE, -inf, [(1.0, source)], inf
    raise Unreadable(f"holds {shortened(source)}. Write an expression, inequality or equation there.")


def _is_new(term: Any, opened: set[int]) -> bool:
    """No nested term is opened twice: in a chain of shared ones that would never end."""
    is_new = id(term) not in opened
    opened.add(id(term))
    return is_new or all(type(part) is LinearExpression or not _is_branch(part) for part in term.args)


def _is_branch(node: Any) -> bool:
    return type(node) not in native_types and type(node) is not MonomialTermExpression and node.is_expression_type()


def _tree_size(roots: list[Any]) -> int:
    """The nodes that Pyomo's walkers would visit. They remember only named Expressions."""
    sizes, named, waiting = dict[int, int](), 0, [root for root in roots if _is_branch(root)]
    while waiting:
        node = waiting[-1]
        if unknown := [part for part in node.args if _is_branch(part) and id(part) not in sizes]:
            waiting += unknown
        elif id(waiting.pop()) not in sizes:
            size = sum(sizes.get(id(part), 1) for part in node.args)
            sizes[id(node)], named = (1, named + size) if node.is_named_expression_type() else (1 + size, named)
    return named + sum(sizes.get(id(root), 1) for root in roots)


def _multiple(term: Any) -> tuple[float, Any] | None:
    """The term as a number times an expression, if it is written so."""
    kind = type(term)
    if kind is LinearExpression or kind is SumExpression:
        return 1.0, term
    if kind is E.NegationExpression:
        return -1.0, term.args[0]
    if kind is E.ProductExpression or kind is E.DivisionExpression:
        left, right = term.args
        if type(right) in native_numeric_types:
            return (float(right) if kind is E.ProductExpression else 1.0 / float(right)), left
        if type(left) in native_numeric_types and kind is E.ProductExpression:
            return float(left), right
    return None


def value_of(node: Any, depth: int = 8) -> Any:
    """Most data are an operation or two on Params, for which starting Pyomo's walker costs more than the work."""
    if type(node) in native_types:
        return node
    if depth and type(node) in _ARITHMETIC:
        return node._apply_operation([value_of(argument, depth - 1) for argument in node.args])
    return node()


def _bound(bound: Any) -> float:
    if type(bound) in native_numeric_types:
        return float(bound)
    if bound.is_potentially_variable() and not bound.is_fixed():
        raise Unreadable(f"has a range with the variable bound {shortened(bound)}. Write it as two inequalities.")
    return float(value_of(bound))


def _number(number: Any) -> float:
    return np.nan if type(number) is InvalidNumber else float(number)


def shortened(expression: Any) -> str:
    """Pyomo writes out a shared term each time that it occurs, which can take for ever."""
    nodes = [expression]
    for node in nodes:  # grows as it goes
        nodes += node.args if hasattr(node, "is_expression_type") and node.is_expression_type() else ()
        if len(nodes) > LONGEST_PRINTED:
            return f"'{expression.getname()}(...)'"
    text = str(expression)
    return f"'{text}'" if len(text) <= 80 else f"'{text[:77]}...'"
