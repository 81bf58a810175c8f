"""Compiles nonlinear Pyomo expressions into a tape. A term that occurs several times is compiled once.

Params and fixed variables are leaves, whose values are read at each solve.
"""

from collections.abc import Callable
from functools import cached_property, reduce
from itertools import chain
from math import isfinite, nan
from numbers import Real
from typing import Any

import numpy as np
import scipy.sparse as sp
from pyomo.common.numeric_types import native_numeric_types, native_types
from pyomo.core import expr as E

from pyomo_recr.nonlinear.functions.calls import Call
from pyomo_recr.nonlinear.functions.derivatives import Derivatives
from pyomo_recr.nonlinear.functions.operations import CALL, CODES, LEAF, SUM
from pyomo_recr.nonlinear.functions.tape import Tape
from pyomo_recr.plugin.reading.linear_terms import (
    Unreadable,
    check_callable,
    check_index,
    lacks_value,
    shortened,
    value_of,
)
from pyomo_recr.problem import Vector

CONSTANT, AFFINE, NONLINEAR = range(3)
DEEPEST = 200  # calls; a chain of named Expressions can be deeper than Python's stack
PRODUCT, QUOTIENT, POWER = CODES["product"], CODES["quotient"], CODES["power"]
CONSTANT_POWER = CODES["constant power"]


class _TooDeep(Exception):
    """Its argument is to be compiled first."""


