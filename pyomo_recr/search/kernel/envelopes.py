"""Local cuts: McCormick's envelopes on a node's own ranges, and the tangents of squares.

Each is z >= sign * (Y x + X y - X Y), as in `relaxations/mccormick.py`. It is written over a slot of its product whose
item is basic, so the basis stays dual feasible, and its factors stay as they are.
"""

import math

from pyomo_recr.linalg.sums import EPS
from pyomo_recr.search.kernel.arrays import SLOTS, WORK, Basis, Model, Simplex
from pyomo_recr.search.kernel.basis import FAR, row_of
from pyomo_recr.search.kernel.vectors import copy

Corner = tuple[float, float]
LEFT, RIGHT, OWN, SIGN = range(4)  # the columns of `products`
VIOLATED = 1e-9


def is_square(model: Model, p: int) -> bool:
    return model.products[p, LEFT] == model.products[p, RIGHT] and model.products[p, SIGN] > 0


def miss_of(model: Model, t: Basis, p: int) -> float:
    left, right, own, sign = model.products[p]
    return sign * t.items[left] * t.items[right] - t.items[own]


def refresh(lp: Simplex) -> int:
    """Gives each product the envelope of its factors' present ranges. Returns how many rows that has changed."""
    model, t, changed = lp.model, lp.basis, 0
    for p in range(len(model.products)):
        _cap(model, t, p)
        if not is_square(model, p):
            first, second = _corner(model, t, p, 0), _corner(model, t, p, 1)
            kept, other = _slot_with(model, t, p, first), _slot_with(model, t, p, second)
            if kept < 0 and not math.isnan(first[0]):
                kept = _write(lp, p, first, other)
                changed += kept >= 0
            if other < 0 and not math.isnan(second[0]):
                changed += _write(lp, p, second, kept) >= 0
    t.meter[WORK] += 30 * len(model.products)
    return changed


def _cap(model: Model, t: Basis, p: int) -> None:
    """The LP needs no upper end for a product, but with one a safe bound survives noise in its weight."""
    left, right, own, _ = model.products[p]
    size = max(abs(t.low[left]), abs(t.high[left])) * max(abs(t.low[right]), abs(t.high[right]))
    if 2 * size + 1 < t.high[own]:
        t.high[own] = 2 * size + 1


def add_tangents(lp: Simplex, enough: float) -> int:
    """Returns how many. There are none if the squares miss no more than `enough` in all."""
    model, t = lp.model, lp.basis
    squares, missed, added = 0, 0.0, 0
    for p in range(len(model.products)):
        if is_square(model, p):
            squares, missed = squares + 1, missed + _price(model, t, p) * max(miss_of(model, t, p), 0.0)
    for p in range(len(model.products) if missed > enough else 0):
        miss, x = miss_of(model, t, p), t.items[model.products[p, LEFT]]
        if is_square(model, p) and miss > VIOLATED * (1 + abs(x)) and _price(model, t, p) * miss * squares >= enough:
            x = min(max(x, -math.sqrt(FAR)), math.sqrt(FAR)) if t.items[model.products[p, OWN]] <= 0 else x
            added += _write(lp, p, (x, x), -1) >= 0
    return added


def _price(model: Model, t: Basis, p: int) -> float:
    """What the value gains at first for each unit by which the product's variable is raised."""
    price = abs(t.costs[model.products[p, OWN]])
    for k in range(_first_slot(model, t, p), _first_slot(model, t, p) + SLOTS):
        price += abs(t.costs[k]) * t.matrix[model.starts[k - len(t.nonbasic)] + 2]
    return max(price, model.weights[p])


def _corner(model: Model, t: Basis, p: int, end: int) -> Corner:
    """At this end of the left factor's range; NaN if there is none. A fixed factor needs only one."""
    left, right, _, sign = model.products[p]
    X = t.high[left] if end else t.low[left]
    Y = t.high[right] if (sign > 0) == (end == 1) else t.low[right]
    if t.lower[left] == t.upper[left]:
        X, Y = t.lower[left], 0.0
    elif t.lower[right] == t.upper[right]:
        X, Y = 0.0, t.lower[right]
    is_repeated = end == 1 and (left == right or t.lower[left] == t.upper[left] or t.lower[right] == t.upper[right])
    return (X, Y) if abs(X) < FAR and abs(Y) < FAR and not is_repeated else (math.nan, math.nan)


def _row(model: Model, p: int, corner: Corner) -> tuple[float, float, float, float]:
    """Its three entries and its lower bound, before scaling."""
    (left, right, _, sign), (X, Y) = model.products[p], corner
    on_left, on_right = (X + Y, 0.0) if left == right else (Y, X)
    rounding = 4 * EPS * (abs(X * Y) + (max(X * X, Y * Y) if left == right else 0.0))
    return -sign * on_left, -sign * on_right, 1.0, -sign * X * Y - rounding


def _first_slot(model: Model, t: Basis, p: int) -> int:
    return len(t.items) - SLOTS * (len(model.products) - p)


def _slot_with(model: Model, t: Basis, p: int, corner: Corner) -> int:
    row = _row(model, p, corner)
    for k in range(_first_slot(model, t, p), _first_slot(model, t, p) + SLOTS):
        e = model.starts[k - len(t.nonbasic)]
        scale = t.matrix[e + 2]
        if t.lower[k] == scale * row[3] and t.matrix[e] == scale * row[0] and t.matrix[e + 1] == scale * row[1]:
            return k
    return -1


def _write(lp: Simplex, p: int, corner: Corner, kept: int) -> int:
    """Over the idlest slot but the one to be kept. Returns its item, or -1 if none is basic."""
    model, t, _, s = lp
    k, idlest = -1, -math.inf
    for slot in range(_first_slot(model, t, p), _first_slot(model, t, p) + SLOTS):
        if slot != kept and t.place[slot] < len(t.basic) and t.items[slot] - t.lower[slot] > idlest:
            k, idlest = slot, t.items[slot] - t.lower[slot]
    if k < 0:
        return k
    row, e = _row(model, p, corner), model.starts[k - len(t.nonbasic)]
    scale = math.ldexp(1.0, 1 - math.frexp(max(1.0, abs(corner[0]), abs(corner[1])))[1])
    t.lower[k], t.low[k], t.high[k], t.norms[k] = scale * row[3], scale * row[3], math.inf, 1.0
    for at in range(3):
        j, t.matrix[e + at] = model.columns[e + at], scale * row[at]
        t.norms[k] += t.matrix[e + at] ** 2 * (t.norms[j] if t.place[j] < len(t.basic) else 1.0)
    if len(t.tableau):
        row_of(lp, k, True)
        copy(t.tableau[t.place[k]], s.rates)
    return k
