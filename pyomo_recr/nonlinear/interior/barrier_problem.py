"""The barrier problem, as in (3) of Waechter and Biegler (2006), with a row for each choice of a pair:

    minimise f(x) - mu * sum(log(distances of x from its bounds))
    subject to   row(v) - s = 0   and   a * b + r = t,   where x = (v, s, r), and r >= 0.

a and b are the slacks of a choice's two cases, and t is Scholtes' parameter. An equation has no s.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pyomo_recr.linalg.sums import EPS
from pyomo_recr.nonlinear.interior.scaling import find_scales, finite
from pyomo_recr.nonlinear.interior.settings import Settings
from pyomo_recr.nonlinear.problem import Point
from pyomo_recr.problem import Choices, Indices, Mask, Vector, scatter

KEPT = 0.1  # of a positive value: what is left at least, where it is moved apart from the others


class BarrierProblem:
    """x holds the `items` that can move, each measured from a bound and scaled, and then r.

    The constraints are the `rows` that bound anything, and then the products. Bound k is on x[bounded[k]], and its
    sign is 1 if it is a lower one. Product k is of the two entries of x in `factors[k]`. Sections 3.6 to 3.8
    have the start, the damping and the scaling.
    """

    weight: float  # of the objective
    damping: Vector  # by bound

    def __init__(self, start: Point, lower: Vector, upper: Vector, settings: Settings) -> None:
        self.nlp, n, choices = start.nlp, len(start.v), start.nlp.linear.choices
        lower, upper = lower.copy(), upper.copy()
        undecided = _undecided(choices, lower, upper)
        is_used = np.isfinite(lower) | np.isfinite(upper) | (np.arange(len(lower)) < n)
        is_used[choices.item[undecided]] = True
        self.items, self.rows = np.flatnonzero(is_used & (lower < upper)), np.flatnonzero(is_used[n:])
        self._lower, self._upper, self._push = np.minimum(lower, upper), upper, settings.push
        self._origins = np.where(np.isfinite(lower), self._lower, np.where(np.isfinite(upper), upper, 0.0))
        self._place = np.full(len(lower), -1)
        self._place[self.items] = np.arange(len(self.items))
        self._moving = self.items[self.items < n]
        self.size, self.count = len(self.items) + len(undecided), len(self.rows) + len(undecided)

        inner = self.nlp.at(self._inside(start.items)[:n])
        self._find_scales(inner, settings.is_warm)
        self._start = self._scaled(self._inside(inner.items)[self.items], self.items)
        self.factors = self._place[choices.item[undecided]]
        self._ends = self._scaled(choices.value[undecided], choices.item[undecided])
        self.product_signs = choices.direction[undecided].prod(axis=1)
        self.product_bends = self.product_signs * (1 + (self.factors[:, 0] == self.factors[:, 1]))  # in a Hessian
        self._list_bounds(len(undecided), settings.damping)
        self._place_jacobian()
        self._place_hessian()

    def first(self, level: float) -> "Iterate":
        """At the start, for this t."""
        return self.at(np.append(self._start, np.maximum(level - self.products(self._start), self._push)))

    def lighten(self, factor: float) -> None:
        """Multiplies the objective and the damping by it, so that the barrier counts for more."""
        self.weight, self.damping = factor * self.weight, factor * self.damping

    def at(self, x: Vector) -> "Iterate":
        v, j = self._origins[: self.nlp.linear.n].copy(), self._moving
        v[j] = np.clip(v[j] + x[: len(j)] / self._scales[j], self._lower[j], self._upper[j])
        return Iterate(self, x, self.nlp.at(v))

    def slacks(self, x: Vector) -> Vector:
        """a and b, but for their signs."""
        return x[self.factors] - self._ends

    def products(self, x: Vector) -> Vector:
        slacks = self.slacks(x)
        return self.product_signs * slacks[:, 0] * slacks[:, 1]

    def row_values(self, here: "Iterate") -> Vector:
        items = self.nlp.linear.n + self.rows
        values = (here.point.items[items] - self._origins[items]) * self._row_scales
        values[self._slacked] -= here.x[len(self._moving) : len(self.items)]
        return values

    def gradient(self, point: Point) -> Vector:
        slopes = finite(point.jacobian[self._cost_sources]) * self._cost_units
        return scatter(self._cost_columns, self.weight * slopes, self.size)

    def jacobian(self, point: Point) -> Vector:
        """Of the rows: the entries at `entry_rows` and `entry_columns`."""
        return finite(np.append(point.jacobian, -1.0)[self._sources]) * self._entry_scales

    def hessian(self, point: Point, y: Vector, share: float = 1.0) -> Vector:
        """Of the rows and this share of the objective: the entries at `hessian_places`."""
        return (
            finite(point.hessian_entries(np.append(-self.duals(y), share) * self.weight)[self._bends])
            * self._bend_units
        )

    def multipliers(self, duals: Vector) -> Vector:
        """The inverse of `duals`."""
        return np.append(-self.weight * duals[self.rows] / self._row_scales, np.zeros(len(self.factors)))

    def duals(self, y: Vector) -> Vector:
        """Of the problem's own rows, in its own units. One is positive at its lower bound."""
        return scatter(self.rows, -y[: len(self.rows)] * self._row_scales / self.weight, self.nlp.linear.m)

    def _scaled(self, values: Vector, items: Indices) -> Vector:
        return (values - self._origins[items]) * self._scales[items]

    def _inside(self, items: Vector) -> Vector:
        lower, upper = self._lower, self._upper
        below, above = (
            self._push * np.minimum(np.maximum(np.abs(ends), 1.0), upper - lower) for ends in (lower, upper)
        )
        return np.fmin(np.fmax(items, lower + below), upper - above)

    def _find_scales(self, start: Point, is_warm: bool) -> None:
        units, scales = find_scales(start, self._place[: len(start.v)] >= 0, is_warm)
        self._scales, self._row_scales = np.append(1 / units, scales[:-1]), scales[self.rows]
        self.weight = float(scales[-1])

    def _list_bounds(self, products: int, damping: float) -> None:
        lower = np.append(self._scaled(self._lower[self.items], self.items), np.zeros(products))
        upper = np.append(self._scaled(self._upper[self.items], self.items), np.full(products, np.inf))
        self.lower, self.upper = lower, upper
        is_upper, self.bounded = np.isfinite([lower, upper]).nonzero()
        self.signs, self.bounds = 1.0 - 2 * is_upper, np.where(is_upper, upper[self.bounded], lower[self.bounded])
        self.damping = damping * np.isinf(upper - lower)[self.bounded]

    def _place_jacobian(self) -> None:
        layout, n, m = self.nlp.layout, self.nlp.linear.n, self.nlp.linear.m
        row_of = np.full(m + 1, -1)
        row_of[self.rows] = np.arange(len(self.rows))
        i, j, units = row_of[layout.rows], self._place[layout.columns], 1 / self._scales[layout.columns]
        self._cost_sources = np.flatnonzero((layout.rows == m) & (j >= 0))
        self._cost_columns, self._cost_units = j[self._cost_sources], units[self._cost_sources]

        own, slacks = np.flatnonzero((i >= 0) & (j >= 0)), self.items[self.items >= n]
        self._slacked = row_of[slacks - n]
        rows, columns = np.append(i[own], self._slacked), np.append(j[own], self._place[slacks])
        order = np.argsort(rows, kind="stable")
        self.entry_rows, self.entry_columns = rows[order], columns[order]
        self._sources = np.append(own, np.full(len(slacks), len(i)))[order]
        self._entry_scales = np.append(self._row_scales[i[own]] * units[own], np.ones(len(slacks)))[order]

    def _place_hessian(self) -> None:
        i, j = (self._place[columns] for columns in self.nlp.hessian_places)
        self._bends = np.flatnonzero((i >= 0) & (j >= 0))
        self.hessian_places = i[self._bends], j[self._bends]
        self._bend_units = 1 / self._scales[np.array(self.nlp.hessian_places)[:, self._bends]].prod(axis=0)


