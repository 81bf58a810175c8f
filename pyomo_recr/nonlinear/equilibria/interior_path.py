"""A path through the interior of the pairs' ranges, by Mehrotra's steps. It suits degenerate and flat problems.

Each finite bound of a pair has a slack s and a multiplier u, with F = sum of sign * u and s * u -> 0.
"""

from collections import deque
from collections.abc import Iterator

import numpy as np

from pyomo_recr.linalg.factor import Ordering, Solve, factor_plus
from pyomo_recr.linalg.storage import stored
from pyomo_recr.nonlinear.equilibria.equations import Iterate
from pyomo_recr.nonlinear.equilibria.merit import MEMORY, Units
from pyomo_recr.problem import Vector, scatter

STEPS = 150
INSET = 0.3  # of a variable's unit: how far from its bounds it starts
CRAMPED, DEEPER = 0.05, 30.0  # if the first step is shorter than this, start again so many times further in
BOUNDARY = 0.99  # of the way to the nearest bound
SHORT, SHORT_STEPS = 0.01, 8  # the path is given up after this many such steps in a row
HALVINGS = 12


class Path:
    """Everything is in the units of the start, as the weights of the pairs must not change along the way."""

    def __init__(self, start: Iterate, depth: float) -> None:
        equations, self._size = start.equations, start.equations.square
        side, self._at = np.isfinite([equations.low, equations.high]).nonzero()
        self._sign, self._bound = 1.0 - 2 * side, np.where(side, equations.high[self._at], equations.low[self._at])
        self.here = _inside(start, depth * INSET)
        self._units = Units.at(self.here if depth == 1 else _inside(start, INSET))
        self._s = self._slacks(self.here, np.zeros(len(side)))
        self._u = np.maximum(self._sign * self._values(self.here)[self._at], 0.0) + depth * INSET
        self._ordering = Ordering()
        self._merits = deque([self._merit(self.here, self._s, self._u)], MEMORY)

    def step(self) -> float:
        """Returns its length, which is 0 if it has failed."""
        here, u, s, size = self.here, self._u, self._s, self._size
        units = Units.at(here, self._units)  # the linear algebra needs those of today
        K, scale = units.matrix(here)[:size, :size], (self._units.rows / units.rows)[:size]
        stretch = (units.columns / self._units.columns)[:size]
        factors = factor_plus(stored(K), scatter(self._at, u / s, size) * scale * stretch, self._ordering)

        def solve(b: Vector) -> Vector:
            return factors(b * scale) * stretch

        mu = s @ u / max(len(s), 1)
        _, ds, du, length = self._direction(solve, 0.0)
        sigma = ((s + length * ds) @ (u + length * du) / max(len(s), 1) / mu) ** 3 if len(s) else 0.0
        for target in sigma * mu - length**2 * ds * du, max(sigma, 0.3) * mu:
            if length := self._search(*self._direction(solve, target)):
                return length
        return 0.0

    def _direction(self, solve: Solve, target: Vector | float) -> tuple[Vector, Vector, Vector, float]:
        """The step toward s * u = target, and how much of it keeps s and u positive."""
        at, sign, s, u = self._at, self._sign, self._s, self._u
        dy = solve(scatter(at, sign * target / s, self._size) - self._values(self.here))
        ds = sign * dy[at]
        du = (target - u * ds) / s - u
        return dy, ds, du, BOUNDARY / max(BOUNDARY, (-ds / s).max(initial=0), (-du / u).max(initial=0))

    def _search(self, dy: Vector, ds: Vector, du: Vector, longest: float) -> float:
        y, move = self.here.y, np.zeros(len(self.here.y))
        move[: self._size] = dy * self._units.columns[: self._size]
        for length in longest * 0.5 ** np.arange(HALVINGS):
            found = self.here.equations.toward(y, y + length * move)
            s, u = self._slacks(found, self._s + length * ds), self._u + length * du
            if (merit := self._merit(found, s, u)) < max(self._merits):
                self.here, self._s, self._u = found, s, u
                self._merits.append(merit)
                return float(length)
        return 0.0

    def _values(self, here: Iterate) -> Vector:
        return (here.F / self._units.rows)[: self._size]

    def _slacks(self, here: Iterate, expected: Vector) -> Vector:
        """One that is lost in the rounding of its bound is taken as expected."""
        gaps = self._sign * (here.y[self._at] - self._bound)
        return np.where(gaps > 1e-12 * np.abs(self._bound), gaps / self._units.columns[self._at], expected)

    def _merit(self, here: Iterate, s: Vector, u: Vector) -> float:
        if not (here.point.has_value and (s > 0).all()):
            return np.inf
        misses = self._values(here) - scatter(self._at, self._sign * u, self._size)
        return float(np.linalg.norm(misses) + np.linalg.norm(s * u))


def interior_path(start: Iterate) -> Iterator[Iterate]:
    path, short = Path(start, 1.0), 0
    for number in range(STEPS):
        length = path.step() if path.here.point.has_value else 0.0
        if number == 0 and length < CRAMPED and start.equations.pairs:
            path = Path(start, DEEPER)
            continue
        short = short + 1 if length < SHORT else 0
        if not length or short == SHORT_STEPS:
            return
        yield path.here


def _inside(start: Iterate, depth: float) -> Iterate:
    """A variable that cannot be zero is well inside already."""
    equations, count, columns = start.equations, start.equations.pairs, Units.at(start).columns
    low, high, y = equations.lower[:count], equations.upper[:count], start.y.copy()
    for share in depth, INSET * 1e-3:
        insets = np.where(equations.is_nonzero, min(share, INSET) * np.abs(start.y), share * columns)
        inset = np.minimum(insets[:count], (high - low) / 2)
        y[:count] = np.clip(start.y[:count], low + inset, high - inset)
        if (found := equations.at(y.copy())).point.has_value:
            break
    return found