class Graph:
    """`number` has each Pyomo node's own by its id. `variables` are the unfixed ones, in the tape's order."""

    def __init__(self) -> None:
        self.number: dict[int, int] = {}
        self.degrees: list[int] = []
        self.variables: list[Any] = []
        self.data: list[Any] = []  # the leaves that are neither numbers nor unfixed variables
        self.named: list[tuple[Any, Any]] = []  # each with what it held
        self.branches: list[Any] = []  # the Pyomo nodes with operands, each after those that it uses
        self.has_kinks = False
        self._nodes: list[tuple[int, int, int, int, float]] = []  # code, depth, a, b, constant
        self._terms: list[tuple[int, int, float]] = []
        self._alike: dict[Any, int] = {}  # the numbers, sums and operations so far, by what they hold
        self._calls: dict[int, Call] = {}  # by the first of their nodes
        self._call_of: dict[int, Call] = {}  # and by the id of Pyomo's
        self._labels: list[tuple[Any, Any]] = []  # their arguments that hold no number, each with what it held

    def add(self, expression: Any) -> int:
        waiting = [expression]
        while waiting:
            try:
                number = self._visit(waiting[-1], 0)
                waiting.pop()
            except _TooDeep as deep:
                waiting.append(deep.args[0])
        return number

    @property
    def is_current(self) -> bool:
        """Whether the same variables are fixed, and the named Expressions hold the same."""
        is_fixed = all(leaf.fixed for leaf in self.data if leaf.is_variable_type())
        holds_same = all(named.args[0] is held for named, held in self.named)
        holds_same = holds_same and all(leaf() is held for leaf, held in self._labels)
        return is_fixed and holds_same and not any(variable._fixed for variable in self.variables)

    @property
    def fixed_variables(self) -> list[Any]:
        return [leaf for leaf in self.data if leaf.is_variable_type() and leaf.is_numeric_type()]

    @cached_property
    def derivatives(self) -> Derivatives:
        """Nothing may be added after this."""
        self._alike.clear()
        size, table = len(self._nodes), self._table
        rows, columns, weights = np.fromiter(chain.from_iterable(self._terms), float).reshape(-1, 3).T
        terms = sp.csr_array((weights, (rows.astype(int), columns.astype(int))), shape=(size, size))
        codes, depths, a, b = table[:, :4].T.astype(int)
        leaves = np.array([self.number[id(v)] for v in self.variables], int)
        varies = np.append(np.array(self.degrees) > CONSTANT, False)  # for the operand -1, which is none
        return Derivatives(Tape(codes, depths, a, b, terms, varies, leaves, self._calls))

    @cached_property
    def _table(self) -> Vector:
        return np.fromiter(chain.from_iterable(self._nodes), float).reshape(-1, 5)

    def flaw(self, constants: Vector) -> tuple[int, Any] | None:
        """A node whose data make no sense, and its Pyomo leaf if it has one."""
        terms = self.derivatives.tape.terms
        is_flawed = np.isnan(constants) & ("if negative" not in (group.name for group in self.derivatives.tape.groups))
        is_flawed[np.searchsorted(terms.indptr, np.flatnonzero(~np.isfinite(terms.data)), "right") - 1] = True
        for number in np.flatnonzero(is_flawed)[:1].tolist():
            return number, next((leaf for leaf in self.data if self.number[id(leaf)] == number), None)
        return None

    def constants(self) -> Vector:
        """With the data as they are now. One without a value is NaN, as it may be in a branch that is not taken."""
        constants = self._table[:, 4].copy()
        constants[[self.number[id(leaf)] for leaf in self.data]] = [_datum(leaf) for leaf in self.data]
        return constants

    def exact_values(self, constants: Vector, values: Vector) -> Vector:
        """The nodes that stand for Pyomo's, by Pyomo's own operations on these values of the variables."""
        z, number = constants.copy(), self.number
        z[self.derivatives.tape.variables] = values
        known = dict(zip(number, z[list(number.values())].tolist(), strict=True))
        for node in self.branches:
            try:
                operands = [a if type(a) in native_types else known.get(id(a), a) for a in node.args]
                if call := self._call_of.get(id(node)):
                    result = call.value(np.array([operands[place] for place in call.places]))
                else:
                    result = float(node._apply_operation(operands))
            except (ArithmeticError, TypeError, ValueError):
                result = nan
            known[id(node)] = result if isfinite(result) else nan
        z[list(number.values())] = list(known.values())[: len(number)]
        return z

    def _new(self, code: int, depth: int, degree: int, a: int = -1, b: int = -1, constant: float = 0.0) -> int:
        self._nodes.append((code, depth, a, b, constant))
        self.degrees.append(degree)
        return len(self.degrees) - 1

    def _visit(self, node: Any, calls: int) -> int:
        if type(node) in native_numeric_types:
            known = self._alike.setdefault(node, len(self.degrees))
            return known if known < len(self.degrees) else self._new(LEAF, 0, CONSTANT, constant=node)
        number = self.number.get(id(node))
        if number is not None:
            return number
        if calls > DEEPEST:
            raise _TooDeep(node)
        rule = RULES.get(type(node)) or self._rule_for(node)
        number = self.number[id(node)] = rule(self, node, calls + 1)
        return number

    def _rule_for(self, node: Any) -> "Rule":
        if not node.is_expression_type():
            return Graph._leaf
        if node.is_named_expression_type():
            return Graph._named
        return Graph._other if node.is_potentially_variable() else Graph._leaf

    def _is_datum(self, node: Any) -> bool:
        return bool(node.is_fixed())

    def _leaf(self, node: Any, calls: int) -> int:
        is_open = not node.is_expression_type() and not self._is_datum(node)
        (self.variables if is_open else self.data).append(node)
        return self._new(LEAF, 0, AFFINE if is_open else CONSTANT)

    def _named(self, node: Any, calls: int) -> int:
        if node.args[0] is None:
            raise Unreadable(f"uses the Expression '{node.name}', which has no value. Give it one.")
        number = self._visit(node.args[0], calls)
        self.named.append((node, node.args[0]))
        self.branches.append(node)
        return number

    def _sum(self, node: Any, calls: int) -> int:
        terms, constant = [], 0.0
        for term in node.args:
            if type(term) in native_numeric_types:
                constant += term
            elif type(term) is E.MonomialTermExpression and type(term.args[0]) in native_numeric_types:
                terms.append((self._visit(term.args[1], calls), term.args[0]))  # it needs no node of its own
                self.branches.append(term)
            else:
                terms.append((self._visit(term, calls), 1.0))
        self.branches.append(node)
        return self._weighted(terms, constant)

    def _weighted(self, terms: list[tuple[int, float]], constant: float = 0.0) -> int:
        number, nodes, degrees = len(self.degrees), self._nodes, self.degrees
        if (known := self._alike.setdefault((*terms, constant), number)) != number:
            return known
        depth = degree = 0
        for term, weight in terms:
            self._terms.append((number, term, weight))
            depth, degree = max(depth, nodes[term][1]), max(degree, degrees[term])
        return self._new(SUM, depth + 1, degree, constant=constant)

    def _operation(self, code: int, a: int, b: int = -1) -> int:
        if (known := self._alike.setdefault((code, a, b), len(self.degrees))) != len(self.degrees):
            return known
        nodes, left, right = self._nodes, self.degrees[a], CONSTANT if b < 0 else self.degrees[b]
        is_scaling = (code == PRODUCT and not (left and right)) or (code == QUOTIENT and not right)
        degree = max(left, right) if is_scaling or not (left or right) else NONLINEAR
        code = CONSTANT_POWER if code == POWER and not right else code  # it needs no logarithms
        return self._new(code, 1 + max(nodes[a][1], 0 if b < 0 else nodes[b][1]), degree, a, b)

    def _negation(self, node: Any, calls: int) -> int:
        number = self._weighted([(self._visit(node.args[0], calls), -1.0)])
        self.branches.append(node)
        return number

    def _binary(self, node: Any, calls: int) -> int:
        (left, right), code = node.args, _BINARY.get(type(node)) or _BINARY[type(node).__base__]
        if code == PRODUCT and type(left) in native_numeric_types:
            number = self._weighted([(self._visit(right, calls), left)])
        else:
            number = self._operation(code, self._visit(left, calls), self._visit(right, calls))
        self.branches.append(node)
        return number

    def _function(self, node: Any, calls: int) -> int:
        name = node.getname().replace("fabs", "abs")
        if name not in CODES:
            return self._datum_or(
                node, f"has the term {shortened(node)}, which jumps. Model it with an integer variable."
            )
        self.has_kinks |= name == "abs"
        number = self._operation(CODES[name], self._visit(node.args[0], calls))
        self.branches.append(node)
        return number

    def _max_or_min(self, node: Any, calls: int) -> int:
        code, operands = CODES[node.getname()], [self._visit(argument, calls) for argument in node.args]
        self.has_kinks = True
        self.branches.append(node)
        return reduce(lambda a, b: self._operation(code, a, b), operands)

    def _switch(self, node: Any, calls: int) -> int:
        test, *branches = node.args
        then, otherwise = (self._visit(branch, calls) for branch in branches)
        if isinstance(test, E.InequalityExpression) and not self._is_datum(test):
            left, right = (self._visit(side, calls) for side in test.args)
            self.branches.append(test)
            self.number[id(test)] = self._new(LEAF, 0, CONSTANT)  # it has a value only in `exact_values`
            if test.strict:
                left, right, then, otherwise = right, left, otherwise, then
            margin = self._weighted([(right, 1.0), (left, -1.0)])
        else:
            truth = self._visit(test, calls) if type(test) in native_types else self._test_on_data(node, test)
            margin = self._weighted([(self._operation(CODES["abs"], truth), 1.0)], -1e-300)
        self.has_kinks = True
        self.branches.append(node)
        parts = [(CODES["if nonnegative"], then), (CODES["if negative"], otherwise)]
        return self._weighted([(self._operation(code, margin, branch), 1.0) for code, branch in parts])

    def _test_on_data(self, node: Any, test: Any) -> int:
        if id(test) not in self.number:
            advice = f"has {shortened(node)}, whose test is on variables. Write it as a Disjunction."
            self.number[id(test)] = self._datum_or(test, advice)
        return self.number[id(test)]

    def _call(self, node: Any, calls: int) -> int:
        if self._is_datum(node):
            return self._other(node, calls)
        check_callable(node, varies=True)
        own, arguments = node._fcn, node.args[:-1]  # Pyomo adds the function's number
        places = [k for k, a in enumerate(arguments) if _is_operand(a)]
        operands = [self._visit(arguments[k], calls) for k in places]
        varying = {k for k, operand in zip(places, operands, strict=True) if self.degrees[operand] > CONSTANT}
        given = [None if k in places else a if type(a) in native_types else a() for k, a in enumerate(arguments)]
        fixed = [k not in varying for k in range(len(arguments))]
        call = Call(own.name, own._fcn, own._grad, own._hess, own._fgh, given, places, fixed)
        depth, self._calls[len(self.degrees)] = 1 + max(self._nodes[operand][1] for operand in operands), call
        sides = [(operand, -1) for operand in operands] + [(operands[i], operands[j]) for i, j in call.mixed]
        self._call_of[id(node)] = call
        self._labels += [
            (a, held) for a, held in zip(arguments, given, strict=True) if held is not None and held is not a
        ]
        self.branches.append(node)
        return self._weighted([(self._new(CALL, depth, NONLINEAR, a, b), 1.0) for a, b in sides])

    def _other(self, node: Any, calls: int) -> int:
        check_index(node)
        return self._datum_or(node, f"has the term {shortened(node)}, which recr does not know. Rewrite it.")

    def _datum_or(self, node: Any, refusal: str) -> int:
        """A term that has no derivatives is still a number while its variables are fixed."""
        if not node.is_fixed():
            raise Unreadable(refusal)
        for variable in E.identify_variables(node) if node.is_expression_type() else ():
            self._visit(variable, 0)
        self.data.append(node)
        return self._new(LEAF, 0, CONSTANT)


