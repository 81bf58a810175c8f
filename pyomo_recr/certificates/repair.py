"""Turns a floating-point ray into whole-number multipliers that hold in exact arithmetic.

Rounding leaves about 1e-16 in columns that should cancel. That is fatal where the variable has no bound on that
side. Such a column must be cancelled exactly, or pushed to the side on which its variable has a bound.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from pyomo_recr.certificates.cancel import Equation, cancel
from pyomo_recr.certificates.verifier import whole
from pyomo_recr.problem import ROUNDING, Indices, Mask, Vector, entries_of, scatter
from pyomo_recr.proof import HUGE

FEW = 40
"""Up to this many columns, cancelling is tried before pushing: it is quick, and draws in no further bounds."""

NEARLY = 1e-9
"""A column that cancels to this share of its terms could change its sign in a repair."""


@dataclass(frozen=True, eq=False)
class Combination:
    """Weights on some rows of a matrix. `exact` gives a row's entries by column, as whole multiples of one unit."""

    matrix: sp.csr_array
    rows: Indices
    weights: Vector
    exact: Callable[[int], Equation]


def repairs(combination: Combination, lower: Vector, upper: Vector, tidily: bool) -> Iterator[list[int]]:
    """Whole weights in nearly the same ratios, to be tried until one set holds. The bounds are the columns'.

    The weights as they are come last. If the bounds can absorb their rounding they also come first, or second if the
    repair is to be made `tidily`.
    """
    y, matrix = combination.weights, combination.matrix
    weights = _small_multiples(y) or _whole_multiples(y)
    entries, counts = entries_of(matrix, combination.rows)
    holder = np.repeat(np.arange(len(y)), counts)
    terms, (columns, at) = matrix.data[entries] * y[holder], np.unique(matrix.indices[entries], return_inverse=True)
    sizes = scatter(at, np.abs(terms), len(columns))
    residue = np.divide(scatter(at, terms, len(columns)), sizes, out=np.ones(len(columns)), where=sizes > 0)
    near = np.abs(residue) <= NEARLY
    columns, residue, kept = columns[near], residue[near], near[at]
    equations = _equations(combination, columns)
    cancelled = np.abs(residue) <= ROUNDING
    left = np.array([_sign(sum(weights[i] * a for i, a in equation.items())) for equation in equations])
    may_rise, may_fall = upper[columns] < HUGE, lower[columns] > -HUGE
    is_safe = not ((left > 0) & ~may_rise | (left < 0) & ~may_fall).any()
    if is_safe and not (tidily and left[cancelled].any()):
        yield weights

    place = np.cumsum(near)[at[kept]] - 1, holder[kept]
    shares = sp.csr_array((terms[kept] / sizes[at[kept]], place), (len(columns), len(y)))
    free, unbounded, few = ~may_rise & ~may_fall, ~(may_rise & may_fall), cancelled.sum() <= FEW

    def cancelling(start: list[int], which: Mask) -> Iterator[list[int]]:
        chosen = np.flatnonzero(which)
        found = cancel(start, [equations[e] for e in chosen], shares[chosen], free[which]) if len(chosen) else start
        return iter([] if found is None else [found])

    if few:
        yield from cancelling(weights, cancelled)
    if is_safe:
        yield weights
    step, stuck = _push(shares, residue, may_rise, may_fall)
    yield from cancelling(_whole_multiples(y * (1 + step)), stuck)
    if not few or (unbounded != cancelled).any():
        yield from cancelling(weights, unbounded)
    yield weights


def _sign(number: int) -> int:
    return (number > 0) - (number < 0)


def _small_multiples(y: Vector) -> list[int] | None:
    """Small whole numbers in the ratios of y, up to rounding, if there are any."""
    sizes = np.abs(y)
    if not len(y) or sizes.max() > 1e6 * sizes.min():
        return None
    multiples = np.outer(np.arange(1, 61), y / sizes.min())
    fits = (np.abs(multiples - multiples.round()) <= 1e-14 * np.abs(multiples)).all(axis=1)
    return list(map(int, multiples[fits.argmax()].round().tolist())) if fits.any() else None


def _whole_multiples(y: Vector) -> list[int]:
    """Whole numbers in exactly the ratios of y."""
    values = y.tolist()
    scale = max((value.as_integer_ratio()[1] for value in values), default=1)
    weights = [whole(value, scale) for value in values]
    divisor = math.gcd(*weights)
    return [weight // divisor for weight in weights]


def _equations(combination: Combination, columns: Indices) -> list[Equation]:
    """For each column, its exact coefficients by position among the rows."""
    equations: dict[int, Equation] = {j: {} for j in columns.tolist()}
    for position, i in enumerate(combination.rows.tolist() if equations else ()):
        for j, coefficient in combination.exact(i).items():
            if j in equations:
                equations[j][position] = coefficient
    return list(equations.values())


def _push(shares: sp.csr_array, residue: Vector, may_rise: Mask, may_fall: Mask) -> tuple[Vector, Mask]:
    """A relative change of the multipliers that moves one-sided columns to their safe side.

    With s = 1 for a column that may rise and -1 for one that may fall, it comes from: maximise the sum of t,
    with s * (shares @ step) >= t, 0 <= t <= 1, and shares @ step = 0 on free columns. Also returns the columns
    that stay where they are, and so must be cancelled.
    """
    from scipy.optimize import LinearConstraint, milp  # Slow to import, and most proofs never get here.

    side, free = may_rise * 1.0 - may_fall, ~may_rise & ~may_fall
    pushed, (count, width) = side != 0, shares.shape
    if not pushed.any():
        return np.zeros(width), free
    matrix = sp.hstack([shares, sp.diags_array(-side)], format="csc")
    point = milp(
        np.r_[np.zeros(width), np.full(count, -1.0)],
        bounds=(np.r_[np.full(width, -1e4), np.zeros(count)], np.r_[np.full(width, 1e4), pushed * 1.0]),
        constraints=LinearConstraint(matrix, np.where(may_fall, -np.inf, 0.0), np.where(may_rise, np.inf, 0.0)),
        options={"presolve": False},
    ).x
    if point is None:
        return np.zeros(width), free | pushed
    step = point[:width]
    noise = max(1e-15, float(np.max(-side * residue)))
    return 64 * noise * step, free | (pushed & (side * (shares @ step) < 1 / 32))
