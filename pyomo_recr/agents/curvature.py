"""The rules of composition (Boyd and Vandenberghe 2004, section 3.2), in interval arithmetic.

A term's `bend` encloses its second derivative along every direction in the agent's own variables, up to a positive
factor. So the term is convex if that is nonnegative. Its `slope` counts only if it has a single such variable.
"""

from collections.abc import Callable, Iterator
from functools import lru_cache, reduce, wraps
from math import ceil, floor, inf, isnan, pi
from typing import Any, NamedTuple

import numpy as np
from pyomo.common.numeric_types import native_types
from pyomo.core import expr as E

from pyomo_recr.agents.gradient import AFFINE, CURVED, is_magnitude
from pyomo_recr.nonlinear.functions.operations import OPERATIONS
from pyomo_recr.plugin.reading.variables import value_or_nan
from pyomo_recr.problem import ROUNDING

Interval = tuple[float, float]

ZERO, ANY, POSITIVE, NEGATIVE = (0.0, 0.0), (-inf, inf), (0.0, inf), (-inf, 0.0)
SEVERAL = -1  # in place of a variable's id
DOMAINS = dict.fromkeys(["log", "log10", "sqrt"], POSITIVE) | dict.fromkeys(["asin", "acos", "atanh"], (-1.0, 1.0))
DOMAINS["acosh"] = 1.0, inf


def plus(a: Interval, b: Interval) -> Interval:
    return a[0] + b[0], a[1] + b[1]


def times(a: Interval, b: Interval) -> Interval:
    products = [x * y if x and y else 0.0 for x in a for y in b]
    return min(products), max(products)


class Function(NamedTuple):
    """Of one argument, over a range of it: its values, and the signs of its first two derivatives."""

    values: Interval = ANY
    first: Interval = ANY
    second: Interval = ANY


@lru_cache(maxsize=1024)
@np.errstate(all="ignore")
def function(name: str, over: Interval, power: float = 0.0) -> Function:
    """No sign changes except at zero, or for a periodic function at a quarter turn. So a point for each piece tells."""
    domain = DOMAINS.get(name, POSITIVE if power % 1 else ANY)
    low, high = max(over[0], domain[0]) + 0.0, min(over[1], domain[1]) or -0.0
    turns = [0.0]
    if name in ("sin", "cos", "tan"):
        low, high = (low, high) if high - low < 2 * pi else (0.0, 2 * pi)
        turns = [k * pi / 2 for k in range(ceil(2 * low / pi), floor(2 * high / pi) + 1)]
    has_pole = (power < 0 and low < 0 < high) or (name == "tan" and any(round(2 * t / pi) % 2 for t in turns))
    if has_pole or name not in OPERATIONS or not low <= high or isnan(power):
        return Function()
    ends = np.array([low, *(turn for turn in turns if low < turn < high), high])
    steps = np.minimum(np.diff(ends) / 2, 1.0)
    inner = np.where(ends[:-1] >= 0, ends[:-1] + steps, ends[1:] - steps)  # near zero, where nothing underflows
    operation, b = OPERATIONS[name], np.array(power)
    values, z = operation.value(ends, b), operation.value(inner, b)
    second = POSITIVE if name == "abs" and low < 0 < high else _signs(operation.second(inner, b, z)[0])
    hull = ANY if np.isnan(values).any() else (float(values.min()), float(values.max()))
    return Function(hull, _signs(operation.first(inner, b, z)[0]), second)


def _signs(values: Any) -> Interval:
    return 0.0 if np.all(values >= 0) else -inf, 0.0 if np.all(values <= 0) else inf


def _remembered(method: Callable[["Curvature", Any], Any]) -> Callable[["Curvature", Any], Any]:
    @wraps(method)
    def once(self: "Curvature", node: Any) -> Any:
        if (key := (method, id(node))) not in self._known:
            self._known[key] = method(self, node)
        return self._known[key]

    return once


