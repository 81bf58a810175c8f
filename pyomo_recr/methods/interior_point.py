"""Mehrotra's predictor-corrector method for a square system. It converges if K is monotone, and often if not.

Each finite bound has a slack s and a multiplier u, with F = sum of sign * u and s * u -> 0.
"""

from collections.abc import Iterator

import numpy as np

from pyomo_recr.lcp_forms import System
from pyomo_recr.linalg.factor import Ordering, Solve, factor_plus
from pyomo_recr.linalg.storage import submatrix
from pyomo_recr.problem import Vector, scatter

START = 300.0  # scaled data are about 1; slacks that start well above that take long steps
PULL = 3.0  # multipliers as large as the slacks would damp the first steps on a stiff problem
ITERATIONS = 80


def interior_point(system: System) -> Iterator[tuple[Vector, Vector | None]]:
    """Yield each point, with an aim for the finish once the guess at the tight sides has nearly settled."""
    size, (low, high), every = system.size, system.box, np.arange(system.size)
    K = system.matrix if system.K.shape[0] == size else submatrix(system.matrix, every, every)
    side, at = np.isfinite([low, high]).nonzero()
    sign, bound = 1.0 - 2 * side, np.where(side, high[at], low[at])
    inset = np.minimum(START, (high - low) / 2)
    y = np.clip(0.0, low + inset, high - inset)
    s = np.maximum(START, sign * (y[at] - bound))
    u = START * PULL / s
    tight, short, ordering = np.zeros(len(at), bool), 0, Ordering()
    due = 1e-2  # with a larger mu, a guess stands still only because the point is far off

    def newton(solve: Solve, target: Vector | float) -> tuple[Vector, Vector, Vector, float]:
        """The step towards s * u = target, and how much of it keeps s and u positive."""
        dy = solve(scatter(at, sign * (target - u * slip) / s, size) - F)
        ds = sign * dy[at] + slip
        du = (target - u * ds) / s - u
        return dy, ds, du, 1 / max(1.0, (-ds / s).max(), (-du / u).max())

    for _ in range(ITERATIONS if len(at) else 0):
        F, slip, mu = system.values(y)[:size], sign * (y[at] - bound) - s, s @ u / len(at)
        solve = factor_plus(K, scatter(at, u / s, size), ordering)
        dy, ds, du, length = newton(solve, 0.0)
        before, tight = tight, ds / s < du / u  # Tapia's indicator: which of the two is heading for zero
        settled = mu < due and np.count_nonzero(tight != before) <= 0.002 * len(at) and length > 0.3
        due = mu / 10 if settled else due
        sigma = ((s + length * ds) @ (u + length * du) / len(at) / mu) ** 3
        dy, ds, du, length = newton(solve, sigma * mu - ds * du)
        y, s, u = y + 0.99 * length * dy, s + 0.99 * length * ds, u + 0.99 * length * du
        del solve  # frees the factors before the finish makes its own
        short = short + 1 if length < 0.01 else 0
        if short == 4 or not np.isfinite(y).all() or mu < 1e-22:
            return
        aim = None
        if settled:
            aim = np.clip(y, np.nextafter(low, np.inf), np.nextafter(high, -np.inf))
            aim[at[tight]] = bound[tight]
        yield y, None if aim is None else aim[: system.pairs]
