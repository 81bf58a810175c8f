"""A path through the interior of the pairs' ranges, by Mehrotra's steps. It suits degenerate and flat problems.

Each finite bound of a pair has a slack s and a multiplier u, with F = sum of sign * u and s * u -> 0.
"""

from collections import deque
from collections.abc import Iterator

import numpy as np
import scipy.sparse as sp

from pyomo_recr.linalg.factor import Solve, factor_plus
from pyomo_recr.linalg.mirror import mirrored_rows
from pyomo_recr.linalg.shifted import Pattern, Shifted
from pyomo_recr.linalg.storage import dense, is_dense
from pyomo_recr.nonlinear.equilibria.equations import Iterate
from pyomo_recr.nonlinear.equilibria.merit import MEMORY, Units
from pyomo_recr.problem import Vector, scatter

STEPS = 150
INSET = 0.3  # of a variable's unit: how far from its bounds it starts
CRAMPED = 0.05  # a first step, or many in a row, below this length show that the start is too near the bounds
BOUNDARY = 0.99  # of the way to the nearest bound
SHORT, SHORT_STEPS = 0.01, 8  # the path is given up after this many such steps in a row
HALVINGS = 12


class Tangents:
    """Factorises the square part of the Jacobian plus a diagonal. Its rows keep the start's order and signs."""

    def __init__(self, start: Iterate) -> None:
        self._size = start.equations.square
        K = start.equations.matrix(start.entries)[: self._size, : self._size]
        self._rows = None if is_dense(K) else mirrored_rows(K, start.equations.pairs)
        self._pattern = None if self._rows is None else Pattern(K[self._rows[0]])

    def factor(self, here: Iterate, units: Units, diagonal: Vector) -> Solve:
        """The diagonal is zero on the equations."""
        K = units.matrix(here)[: self._size, : self._size]
        if self._rows is None:
            return factor_plus(dense(K), diagonal)
        order, signs = self._rows
        solve = Shifted(sp.csr_array(sp.diags_array(signs) @ sp.csr_array(K)[order]), self._pattern).factor(diagonal)
        return lambda b: solve(signs * b[order])


class Path:
    """Everything is in the units of the start, as the weights of the pairs must not change along the way."""

    def __init__(self, start: Iterate, units: Units, pull: float, tangents: Tangents) -> None:
        """The start is inside. Each multiplier starts at its row's value, if that is positive, plus the `pull`."""
        equations, self._size = start.equations, start.equations.square
        side, self._at = np.isfinite([equations.low, equations.high]).nonzero()
        self._sign, self._bound = 1.0 - 2 * side, np.where(side, equations.high[self._at], equations.low[self._at])
        self.here, self._units, self._tangents = start, units, tangents
        self._s = self._slacks(self.here, np.zeros(len(side)))
        self._u = np.maximum(self._sign * self._values(self.here)[self._at], 0.0) + pull
        self._merits = deque([self._merit(self.here, self._s, self._u)], MEMORY)

    def step(self) -> float:
        """Returns its length, which is 0 if it has failed."""
        here, u, s, size = self.here, self._u, self._s, self._size
        units = Units.at(here, self._units)  # the linear algebra needs those of today
        scale, stretch = (self._units.rows / units.rows)[:size], (units.columns / self._units.columns)[:size]
        factors = self._tangents.factor(here, units, scatter(self._at, u / s, size) * scale * stretch)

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
        distances = self._sign * (here.y[self._at] - self._bound)
        return np.where(distances > 1e-12 * np.abs(self._bound), distances / self._units.columns[self._at], expected)

    def _merit(self, here: Iterate, s: Vector, u: Vector) -> float:
        if not (here.point.has_value and (s > 0).all()):
            return np.inf
        misses = self._values(here) - scatter(self._at, self._sign * u, self._size)
        return float(np.linalg.norm(misses) + np.linalg.norm(s * u))


def interior_path(start: Iterate) -> Iterator[Iterate]:
    """From just inside the start. If that is cramped or crawls, again from as deep inside as the data ask for."""
    inside = _inside(start, Units.at(start), INSET)
    if not inside.point.has_value:
        return
    tangents, can_restart = Tangents(inside), start.equations.pairs > 0
    yield from _followed(Path(inside, Units.at(inside), INSET, tangents), is_hasty=can_restart)
    if can_restart:
        units = Units.equilibrating(start)
        depth = _mean_force(start, units, tangents)
        yield from _followed(Path(_inside(start, units, depth), units, depth, tangents), is_hasty=False)


def _followed(path: Path, is_hasty: bool) -> Iterator[Iterate]:
    lengths: list[float] = []
    for _ in range(STEPS):
        lengths.append(path.step() if path.here.point.has_value else 0.0)
        is_slow = len(lengths) >= SHORT_STEPS and max(lengths[-SHORT_STEPS:]) < (CRAMPED if is_hasty else SHORT)
        if not lengths[-1] or is_slow or (is_hasty and lengths[0] < CRAMPED):
            return
        yield path.here


def _mean_force(start: Iterate, units: Units, tangents: Tangents) -> float:
    """On the pairs' variables, if springs hold them while the tangents' equations are met (Mehrotra, 1992)."""
    size, count = start.equations.square, start.equations.pairs
    solve = tangents.factor(start, units, np.where(np.arange(size) < count, 1.0, 0.0))
    force = np.abs(solve((start.F / units.rows)[:size])[:count]).mean()
    return float(force) if 0 < force < np.inf else 1.0


def _inside(start: Iterate, units: Units, depth: float) -> Iterate:
    """A variable that cannot be zero is well inside already."""
    equations, count, columns = start.equations, start.equations.pairs, units.columns
    low, high, y = equations.lower[:count], equations.upper[:count], start.y.copy()
    for share in depth, INSET * 1e-3:
        insets = np.where(equations.is_nonzero, min(share, INSET) * np.abs(start.y), share * columns)
        inset = np.minimum(insets[:count], (high - low) / 2)
        y[:count] = np.clip(start.y[:count], low + inset, high - inset)
        if (found := equations.at(y.copy())).point.has_value:
            break
    return found
