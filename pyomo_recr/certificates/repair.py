"""Turns a floating-point ray into whole-number multipliers that hold in exact arithmetic.

Rounding leaves about 1e-16 in columns that should cancel. That is fatal where the variable has no bound on that
side. Such a column must be cancelled exactly, or pushed to the side on which its variable has a bound.
"""

import math
from collections.abc import Iterator

import numpy as np
import scipy.sparse as sp

from pyomo_recr.certificates.cancel import Equation, cancel
from pyomo_recr.certificates.verifier import Record, Rows, contradicts, whole
from pyomo_recr.problem import ROUNDING, Indices, Mask, Problem, Vector
from pyomo_recr.proof import HUGE, Farkas, combine

FEW = 40
"""Up to this many columns, cancelling is tried before pushing: it is quick, and draws in no further bounds."""

NEARLY = 1e-9
"""A column that cancels to this share of its terms could change its sign in a repair."""

Terms = list[tuple[int, int]]


def repair(
    problem: Problem, rows: Rows, leaf: Farkas, lower: Vector, upper: Vector, tolerance: float
) -> tuple[Record, Terms, bool]:
    """The leaf as the file has it, its identity, and whether it is an exact contradiction."""

    def attempt(weights: list[int]) -> tuple[Record, Terms, bool]:
        record = {"rows": leaf.rows.tolist(), "weights": list(map(hex, weights))}
        terms = rows.identity(record)
        return record, terms, contradicts(terms, lower, upper, tolerance)

    weights = _small_multiples(leaf.weights) or _whole_multiples(leaf.weights)
    _, terms, exact = plain = attempt(weights)
    columns, d, sizes = combine(problem, leaf)
    columns, d, sizes = columns[sizes > 0], d[sizes > 0], sizes[sizes > 0]
    residue = d / sizes
    cancelled = np.abs(residue) <= ROUNDING
    if exact and set(columns[cancelled].tolist()).isdisjoint(item for item, _ in terms):
        return plain

    near = np.abs(residue) <= NEARLY
    columns, residue, cancelled = columns[near], residue[near], cancelled[near]
    shares = problem.matrix[leaf.rows][:, columns].T.tocsr()
    shares.data = shares.data * leaf.weights[shares.indices] / np.repeat(sizes[near], np.diff(shares.indptr))
    may_rise, may_fall = upper[columns] < HUGE, lower[columns] > -HUGE
    free = ~may_rise & ~may_fall

    def cancelling(start: list[int], which: Mask) -> list[int] | None:
        if not which.any():
            return start
        return cancel(start, _equations(rows, leaf.rows, columns[which]), shares[np.flatnonzero(which)], free[which])

    def candidates() -> Iterator[list[int] | None]:
        few = cancelled.sum() <= FEW
        if few:
            yield cancelling(weights, cancelled)
        if exact:
            yield weights
        unbounded = ~(may_rise & may_fall)
        step, stuck = _push(shares, residue, may_rise, may_fall)
        yield cancelling(_whole_multiples(leaf.weights * (1 + step)), stuck)
        if not few or (unbounded != cancelled).any():
            yield cancelling(weights, unbounded)

    for candidate in candidates():
        if candidate is not None and (result := plain if candidate is weights else attempt(candidate))[2]:
            return result
    return plain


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


def _equations(rows: Rows, used: Indices, columns: Indices) -> list[Equation]:
    """For each column, its exact coefficients by position in `used`."""
    equations: dict[int, Equation] = {j: {} for j in columns.tolist()}
    for position, i in enumerate(used.tolist()):
        for j, coefficient in zip(rows.columns[i], rows.coefficients[i], strict=True):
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
