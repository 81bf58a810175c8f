"""What a node may branch on: a choice, an integer, or a factor's range. Each has two cases, and a slack for each."""

import math

import numpy as np

from pyomo_recr.problem import Vector
from pyomo_recr.search.branching import EXACT
from pyomo_recr.search.kernel.arrays import Basis, Model, Simplex
from pyomo_recr.search.kernel.envelopes import LEFT, OWN, RIGHT, is_square, miss_of
from pyomo_recr.search.relaxations.spatial_branching import MARGIN, NARROWEST

Case = tuple[int, float, float]  # item, value and direction, as in `Bound`
MISSED = 1e-8  # an envelope that misses by less is no reason to branch


def split_point(model: Model, t: Basis, candidate: int) -> float:
    number = candidate - len(model.item)
    if number < 0:
        return 0.0
    j = model.splittable[number]
    if number < model.integers:
        return max(min(np.floor(t.items[j] + EXACT), np.ceil(t.upper[j]) - 1), np.floor(t.lower[j]))
    margin = MARGIN * (t.high[j] - t.low[j])
    return min(max(t.items[j], t.low[j] + margin), t.high[j] - margin)


def case_of(model: Model, candidate: int, at: float, case: int) -> Case:
    number = candidate - len(model.item)
    if number < 0:
        return model.item[candidate, case], model.value[candidate, case], model.direction[candidate, case]
    return model.splittable[number], at + case * (number < model.integers), 1.0 - 2.0 * case


def measure(lp: Simplex) -> tuple[float, float]:
    """Fills in the slacks, with zeros for what is no candidate. Returns the most by which the point misses a pair or a
    whole number, and what the envelopes keep from its value.

    An integer factor of a missed envelope, or a binary side of a violated pair, comes before any pair: fixing it may
    settle many of them at once.
    """
    model, t, _, s = lp
    slacks, blame, choices, violation = s.slacks, s.overlaps, len(model.item), 0.0
    for candidate in range(choices + model.integers):
        at = split_point(model, t, candidate)
        for case in 0, 1:
            slacks[candidate, case] = _slack_of(t, case_of(model, candidate, at, case))
        if EXACT < slacks[candidate, 0] < math.inf and EXACT < slacks[candidate, 1] < math.inf:
            violation = max(violation, min(slacks[candidate, 0], slacks[candidate, 1]))
        else:
            slacks[candidate, 0] = slacks[candidate, 1] = 0.0
    hidden, most = _blame(model, t, slacks, blame)
    has_integer_factor = False
    for number in range(len(model.splittable)):
        j, candidate = model.splittable[number], choices + number
        share = blame[j] / most if most > 0 else 0.0
        if number >= model.integers:
            at = split_point(model, t, candidate)
            for case, part in enumerate((t.high[j] - at, at - t.low[j])):
                slacks[candidate, case] = max(share * min(part, 1 + abs(at)), 2 * EXACT) if share > 0 else 0.0
        elif share > 0:
            has_integer_factor = True
            if slacks[candidate, 0] == 0:
                slacks[candidate, 0] = slacks[candidate, 1] = max(share / 2, 2 * EXACT)
    if has_integer_factor:
        slacks[:choices].fill(0.0)
    return violation, hidden


def _slack_of(t: Basis, case: Case) -> float:
    """By how much the point misses the case. Zero if the bounds have imposed it."""
    k, value, direction = case
    is_met = t.upper[k] <= value if direction > 0 else t.lower[k] >= value
    return 0.0 if is_met else direction * (t.items[k] - value)


def _blame(model: Model, t: Basis, slacks: Vector, blame: Vector) -> tuple[float, float]:
    """Each such variable gets the misses. Returns the sum of the envelopes' in the cost, and the most blame."""
    hidden, most = 0.0, 0.0
    blame[: len(t.nonbasic)].fill(0.0)
    for p in range(len(model.products)):
        miss = miss_of(model, t, p)
        hidden += model.cost[model.products[p, OWN]] * miss
        for side in range(LEFT, RIGHT + 1 if miss > MISSED and not is_square(model, p) else LEFT):
            j = model.products[p, side]
            if NARROWEST * (1 + abs(t.low[j])) < t.high[j] - t.low[j] < math.inf:
                blame[j] += model.weights[p] * miss
    for choice in range(len(model.item) if model.integers else 0):
        for j in model.item[choice]:
            if slacks[choice, 0] > 0 and j < len(t.nonbasic) and model.is_whole[j] and t.upper[j] - t.lower[j] == 1:
                blame[j] += max(slacks[choice, 0], slacks[choice, 1])
    for j in model.splittable:
        most = max(most, blame[j])
    return hidden, most
