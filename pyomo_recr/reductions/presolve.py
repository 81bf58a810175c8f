"""Presolve for the fast methods: take out what a modelling style has added to a problem.

`core.kkt`, and many people, write `0 <= x` against `Mx + q` as a free x, a multiplier and an equation, and
keep a copy of each constraint beside its pair. These steps bring such a model back to its plain form.
Only points come back through them. They are checked afterwards, and no proof rests on presolve.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from pyomo_recr.linalg.semidefinite import dependent_rows
from pyomo_recr.problem import Indices, Mask, Pairs, Problem, Vector

Restore = Callable[[Vector], Vector]


@dataclass(frozen=True, eq=False)
class Presolved:
    problem: Problem
    kept: Indices  # the variables that are left
    steps: list[Restore]

    def forward(self, v: Vector) -> Vector:
        return v[self.kept]

    def then(self, later: "Presolved") -> "Presolved":
        return Presolved(later.problem, self.kept[later.kept], self.steps + later.steps)

    def invert(self, v: Vector) -> Vector:
        for restore in reversed(self.steps):
            v = restore(v)
        return v


def presolve(problem: Problem, lower: Vector, upper: Vector) -> Presolved:
    """Reduce the problem within the given bounds, which take the place of its own."""
    return _plain_form(_drop_decided(problem, lower, upper), keeps_equations=False)


def presolve_squarely(problem: Problem, lower: Vector, upper: Vector) -> Presolved:
    """Only by the steps that take out a condition together with its own variable.

    So a square system stays square, and a monotone one monotone. No pair is dropped, and no equation is merged: either
    would leave its multiplier behind as a spare variable.
    """
    bounded = Problem(problem.matrix, lower, upper, problem.pairs, problem.integers[:0])
    return _plain_form(bounded, keeps_equations=True)


def without_fixed(problem: Problem) -> Presolved:
    """The objective loses its constant, and its terms in those variables."""
    if (removed := _remove_fixed(problem)) is None:
        return Presolved(problem, np.arange(problem.n), [])
    return Presolved(removed[0], np.flatnonzero(removed[1]), [removed[2]])


def _plain_form(problem: Problem, keeps_equations: bool) -> Presolved:
    kept, steps = np.arange(problem.n), []
    problem = _merge_parallel(problem, keeps_equations)
    for step in (_merge_boxes, _remove_fixed, partial(_remove_slacks, only_paired=keeps_equations)):
        if reduced := step(problem):
            problem, keep, restore = reduced
            kept = kept[keep]
            steps.append(restore)
    return Presolved(_merge_parallel(problem, keeps_equations) if steps else problem, kept, steps)


def independent_bounds(problem: Problem) -> tuple[Vector, Vector] | None:
    """The bounds without what makes every Newton step singular, if there is any: equations that others imply are
    freed, and free variables that others can stand in for, such as angles with no reference bus, are fixed at zero.
    """
    n, A, p = problem.n, problem.matrix, problem.pairs
    lower, upper = (ends.copy() for ends in problem.relaxation)
    unpaired = np.ones(len(lower), bool)
    unpaired[p.first] = unpaired[p.second] = False
    equations = np.flatnonzero((unpaired & (lower == upper))[n:])
    free = np.flatnonzero((unpaired & np.isinf(lower) & np.isinf(upper))[:n])
    implied, spare = n + equations[dependent_rows(A[equations])], free[dependent_rows(A[:, free].T.tocsr())]
    lower[implied], upper[implied], lower[spare], upper[spare] = -np.inf, np.inf, 0, 0
    return (lower, upper) if len(implied) + len(spare) else None


def _drop_decided(problem: Problem, lower: Vector, upper: Vector) -> Problem:
    """Drop the pairs that the bounds satisfy."""
    choices = problem.choices
    undecided = ~choices.met(lower, upper).any(axis=1)
    pairs = problem.pairs.take(np.bincount(choices.pair, undecided, len(problem.pairs)) > 0)
    return Problem(problem.matrix, lower, upper, pairs, problem.integers[:0])


def _merge_parallel(problem: Problem, keeps_equations: bool) -> Problem:
    """Replace each row that is a multiple of a variable, or of an earlier row, by that item."""
    p, size = problem.pairs, problem.n + problem.m
    if problem.m == len(p) and (np.diff(problem.matrix.indptr) > 1).all() and (p.second >= problem.n).all():
        return problem
    rng = np.random.default_rng(0)
    a, b, c = (problem.items(rng.uniform(1, 2, problem.n)) for _ in range(3))
    keys = np.divide(b, a, out=np.full(size, np.nan), where=a != 0)
    if keeps_equations:
        keys[problem.n :][(problem.lower == problem.upper)[problem.n :]] = np.nan
    order = np.argsort(keys)
    alike = np.ones(size, bool)
    for key in (keys[order], c[order] / a[order]):
        alike[1:] &= np.abs(np.diff(key)) <= 1e-13 * np.abs(key[1:])
    alike[:1] = False
    if not alike.any():
        return problem
    target = np.empty(size, int)
    target[order] = np.minimum.reduceat(order, np.flatnonzero(~alike))[np.cumsum(~alike) - 1]
    items = np.flatnonzero((target != np.arange(size)) & (np.arange(size) >= problem.n))
    moved = _substitute(problem, items, target[items], a[items] / a[target[items]], np.zeros(len(items)))
    return _without(moved, items)


def _slack_sides(problem: Problem) -> tuple[Indices, Vector, Indices, Indices]:
    """The variables that stand in one equation and no other row.

    Returns each variable's equation (or -1) and coefficient, and the choices and cases at which such a
    variable is set against another variable, in no other pair.
    """
    n, A, p, choices = problem.n, problem.matrix, problem.pairs, problem.choices
    uses = np.bincount(np.concatenate([p.first, p.second]), minlength=n + problem.m)
    equation, coefficient = np.full(n + problem.m, -1), np.zeros(n)
    usable = (problem.lower == problem.upper)[n:] & (uses[n:] == 0)
    if usable.any():
        single = (np.bincount(A.indices, minlength=n) == 1) & (uses[:n] <= 1)
        entries = np.flatnonzero(single[A.indices])
        rows = np.searchsorted(A.indptr, entries, side="right") - 1
        equation[A.indices[entries]] = np.where(usable[rows], rows, -1)
        coefficient[A.indices[entries]] = A.data[entries]
    sides = (equation[choices.item] >= 0) & (choices.item[:, ::-1] < n)
    sides[:, 0] &= ~p.ranged[choices.pair]
    sides[:, 0] &= ~sides[:, 1] | (choices.value[:, 0] == 0)
    sides[:, 1] &= ~sides[:, 0]
    choice, case = np.nonzero(sides)
    equation[p.first], equation[p.second], chosen = -1, -1, equation[choices.item[choice, case]]
    equation[choices.item[choice, case]] = chosen
    return equation[:n], coefficient, choice, case


def _merge_boxes(problem: Problem) -> tuple[Problem, Mask, Restore] | None:
    """Join the multipliers of a variable's two bounds into one free variable, against the variable's range."""
    equation, coefficient, choice, case = _slack_sides(problem)
    choices, p = problem.choices, problem.pairs
    one_sided = ~p.ranged[choices.pair[choice]]
    choice, case = choice[one_sided], case[one_sided]
    own, other = (choice, case), (choice, 1 - case)
    slack, rest, way = choices.item[own], choices.value[own], choices.direction[own]
    variable, bound, end = choices.item[other], choices.value[other], choices.direction[other]
    order = np.lexsort((-end, variable, equation[slack]))
    low, high, pull = order[:-1], order[1:], coefficient[slack] * way
    box = (equation[slack[low]] == equation[slack[high]]) & (variable[low] == variable[high])
    box &= (end[low] > end[high]) & (pull[low] * pull[high] < 0) & (bound[low] < bound[high])
    if not box.any():
        return None
    low, high = low[box], high[box]
    others = np.ones(len(p), bool)
    others[choices.pair[choice[low]]] = others[choices.pair[choice[high]]] = False
    boxes = Pairs(variable[low], bound[low], bound[high], slack[low], way[low], rest[low])
    lower, upper = problem.lower.copy(), problem.upper.copy()
    lower[slack[low]], upper[slack[low]] = -np.inf, np.inf
    lower[slack[high]] = upper[slack[high]] = rest[high]

    def restore(v: Vector) -> Vector:
        v, f = v.copy(), way[low] * (v[slack[low]] - rest[low])
        v[slack[low]] = rest[low] + way[low] * np.maximum(f, 0)
        v[slack[high]] = rest[high] + way[high] * np.minimum(f, 0) * pull[low] / pull[high]
        return v

    merged = replace(problem, lower=lower, upper=upper, pairs=p.take(others).join(boxes))
    return merged, np.ones(problem.n, bool), restore


def _remove_fixed(problem: Problem) -> tuple[Problem, Mask, Restore] | None:
    """Move the fixed variables that are in no pair into the rows' bounds."""
    n, p = problem.n, problem.pairs
    fixed = problem.lower == problem.upper
    fixed[n:] = fixed[p.first] = fixed[p.second] = False
    if not fixed.any():
        return None
    keep, values = ~fixed[:n], np.where(fixed, problem.lower, 0.0)[:n]
    rows = np.arange(n, n + problem.m)
    moved = _substitute(problem, rows, rows, np.ones(len(rows)), problem.matrix @ values)

    def restore(v: Vector) -> Vector:
        full = values.copy()
        full[keep] = v
        return full

    return _without(moved, np.flatnonzero(fixed)), keep, restore


