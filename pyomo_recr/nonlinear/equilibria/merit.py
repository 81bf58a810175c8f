"""Units that follow the iterates, and the Fischer-Burmeister residual in them. Neither depends on the user's units."""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from pyomo_recr.linalg.storage import Matrix
from pyomo_recr.nonlinear.equilibria.equations import Iterate
from pyomo_recr.problem import Vector, scatter

SHRINKS = 0.3  # a unit falls by at most this factor in a step, or a variable on its way to zero would never get there
MEMORY = 4  # iterates: a step must beat the worst of these, and need not beat the last
DECREASE = 1e-4  # Armijo's share of the decrease that a whole step promises
FLAT = 1e3  # times a variable's size: its unit at most, or one on which the rows barely depend would leap
PASSES = 6  # of equilibration: each halves the logarithm of what is left
STALL_LIMIT, GAIN = 10, 0.9  # a method has stalled after this many steps that do not cut its best merit to this share


@dataclass(frozen=True, eq=False)
class Units:
    """A row's is the sum of the sizes of its terms. A variable's is the least move that changes a row by that."""

    rows: Vector
    columns: Vector
    _merits: dict[tuple[Iterate, int | None], float] = field(default_factory=dict)

    @classmethod
    def at(cls, here: Iterate, last: "Units | None" = None) -> "Units":
        equations, y, sizes = here.equations, here.y, np.abs(here.entries)
        if equations.is_scaled:
            return cls(np.ones(len(here.F)), np.ones(len(y)))
        i, j, m = equations.entry_rows, equations.entry_columns, len(here.F)
        terms = here.entries * y[j]
        rows, columns = scatter(i, np.abs(terms), m) + np.abs(here.F - scatter(i, terms, m)), np.full(len(y), np.inf)
        rows = rows if last is None else np.maximum(rows, SHRINKS * last.rows)
        for _ in range(3):  # rows whose terms are all zero learn from their variables, and others from them
            np.minimum.at(columns, j, np.where((rows[i] > 0) & (sizes > 0), rows[i] / sizes, np.inf))
            if rows.all():
                break
            rows = np.where(rows > 0, rows, scatter(i, sizes * np.nan_to_num(columns, posinf=0.0)[j], m))
        usual = np.where(y != 0, np.abs(y), 1.0)
        columns = np.where(np.isfinite(columns), np.minimum(columns, np.where(y != 0, FLAT * usual, np.inf)), usual)
        columns = columns if last is None else np.maximum(columns, SHRINKS * last.columns)
        return cls(np.where(rows > 0, rows, 1.0), columns)

    @classmethod
    def equilibrating(cls, here: Iterate) -> "Units":
        """Those in which the largest slope of each row and column is about 1 (Ruiz, 2001), at any size of point."""
        i, j = here.equations.entry_rows, here.equations.entry_columns
        rows, columns = np.ones(len(here.F)), np.ones(len(here.y))
        for _ in range(PASSES):
            sizes, by_row, by_column = np.abs(here.entries) * columns[j] / rows[i], 0 * rows, 0 * columns
            np.maximum.at(by_row, i, sizes)
            np.maximum.at(by_column, j, sizes)
            rows, columns = rows * np.sqrt(by_row + (by_row == 0)), columns / np.sqrt(by_column + (by_column == 0))
        return cls(rows, columns)

    def matrix(self, here: Iterate) -> Matrix:
        equations = here.equations
        return equations.stored(here.entries * self.columns[equations.entry_columns] / self.rows[equations.entry_rows])

    def residuals(self, here: Iterate) -> tuple[Vector, Vector, Vector]:
        """For each row, and its derivatives by the row's own variable and by its function."""
        equations, count, columns = here.equations, here.equations.pairs, self.columns[: here.equations.pairs]
        x, F = here.y[:count], here.F
        residuals = self._of_rows(here)
        by_x, by_F = np.zeros(len(F)), np.where(np.arange(len(F)) < equations.count, 1.0, residuals != 0)
        inner, by_above, by_inner = _fischer((equations.high - x) / columns, -residuals[:count])
        residuals[:count], by_below, by_outer = _fischer((x - equations.low) / columns, -inner)
        by_x[:count], by_F[:count] = by_below + by_outer * by_above, by_outer * by_inner
        return residuals, by_x, by_F

    def merit(self, here: Iterate, rows: int | None = None) -> float:
        """Of the first rows, or of all. It is the norm of the `residuals`."""
        if (here, rows) not in self._merits:
            self._merits[here, rows] = self._merit(here, rows) if here.point.has_value else np.inf
        return self._merits[here, rows]

    def _merit(self, here: Iterate, rows: int | None) -> float:
        equations, count, columns = here.equations, here.equations.pairs, self.columns[: here.equations.pairs]
        x, residuals = here.y[:count], self._of_rows(here)
        for slacks, sign in ((equations.high - x) / columns, -1), ((x - equations.low) / columns, 1):
            if not (is_free := np.isinf(slacks)).all():
                values = sign * residuals[:count]
                residuals[:count] = sign * np.where(is_free, values, _fischer_value(slacks, values))
        return float(np.sqrt(residuals[:rows] @ residuals[:rows]))

    def _of_rows(self, here: Iterate) -> Vector:
        """F, or for an inequality what it is missed by."""
        equations, F, count = here.equations, here.F.copy(), here.equations.count
        if len(F) > count:
            F[count:] -= np.clip(F[count:], equations.row_lower[count:], equations.row_upper[count:])
        return F / self.rows


def _fischer_value(a: Vector, b: Vector) -> Vector:
    """a + b - |(a, b)|, which is zero just where min(a, b) is."""
    total, norm = a + b, np.hypot(a, b)
    return np.where(total > 0, 2 * a * b / (total + norm), total - norm)


def _fischer(a: Vector, b: Vector) -> tuple[Vector, Vector, Vector]:
    """The value, and its derivatives. It is b if a is infinite."""
    is_free = np.isinf(a)
    a = np.where(is_free, 0.0, a)
    norm = np.hypot(a, b) + 1e-300
    value = _fischer_value(a, b)
    return np.where(is_free, b, value), np.where(is_free, 0.0, 1 - a / norm), np.where(is_free, 1.0, 1 - b / norm)


class Progress:
    """The recent iterates and the best, which are measured anew in each step's units."""

    def __init__(self, start: Iterate, rows: int | None = None) -> None:
        self._recent, self._best, self._idle, self._rows = deque([start], MEMORY), start, 0, rows

    @property
    def has_stalled(self) -> bool:
        return self._idle >= STALL_LIMIT

    def search(self, units: Units, trial: Callable[[float], Iterate], shortest: float) -> tuple[Iterate | None, float]:
        """The first acceptable trial, from a length of 1 down, and that length. After idle steps it must descend."""
        recent = [self._recent[-1]] if self._idle >= MEMORY else self._recent
        last, length = units.merit(recent[-1], self._rows), 1.0
        while length >= shortest:
            found = trial(length)
            merit = units.merit(found, self._rows)
            rivals = (units.merit(iterate, self._rows) for iterate in reversed(recent)) if length == 1 else [last]
            if any(merit <= rival - DECREASE * length * last for rival in rivals):
                self._accept(units, found)
                return found, length
            length /= 2 if merit < 10 * last else 4
        return None, 0.0

    def _accept(self, units: Units, found: Iterate) -> None:
        self._recent.append(found)
        self._idle += 1
        if units.merit(found, self._rows) < GAIN * units.merit(self._best, self._rows):
            self._best, self._idle = found, 0