class Curvature:
    """`degrees` are a `Gradient`'s, and `range_of` gives a variable's."""

    def __init__(self, degrees: dict[int, int], range_of: Callable[[Any], Interval]) -> None:
        self._degrees, self._range_of, self._known = degrees, range_of, dict[Any, Any]()

    @_remembered
    def values(self, node: Any) -> Interval:
        if type(node) in native_types or not node.is_potentially_variable():
            return ANY if isnan(value := value_or_nan(node)) else (value, value)
        if node.is_variable_type():
            return self._range_of(node)
        if _is_sum(node):
            return _signed(node, reduce(plus, map(self.values, node.args), ZERO))
        if isinstance(node, E.ProductExpression):
            return times(*map(self.values, node.args))
        if isinstance(node, E.DivisionExpression):
            return times(self.values(node.args[0]), self._reciprocal(node).values)
        if isinstance(node, E.MaxExpression | E.MinExpression):
            low, high = map(
                max if isinstance(node, E.MaxExpression) else min, zip(*map(self.values, node.args), strict=True)
            )
            return low, high
        if isinstance(node, E.Expr_ifExpression):
            return _hull(map(self.values, self._branches(node)))
        return self._outer(node)[0].values

    @_remembered
    def bend(self, node: Any) -> Interval:
        if self._degrees.get(id(node)) != CURVED:
            return ZERO
        if _is_square(node) and self._degrees[id(node.args[0])] == AFFINE:  # by far the most common
            return POSITIVE
        if _is_sum(node):
            return _signed(node, reduce(plus, map(self.bend, node.args)))
        if isinstance(node, E.ProductExpression | E.DivisionExpression):
            return self._monomial(node) or self._product(node)
        if isinstance(node, E.MaxExpression | E.MinExpression):
            return reduce(plus, map(self.bend, node.args), POSITIVE if isinstance(node, E.MaxExpression) else NEGATIVE)
        if isinstance(node, E.Expr_ifExpression):
            return _hull(map(self.bend, self._branches(node)))
        outer, inner = self._outer(node)
        return plus(outer.second, times(outer.first, self.bend(inner)))

    @_remembered
    def slope(self, node: Any) -> Interval:
        if not self._degrees.get(id(node)):
            return ZERO
        if node.is_variable_type():
            return 1.0, 1.0
        if _is_sum(node):
            return _signed(node, reduce(plus, map(self.slope, self._with_own(node))))
        if isinstance(node, E.ProductExpression | E.DivisionExpression):
            return self._by_leibniz(node, self.slope(node.args[0]), self._second_factor(node)[0])
        if isinstance(node, E.MaxExpression | E.MinExpression):
            return _hull(map(self.slope, node.args))
        outer, inner = self._outer(node)
        return ANY if inner is None else times(outer.first, self.slope(inner))

    @_remembered
    def _sole(self, node: Any) -> int:
        """The id of its one own variable, or `SEVERAL`."""
        found = {id(node)} if node.is_variable_type() else set(map(self._sole, self._with_own(node)))
        return found.pop() if len(found) == 1 else SEVERAL

    def _with_own(self, node: Any) -> list[Any]:
        return [a for a in node.args if self._degrees.get(id(a))]

    def _branches(self, node: Any) -> list[Any]:
        test, *branches = node.args
        return [branches[not value_or_nan(test)]] if type(test) in native_types or test.is_fixed() else branches

    def _outer(self, node: Any) -> tuple[Function, Any]:
        """The node as a function of the operand that has the own variables, or of None if it is no such thing."""
        if isinstance(node, E.UnaryFunctionExpression):
            return function("abs" if is_magnitude(node) else node.getname(), self.values(node.args[0])), node.args[0]
        if not isinstance(node, E.PowExpression):
            return Function(), None
        base, power = node.args
        if (exponent := self._number(power)) is not None:
            return function("constant power", self.values(base), exponent), base
        rate = function("log", self.values(base)).values
        values = function("exp", times(rate, self.values(power))).values
        if self._degrees.get(id(base)):
            return Function(values), None
        return Function(values, times(rate, POSITIVE), POSITIVE), power

    def _number(self, node: Any) -> float | None:
        low, high = self.values(node)
        return low if low == high else None

    def _reciprocal(self, quotient: Any) -> Function:
        return function("constant power", self.values(quotient.args[1]), -1.0)

    def _second_factor(self, node: Any) -> tuple[Interval, Interval]:
        """Its slope and its bend. That of a quotient is the divisor's reciprocal."""
        b = node.args[1]
        if isinstance(node, E.ProductExpression) or not self._degrees.get(id(b)):
            return self.slope(b), self.bend(b)
        outer = self._reciprocal(node)
        return times(outer.first, self.slope(b)), plus(outer.second, times(outer.first, self.bend(b)))

    def _by_leibniz(self, node: Any, of_first: Interval, of_second: Interval) -> Interval:
        """Each factor's derivative times the other's values, which are worked out only if they matter."""
        (a, b), total = node.args, ZERO
        if of_first != ZERO:
            is_product = isinstance(node, E.ProductExpression)
            total = times(of_first, self.values(b) if is_product else self._reciprocal(node).values)
        return total if of_second == ZERO else plus(total, times(of_second, self.values(a)))

    def _product(self, node: Any) -> Interval:
        """(fg)'' = f''g + fg'' + 2f'g'."""
        a = node.args[0]
        has_both = len(self._with_own(node)) == 2
        if has_both and self._sole(node) == SEVERAL:
            return ANY
        slope, bend = self._second_factor(node)
        cross = times(self.slope(a), slope) if has_both else ZERO
        return plus(self._by_leibniz(node, self.bend(a), bend), plus(cross, cross))

    def _monomial(self, node: Any) -> Interval | None:
        """Of a product of powers of nonnegative terms, such as Cobb and Douglas's, or a square over a linear term."""
        if len(self._with_own(node)) < 2:
            return None
        factors = list(self._factors(node, 1.0))
        own = [(base, power) for base, power in factors if self._degrees.get(id(base))]
        powers = [power for _, power in own]
        if all(power > 0 for power in powers) and sum(powers) <= 1 + ROUNDING:
            bend, are_suited = NEGATIVE, all(self.bend(base)[1] <= 0 for base, _ in own)
        else:
            is_convex = max(powers) < 0 or (sum(power > 0 for power in powers) == 1 and sum(powers) >= 1)
            bend, are_suited = POSITIVE, is_convex and all(self._degrees[id(base)] == AFFINE for base, _ in own)
        if not (are_suited and all(power % 1 or self.values(base)[0] >= 0 for base, power in own)):
            return None
        given = ((base, power) for base, power in factors if not self._degrees.get(id(base)))
        return reduce(times, (function("constant power", self.values(base), p).values for base, p in given), bend)

    def _factors(self, node: Any, sign: float) -> Iterator[tuple[Any, float]]:
        if not self._degrees.get(id(node)):
            yield node, sign
        elif isinstance(node, E.ProductExpression | E.DivisionExpression):
            yield from self._factors(node.args[0], sign)
            yield from self._factors(node.args[1], sign if isinstance(node, E.ProductExpression) else -sign)
        elif isinstance(node, E.PowExpression) and (power := self._number(node.args[1])) is not None:
            yield node.args[0], sign * power
        elif isinstance(node, E.UnaryFunctionExpression) and node.getname() == "sqrt":
            yield node.args[0], sign / 2
        else:
            yield node, sign


def _is_square(node: Any) -> bool:
    return type(node) is E.PowExpression and type(node.args[1]) in native_types and node.args[1] == 2


def _is_sum(node: Any) -> bool:
    return isinstance(node, E.SumExpression | E.NegationExpression) or bool(node.is_named_expression_type())


def _signed(node: Any, total: Interval) -> Interval:
    return (-total[1], -total[0]) if isinstance(node, E.NegationExpression) else total


def _hull(intervals: Iterator[Interval]) -> Interval:
    lows, highs = zip(*intervals, strict=True)
    return min(lows), max(highs)
