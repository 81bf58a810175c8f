"""The same system in logarithms, where products of powers are linear, so that least squares reaches much further.

A row F = P - N, with P the sum of its positive terms, becomes log(P / N), which has the same sign. A variable y becomes
asinh(y / knee): a logarithm above the knee, and linear below it, so that it can still reach zero and change sign.
"""

from collections.abc import Iterator

import numpy as np

from pyomo_recr.nonlinear.equilibria.equations import Equations, Iterate
from pyomo_recr.nonlinear.equilibria.least_squares import least_squares
from pyomo_recr.nonlinear.equilibria.merit import Units
from pyomo_recr.problem import Vector

KNEE = 1e-2  # of a variable's unit at the start
LOW_KNEE = 1e-30  # for one that cannot be zero
LEAP = 7.0  # the most that a logarithm changes in one step: a factor of 1,000
LOPSIDED = 1e-12  # of a row's terms: P or N counts as missing below this, and both are padded by as much


def in_logarithms(start: Iterate) -> Iterator[Iterate]:
    logarithms = Logarithms(start)
    return (logarithms.in_plain_terms(here.y) for here in least_squares(logarithms.first))


class Logarithms(Equations):
    """`first` is the start. A row with bounds of its own is only scaled."""

    is_scaled = True

    def __init__(self, start: Iterate) -> None:
        self._plain = plain = start.equations
        vars(self).update(vars(plain))  # the same pattern and sizes
        units, is_off_zero = Units.at(start), plain.is_nonzero | (plain.lower > 0) | (plain.upper < 0)
        self._knees = np.where(is_off_zero, LOW_KNEE, KNEE * units.columns)
        self.low, self.high, self.lower, self.upper = (
            np.arcsinh(ends / self._knees[: len(ends)]) for ends in (plain.low, plain.high, plain.lower, plain.upper)
        )
        self._units, sizes = units.rows, plain.sizes(start)
        self.row_lower, self.row_upper = plain.row_lower / units.rows, plain.row_upper / units.rows
        self._pads = np.where(sizes - np.abs(start.F) > LOPSIDED * sizes, 0.0, units.rows)
        self.first = self.at(np.arcsinh(start.y / self._knees))

    def in_plain_terms(self, y: Vector) -> Iterate:
        """A variable on a bound is exactly on it."""
        plain, inner = self._plain, self._knees * np.sinh(y)
        return plain.at(np.where(y <= self.lower, plain.lower, np.where(y >= self.upper, plain.upper, inner)))

    def at(self, y: Vector) -> Iterate:
        inner = self.in_plain_terms(y)
        positive, negative = self._halves(inner)
        F = np.append(np.log(positive / negative)[: self.count], (inner.F / self._units)[self.count :])
        return Iterate(self, y, F, inner.point)

    def toward(self, y: Vector, target: Vector) -> Iterate:
        leap = np.abs(target - y).max(initial=0.0)
        return self.at(np.clip(target if leap <= LEAP else y + (target - y) * LEAP / leap, self.lower, self.upper))

    def entries(self, here: Iterate) -> Vector:
        inner, i, j = self.in_plain_terms(here.y), self.entry_rows, self.entry_columns
        (positive, negative), of_sizes = self._halves(inner), self._plain.size_entries(inner)
        of_sizes = np.where(np.isfinite(of_sizes), of_sizes, np.abs(inner.entries))
        slopes = (of_sizes + inner.entries) / positive[i] - (of_sizes - inner.entries) / negative[i]
        return np.where(i < self.count, slopes, inner.entries / self._units[i]) * np.hypot(inner.y, self._knees)[j]

    def _halves(self, inner: Iterate) -> tuple[Vector, Vector]:
        """Twice P and twice N."""
        sizes = self._plain.sizes(inner) * (1 + LOPSIDED) + self._pads + 1e-300
        return sizes + inner.F, sizes - inner.F
