"""The Karush-Kuhn-Tucker conditions of one agent.

With s = 1 to minimise and -1 to maximise, and y the rate at which the objective f changes with a constraint's bound,
the Lagrangian is s * (f - y * body). Its derivative by a variable is complementary to that variable's bounds, and
s * y to the constraint's.

Two bounds make one ranged pair, which keeps an equilibrium small. Under a leader each end gets a multiplier and a pair
of its own, as the search finds far better points with those.
"""

from math import inf, isinf
from operator import attrgetter
from typing import Any, NamedTuple

from pyomo.common.numeric_types import native_numeric_types, native_types
from pyomo.core import expr as E
from pyomo.core.expr.visitor import identify_mutable_parameters

from pyomo_recr.agents.gradient import CURVED, Gradient
from pyomo_recr.agents.statements import Statements
from pyomo_recr.plugin.reading.expression_table import check_time, same
from pyomo_recr.plugin.reading.linear_terms import EQUATION, Form, Terms
from pyomo_recr.plugin.reading.stand_ins import Internal, StandIn
from pyomo_recr.plugin.reading.variables import value_or_nan

STATIONARITY, LOWER, UPPER = "stationarity in {}", "the lower bound of {}", "the upper bound of {}"


class Price(NamedTuple):
    """The agent's s * y for a constraint is `sign` times the `variable`. Of its sharers, only the first `states` it."""

    variable: Any
    sign: int
    is_shared: bool = False
    states: bool = True


class Row(NamedTuple):
    """A constraint or the objective, with its terms that are not affine in the agent's own variables."""

    component: Any
    form: Form
    curved: Terms