def _remove_slacks(problem: Problem, only_paired: bool) -> tuple[Problem, Mask, Restore] | None:
    """Solve an equation for a variable that stands nowhere else: the rest of the row takes its place."""
    n = problem.n
    equation, coefficient, choice, case = _slack_sides(problem)
    paired = problem.choices.item[choice, case]
    candidates = paired if only_paired else np.append(paired, np.flatnonzero(equation >= 0))
    rows, first = np.unique(equation[candidates], return_index=True)
    if not len(rows):
        return None
    slacks, keep = candidates[first], np.ones(n, bool)
    keep[slacks] = False
    side, pivot = problem.lower[n + rows], coefficient[slacks]
    lower, upper = problem.lower.copy(), problem.upper.copy()
    lower[n + rows], upper[n + rows] = -np.inf, np.inf
    moved = _substitute(replace(problem, lower=lower, upper=upper), slacks, n + rows, -1 / pivot, side / pivot)
    reduced = _without(moved, slacks)

    def restore(v: Vector) -> Vector:
        full = np.empty(n)
        full[keep], full[slacks] = v, (side - (reduced.matrix @ v)[rows]) / pivot
        return full

    return reduced, keep, restore


def _substitute(problem: Problem, items: Indices, targets: Indices, ratios: Vector, shifts: Vector) -> Problem:
    """Restate each condition on one of the items as a condition on its target: item = ratio * target + shift."""
    size, p = len(problem.lower), problem.pairs
    target, ratio, shift = np.arange(size), np.ones(size), np.zeros(size)
    target[items], ratio[items], shift[items] = targets, ratios, shifts

    def interval(at: Indices | slice, lower: Vector, upper: Vector) -> tuple[Vector, Vector]:
        ends = (lower - shift[at]) / ratio[at], (upper - shift[at]) / ratio[at]
        return np.minimum(*ends), np.maximum(*ends)

    lower, upper = np.full(size, -np.inf), np.full(size, np.inf)
    own = interval(slice(None), problem.lower, problem.upper)
    np.maximum.at(lower, target, own[0])
    np.minimum.at(upper, target, own[1])
    sign = p.sign * np.sign(ratio[p.first] * ratio[p.second])
    offset = (p.offset - shift[p.second]) / ratio[p.second]
    pairs = Pairs(target[p.first], *interval(p.first, p.lower, p.upper), target[p.second], sign, offset)
    return replace(problem, lower=lower, upper=upper, pairs=pairs)


def _without(problem: Problem, items: Indices) -> Problem:
    keep = np.ones(len(problem.lower), bool)
    keep[items] = False
    return problem.restricted(np.flatnonzero(keep), np.arange(len(problem.pairs)))