_BINARY = {
    E.ProductExpression: PRODUCT,
    E.MonomialTermExpression: PRODUCT,
    E.DivisionExpression: QUOTIENT,
    E.PowExpression: POWER,
}
Rule = Callable[[Graph, Any, int], int]
RULES: dict[type, Rule] = {
    **dict.fromkeys(_BINARY, Graph._binary),
    **dict.fromkeys([E.SumExpression, E.LinearExpression], Graph._sum),
    **dict.fromkeys([E.UnaryFunctionExpression, E.AbsExpression], Graph._function),
    **dict.fromkeys([E.MaxExpression, E.MinExpression], Graph._max_or_min),
    E.NegationExpression: Graph._negation,
    E.Expr_ifExpression: Graph._switch,
    E.ExternalFunctionExpression: Graph._call,
}


def _is_operand(argument: Any) -> bool:
    """Of an external function: whether it is a number that can change."""
    if type(argument) in native_types or not argument.is_numeric_type():
        return False
    is_label = argument.is_parameter_type() and not lacks_value(argument) and not isinstance(argument(), Real)
    return not is_label


def _datum(leaf: Any) -> float:
    if getattr(leaf, "_value", 0) is None or lacks_value(leaf):
        return nan
    try:
        return float(value_of(leaf))
    except (ArithmeticError, TypeError, ValueError):
        return nan
