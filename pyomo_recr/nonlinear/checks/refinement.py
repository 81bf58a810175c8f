"""Gauss-Newton steps on the conditions that a point misses, for as long as they gain.

A miss is measured against its own row's terms, so that a trace amount comes out right, and not merely small.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from pyomo_recr.feasibility import Piece
from pyomo_recr.linalg.storage import stored
from pyomo_recr.linalg.sums import FEW_EPS
from pyomo_recr.monitor import Monitor
from pyomo_recr.nonlinear.problem import Point
from pyomo_recr.problem import Mask, Vector

DAMPING, SHARP_DAMPING = 1e-8, 1e-13  # the first suits redundant rows, and the second sees further along a valley
WIDEST, LONGEST = 1e3, 10.0  # times a variable's size or 1: its unit in a step that is not sharp, and its step
GAIN, FAST = 0.8, 0.1  # of the merit: what a step must get below to count, and to need no other try
FLOOR = 1e3  # times the worst miss: the least size of a row in the merit
WORTHWHILE = 10  # times the rounding: a smaller miss is left
DOUBLINGS = 20  # of a step's length, while that gains: Newton's own is too short at a multiple root or on an asymptote
KEPT = 0.01  # of a variable that must not be zero: what one step leaves of it at least
WORK, FEWEST_STEPS, MOST_STEPS = 100_000, 2, 30  # the steps times the Jacobian's entries, within these limits
CANCELLED = 1e-13  # of a variable: what a step leaves of it only by rounding
DUST = 1e-20, 1e-15, 1e-12, 1e-9  # the sizes up to which variables are tried at zero
SMALLEST = 1e-150  # a row whose terms are below this is met: their products would underflow


@dataclass(frozen=True, eq=False)
class Guess:
    """A point, and the conditions that it is nearest to meeting. The items that are `pinned` are held there."""

    point: Point
    tolerance: float
    pinned: Vector | None = None

    @cached_property
    def jacobian(self) -> sp.csr_array:
        slopes = np.nan_to_num(self.point.jacobian, nan=0.0, posinf=0.0, neginf=0.0)
        layout = self.point.nlp.layout
        return sp.csr_array((slopes, layout.columns, layout.starts[:-1]), (layout.shape[0] - 1, layout.shape[1]))

    @cached_property
    def sizes(self) -> Vector:
        """By item: those of its terms, and of its tangent's."""
        v = self.point.v
        return self.point.sizes + np.append(np.zeros(len(v)), abs(self.jacobian) @ np.abs(v))

    @cached_property
    def noise(self) -> Vector:
        """By item: what the rounding of the point, and of the evaluation, may amount to."""
        return FEW_EPS * self.sizes + self.point.rounding + SMALLEST

    @cached_property
    def piece(self) -> Piece:
        point = self.point
        near = Piece.near(point.nlp.linear, point.items, self.sizes + self.tolerance, self.tolerance)
        lower, upper = (np.clip(ends, *point.domain()) for ends in (near.lower, near.upper))
        if self.pinned is not None:
            lower, upper = (np.where(np.isnan(self.pinned), ends, self.pinned) for ends in (lower, upper))
        return Piece(lower, upper, near.sizes)

    @cached_property
    def misses(self) -> Vector:
        """Those that rounding does not explain."""
        misses = self.piece.misses(self.point.items)
        return np.where(np.abs(misses) > self.noise, misses, 0.0)

    @property
    def worst(self) -> float:
        return float(np.abs(self.misses).max(initial=0.0))

    @cached_property
    def is_polished(self) -> bool:
        """Whether no miss is worth a step. The rounding of any tight row excuses a slight miss in a linear one."""
        n = len(self.point.v)
        shared = min(self.noise[n:][self.is_tight[n:]].max(initial=0.0), self.tolerance / FLOOR)
        noise = np.maximum(self.noise, shared * ~self.point.nlp.is_nonlinear)
        may_owe_slack = self.point.nlp.is_nonlinear & ~self.is_tight & (self.slacks <= FLOOR * self.worst)
        return bool((np.abs(self.misses) <= WORTHWHILE * noise).all() and not may_owe_slack.any())

    @cached_property
    def slacks(self) -> Vector:
        return np.minimum(self.point.items - self.piece.lower, self.piece.upper - self.point.items)

    @cached_property
    def is_tight(self) -> Mask:
        """The items that are on a bound or past it."""
        return self.slacks <= self.noise

    def merit(self, worst: float) -> float:
        """For comparing it with a guess whose worst miss is this. A row whose terms are not far above that gains by
        shrinking as a whole, as exp(x) does. A larger one gains only if its miss becomes a smaller share of it.
        """
        return float(np.linalg.norm(self.misses / (self.sizes + FLOOR * worst))) if self.point.has_value else np.inf

    def step(self, is_sharp: bool, is_flat: bool = False) -> Vector:
        """One that `is_sharp` also moves a variable on which the rows barely depend. One that `is_flat` has all rows in
        the units of the largest, as a tiny row can freeze its variables.
        """
        floor = FLOOR * self.sizes[self.is_tight].max(initial=0.0) * is_flat
        items = self.point.items + self.piece.misses(self.point.items) - self.misses
        units, sizes = np.maximum(np.abs(self.point.v), 1.0), self.sizes + self.worst + floor + SMALLEST
        piece = replace(self.piece, sizes=sizes, widest=None if is_sharp else WIDEST * units)
        step = piece.step(stored(self.jacobian), items, SHARP_DAMPING if is_sharp else DAMPING)
        step = np.nan_to_num(step, posinf=0.0, neginf=0.0)
        return step / max(1.0, np.abs(step / units).max() / LONGEST)

    def moved(self, step: Vector) -> "Guess":
        v, n = self.point.v, len(step)
        target = np.where(self.point.signs[1][:n] & (step / v < KEPT - 1), KEPT * v, v + step)
        target[np.abs(target) <= CANCELLED * np.abs(v)] = 0.0
        return self._at(target)

    def without_dust(self) -> "Guess":
        """With the smallest variables set to zero, if that leaves no miss that is worth a step.

        An interior point leaves such dust, and a row that has no other terms would seem to be missed by all of them.
        """
        v, swept = self.point.v, self.point.v
        for dust in DUST:
            last, swept = swept, np.where((np.abs(v) <= dust) & ~self.point.signs[1][: len(v)], 0.0, v)
            guess = self._at(swept) if (swept != last).any() else self
            if guess.point.residual <= self.tolerance and guess.is_polished:
                return guess
        return self

    def _at(self, v: Vector) -> "Guess":
        n = len(v)
        return replace(self, point=self.point.nlp.at(np.clip(v, self.piece.lower[:n], self.piece.upper[:n])))


def refined(guess: Guess, monitor: Monitor) -> list[Guess]:
    """The guess, and then each better one, with the last first."""
    found = [guess]
    for _ in range(np.clip(WORK // (1 + guess.jacobian.nnz), FEWEST_STEPS, MOST_STEPS)):
        monitor.check()
        if not found[0].worst or (better := _improved(found[0])) is None:
            break
        found.insert(0, better)
    return found


def _improved(guess: Guess) -> Guess | None:
    best, floor, worst = None, guess.worst, np.abs(guess.misses).argmax()
    least = GAIN * (before := guess.merit(floor))
    for is_sharp, is_flat in (False, False), (True, False), (False, True):
        step, last = guess.step(is_sharp, is_flat), before
        for length in 2.0 ** np.arange(DOUBLINGS):
            trial = guess.moved(length * step)
            trial = trial.moved(trial.step(is_sharp)) if is_flat and trial.point.has_value else trial  # the tiny rows
            has_overshot = length > 1 and trial.misses[worst] * guess.misses[worst] < 0
            if has_overshot or not (merit := trial.merit(floor)) < GAIN * last:
                break
            best, least, last = trial if merit < least else best, min(merit, least), merit
        if least <= FAST * before:
            break
    return best