class Conditions:
    """`variables` are those that the agent decides and uses, and `slopes` the Lagrangian's derivatives by them.

    `rows` has the constraints that hold such a variable, and then the objective. The constraints that are `kept` are
    conditions as they stand. `priced` has the ids of the multipliers that occur. An agent that `is_integer`
    has no conditions but its constraints, and the search holds it to its optimum.
    """

    def __init__(
        self, statements: Statements, declared: list[Any], prices: list[Price], is_led: bool, deadline: float
    ) -> None:
        self.is_led = is_led
        self.statements, self.prices, self._moving = statements, prices, list[Any]()
        self.sense, self._state = int(statements.parts.objectives[0].sense), _state(declared)
        self.variables = [v for v in declared if id(v) in statements.variables and not _is_pinned(v)]
        self.is_integer = not all(variable.is_continuous() for variable in self.variables)
        self.kept, self.derived, self.rows, self.priced = list[Any](), list[StandIn](), list[Row](), set[int]()
        gradient = Gradient(set(map(id, self.variables)))
        self.degrees = gradient.degrees
        for constraint, form, price in zip(statements.parts.constraints, statements.forms, prices, strict=False):
            if self.is_integer:
                self.kept += [constraint] * price.states
                self.rows += [Row(constraint, form, [])] * gradient.has_own(form)
            elif self._constrain(constraint, form, price, price.is_shared or gradient.has_own(form)):
                gradient.add(form, -price.sign, price.variable, constraint)
                self._note(constraint, form)
            check_time(deadline)
        gradient.add(statements.forms[-1], self.sense, 1, statements.parts.objectives[0])
        self._note(statements.parts.objectives[0], statements.forms[-1])

        terms = gradient.finish()
        self.slopes = [E.SumExpression(terms[id(variable)] or [0]) for variable in self.variables]
        for variable, slope in () if self.is_integer else zip(self.variables, self.slopes, strict=True):
            self._stationarity(variable, slope)
        self.kinks = gradient.conditions
        self.derived += self.kinks
        self._endless = self._are_endless()
        self.parameters = [leaf for end in self._moving for leaf in identify_mutable_parameters(end)]  # in bounds

    def still_hold(self, declared: list[Any], prices: list[Price]) -> bool:
        """Given that the statements do. A Param's value matters only where it takes a bound away, or gives one."""
        old, is_turned = self.prices, int(self.statements.parts.objectives[0].sense) != self.sense
        is_priced_alike = all(a[0] is b[0] and a[1:] == b[1:] for a, b in zip(prices, old, strict=True))
        is_alike = same(_state(declared), self._state) and self._are_endless() == self._endless
        return is_alike and is_priced_alike and not is_turned

    def _note(self, component: Any, form: Form) -> None:
        others = () if form.mutable is None else form.mutable.others
        self.rows.append(Row(component, form, [each for each in others if self.degrees[id(each[1])] == CURVED]))

    def _constrain(self, constraint: Any, form: Form, price: Price, has_own: bool) -> bool:
        """States the constraint, and returns whether it has a multiplier in this agent's problem."""
        ends = (form.lower, form.upper) if form.mutable is None else form.mutable.bounds
        lower, upper = map(self._finite, ends)
        if (lower is None and upper is None) or not has_own:
            self.kept += [constraint] * price.states
            return False
        self.priced.add(id(price.variable))
        if not price.states:
            return True
        y = price.variable
        if form.kind == EQUATION:
            self.kept.append(constraint)
        elif lower is None or upper is None:
            signed = _at_least(y, 0) if (upper is None) == (price.sign > 0) else _at_most(y, 0)
            self.derived.append(StandIn(constraint, "{}", signed, form.source))
        elif not self.is_led:
            self.derived.append(StandIn(constraint, "{}", form.source, y if price.sign > 0 else -y))
        else:
            terms = self._split(constraint, form.source.args[1], lower, upper)
            self.derived.append(StandIn(constraint, "the multiplier of {}", _vanishing([price.sign * y, *terms])))
        return True

    def _stationarity(self, variable: Any, slope: Any) -> None:
        is_plain = type(variable._lb) in native_types and type(variable._ub) in native_types
        lower, upper = variable.bounds if is_plain else map(self._finite, (variable.lower, variable.upper))
        sides: list[Any]
        if lower is None and upper is None:
            sides = [_vanishing(slope.args)]
        elif upper is None:
            sides = [_at_least(variable, lower), _at_least(slope, 0)]
        elif lower is None:
            sides = [_at_most(variable, upper), _at_most(slope, 0)]
        elif not self.is_led:
            sides = [E.RangedExpression((lower, variable, upper), (False, False)), slope]
        else:
            sides = [_vanishing([*slope.args, *self._split(variable, variable, lower, upper)])]
        self.derived.append(StandIn(variable, STATIONARITY, *sides))

    def _split(self, source: Any, body: Any, lower: Any, upper: Any) -> list[Any]:
        """States a pair for each end, and returns their multipliers as terms of the Lagrangian's derivative."""
        below, above = Internal(source, f"the multiplier of {LOWER}"), Internal(source, f"the multiplier of {UPPER}")
        self.derived.append(StandIn(source, LOWER, _at_least(below, 0), _at_least(body, lower)))
        self.derived.append(StandIn(source, UPPER, _at_least(above, 0), _at_most(body, upper)))
        return [E.MonomialTermExpression((-1, below)), above]

    def _finite(self, end: Any) -> Any:
        """The bound, or None if it is infinite now."""
        if end is None or type(end) in native_numeric_types:
            return None if end in (None, inf, -inf) else end
        self._moving.append(end)
        return None if isinf(value_or_nan(end)) else end

    def _are_endless(self) -> list[bool]:
        return [isinf(value_or_nan(end)) for end in self._moving]


def _state(variables: list[Any]) -> list[Any]:
    return [*variables, *(x for each in map(attrgetter("_fixed", "_lb", "_ub", "_domain"), variables) for x in each)]


def _is_pinned(variable: Any) -> bool:
    return bool(
        variable._fixed or (type(variable._lb) in native_numeric_types and _is_number(variable._ub, variable._lb))
    )


def _is_number(end: Any, number: float) -> bool:
    return type(end) in native_numeric_types and bool(end == number)


def _vanishing(terms: list[Any]) -> Any:
    return E.EqualityExpression((E.SumExpression(terms), 0))


def _at_least(body: Any, end: Any) -> Any:
    return E.InequalityExpression((end, body), False)


def _at_most(body: Any, end: Any) -> Any:
    return E.InequalityExpression((body, end), False)
