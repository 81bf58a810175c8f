"""Moves whole-number multipliers by a hair, so that chosen columns cancel exactly."""

import math
from typing import cast

import numpy as np
import scipy.linalg
import scipy.sparse as sp

from pyomo_recr.certificates.verifier import MAX_WEIGHT_DIGITS
from pyomo_recr.problem import Indices, Mask

MAX_BITS = 4 * (MAX_WEIGHT_DIGITS - 3)
MAX_DENSE = 1000
"""The most multipliers that are solved for together. The time grows as the fourth power of this."""

Equation = dict[int, int]


def cancel(weights: list[int], equations: list[Equation], shares: sp.csr_array, first: Mask) -> list[int] | None:
    """Weights near a multiple of these, for which the sum of weights[i] * equation[i] is 0 in each equation.

    `shares[e, i]` is that term in floating point, over the sum of the sizes of the equation's terms. Equations
    that depend on others up to rounding are left as they fall; those marked `first` are the last to be left.
    Returns None if the numbers would be too long.
    """
    peeled, rest = _peel(shares)
    result: list[int] | None = list(weights)
    if len(rest):
        result = _solve_together(weights, [equations[e] for e in rest], shares[rest], first[rest])
    for e, pivot in reversed(peeled):
        if result is None:
            break
        residual = sum(result[i] * a for i, a in equations[e].items())
        coefficient = equations[e][pivot]
        factor = abs(coefficient) // math.gcd(residual, coefficient)
        if factor > 1:
            result = [weight * factor for weight in result]
        result[pivot] -= residual * factor // coefficient
        if result[pivot].bit_length() > 2 * MAX_BITS:
            return None
    if result is None or not (divisor := math.gcd(*result)):
        return None
    result = [weight // divisor for weight in result]
    return result if max(map(int.bit_length, result)) <= MAX_BITS else None


def _peel(shares: sp.csr_array) -> tuple[list[tuple[int, int]], Indices]:
    """Equations that can be settled last, each by a multiplier that no remaining one has; and the others."""
    by_multiplier = shares.tocsc()
    counts, left = np.diff(by_multiplier.indptr), np.ones(shares.shape[0], bool)
    peeled, waiting = [], np.flatnonzero(counts == 1).tolist()
    while waiting:
        i = waiting.pop()
        if counts[i] != 1:
            continue
        start = by_multiplier.indptr[i]
        at = start + left[by_multiplier.indices[start : by_multiplier.indptr[i + 1]]].argmax()
        if abs(by_multiplier.data[at]) < 1e-6:  # So small a term would have to move too far.
            continue
        e = int(by_multiplier.indices[at])
        peeled.append((e, i))
        left[e] = False
        others = shares.indices[shares.indptr[e] : shares.indptr[e + 1]]
        counts[others] -= 1
        waiting += others[counts[others] == 1].tolist()
    return peeled, np.flatnonzero(left)


def _solve_together(
    weights: list[int], equations: list[Equation], shares: sp.csr_array, first: Mask
) -> list[int] | None:
    """Choose a well-conditioned square system in floating point, and solve it exactly."""
    import flint  # Slow to import, and most proofs never get here.

    present = np.unique(shares.indices)
    if min(len(equations), len(present)) > MAX_DENSE or len(equations) * len(present) > 10 * MAX_DENSE**2:
        return None
    dense, preference = shares[:, present].toarray(), np.where(first, 1.0, 1e-3)
    triangle, order = scipy.linalg.qr(dense.T * preference, mode="r", pivoting=True)
    diagonal = np.abs(triangle.diagonal())
    rank = int(np.cumprod(diagonal > 1e-11 * preference[order[: len(diagonal)]]).sum())
    chosen = order[: min(rank, len(present) - 1)]
    if not len(chosen):
        return list(weights)
    pivots = present[scipy.linalg.qr(dense[chosen], mode="r", pivoting=True)[1][: len(chosen)]].tolist()
    square = flint.fmpz_mat([[equations[e].get(i, 0) for i in pivots] for e in chosen])
    residuals = flint.fmpz_mat([[sum(weights[i] * a for i, a in equations[e].items())] for e in chosen])
    try:
        steps, denominator = cast("flint.fmpq_mat", square.solve(residuals)).numer_denom()
    except ZeroDivisionError:
        return None
    result = [weight * int(denominator) for weight in weights]
    for i, step in zip(pivots, steps.entries(), strict=True):
        result[i] -= int(step)
    return result