@dataclass(frozen=True, eq=False)
class Iterate:
    problem: BarrierProblem
    x: Vector
    point: Point

    def moved(self, step: Vector, level: float) -> "Iterate":
        """Each r is then set to meet its constraint, unless that would leave too little of it."""
        p, x = self.problem, self.x + step
        room, r = level - p.products(x), x[len(p.items) :]
        x[len(p.items) :] = np.where(room > KEPT * r, room, r)
        return p.at(x)

    @cached_property
    def distances(self) -> Vector:
        """From the bounds. One that is lost in its bound's rounding stays positive."""
        p = self.problem
        return np.maximum(p.signs * (self.x[p.bounded] - p.bounds), EPS * np.abs(p.bounds) + 1e-300)

    @cached_property
    def _values(self) -> Vector:
        p = self.problem
        return np.append(p.row_values(self), p.products(self.x) + self.x[len(p.items) :])

    def constraints(self, level: float) -> Vector:
        """c(x), for this t."""
        values = self._values.copy()
        values[len(self.problem.rows) :] -= level
        return values

    def barrier(self, mu: float) -> float:
        p = self.problem
        return float(p.weight * self.point.value + mu * (p.damping @ self.distances - np.log(self.distances).sum()))

    def barrier_gradient(self, mu: float) -> Vector:
        """Without the objective's."""
        p = self.problem
        return scatter(p.bounded, p.signs * mu * (p.damping - 1 / self.distances), p.size)

    @cached_property
    def gradient(self) -> Vector:
        return self.problem.gradient(self.point)

    @cached_property
    def jacobian(self) -> Vector:
        return self.problem.jacobian(self.point)

    @cached_property
    def product_slopes(self) -> Vector:
        """Of each product, by its two factors."""
        return self.problem.product_signs[:, None] * self.problem.slacks(self.x)[:, ::-1]

    def pull(self, y: Vector) -> Vector:
        """The constraints' gradients, each times its multiplier."""
        p, on_products = self.problem, y[len(self.problem.rows) :]
        pull = scatter(p.entry_columns, self.jacobian * y[p.entry_rows], p.size)
        pull[len(p.items) :] = on_products
        return pull + scatter(p.factors.ravel(), (self.product_slopes * on_products[:, None]).ravel(), p.size)


def _undecided(choices: Choices, lower: Vector, upper: Vector) -> Indices:
    """The choices that the bounds leave open. Where they rule out one case, they are tightened for the other."""
    is_open: Mask = np.ones(len(choices), bool)
    while True:
        nearest = np.where(choices.direction > 0, lower[choices.item], upper[choices.item])
        is_out = (choices.direction * (nearest - choices.value) > 0) & is_open[:, None]
        is_out &= ~choices.met(lower, upper).any(axis=1, keepdims=True)
        if not is_out.any():
            return np.flatnonzero(is_open & ~choices.met(lower, upper).any(axis=1))
        choices.rule_out(is_out, lower, upper)
        is_open &= ~is_out.any(axis=1)
