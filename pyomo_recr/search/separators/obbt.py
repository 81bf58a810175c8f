"""Optimisation-based bound tightening (OBBT): the least and the most that a factor can be, each by a safe bound."""

from collections.abc import Iterator

import numpy as np

from pyomo_recr.problem import Indices, Vector, scatter
from pyomo_recr.proof import Bound
from pyomo_recr.search.engine import Focus, Search, Steps
from pyomo_recr.search.relaxations.extended import Extended

ROOT_ROUNDS = 3
AT_ROOT, AT_NODE = 100, 2  # factors, each of which costs two linear problems
WORTHWHILE = 0.05  # of a range: a smaller gain is not worth a new matrix
GIVING_UP = 8  # LPs in a row with no gain, after which only ranges with no end are tried
GRID = 2.0**-30  # ends are rounded outwards to this, so that no envelope gets an entry of rounding noise


def tighten(search: Search) -> Steps:
    while spatial := search.relaxation.spatial:
        yield _narrow(spatial.extended, search.focus, search.incumbent.ceiling - search.task.minimand.convex.constant)


def _narrow(extended: Extended, focus: Focus, ceiling: float) -> bool:
    """Tighten the factors whose envelopes miss most: at the root for the whole tree, and elsewhere for the node."""
    node, found, lower, upper, _ = focus
    is_root = node.depth == 0
    if found.misses is None or node.visits > (ROOT_ROUNDS if is_root else 1) or not (is_root or ceiling < np.inf):
        return False
    envelopes = extended.envelopes
    misses = np.where(extended.in_cost, found.misses[: len(envelopes)], 0.0)
    order = np.argsort(-misses)[: np.count_nonzero(extended.in_cost if is_root and misses.any() else misses)]
    factors = np.column_stack([envelopes.left[order], envelopes.right[order]]).ravel()
    factors = factors[np.sort(np.unique(factors, return_index=True)[1])]
    bounds = list(_tighter_bounds(extended, factors[: AT_ROOT if is_root else AT_NODE], lower, upper, ceiling))
    for bound in bounds:
        bound.impose(*(extended.ranges if is_root else (lower, upper)))
    node.narrowed = () if is_root else bounds
    return bool(bounds)


def _tighter_bounds(
    extended: Extended, variables: Indices, lower: Vector, upper: Vector, ceiling: float
) -> Iterator[Bound]:
    """They hold at every solution of the node that is not above the ceiling. If there is none, two of them cross."""
    n = extended.plain.problem.n
    ends = extended.narrowest(lower, upper)
    widths = ends[1] - ends[0]
    gains = np.where(np.isfinite(widths), WORTHWHILE * widths, 0.0)
    reached = np.zeros(ends.shape, bool) | (widths <= GRID)  # some point is so near this end that it cannot move
    fruitless = 0
    for j in variables.tolist():
        for end, direction in (0, -1.0), (1, 1.0):
            if reached[end, j] or (fruitless >= GIVING_UP and widths[j] < np.inf):
                continue
            fruitless += 1
            found = extended.least(scatter(np.array([j]), np.array([-direction]), n), lower, upper, ceiling)
            if found.is_empty:
                yield from (Bound(j, 0.0, 1.0), Bound(j, 1.0, -1.0))
                return
            if found.items is not None:
                reached |= np.abs(found.items[:n] - ends) <= gains
            value = -direction * np.floor(found.bound / GRID) * GRID
            if found.bound + 2 * found.rounding >= -direction * ends[1 - end, j]:
                value = ends[1 - end, j]  # fixed, to rounding: only then are its products exact beside an endless range
            if direction * (ends[end, j] - value) > gains[j]:
                fruitless = 0
                yield Bound(j, float(value), direction)
