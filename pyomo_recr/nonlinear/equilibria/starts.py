"""Points to start from, at which every function has a value if that can be had."""

from collections.abc import Iterator
from itertools import count

import numpy as np

from pyomo_recr.nonlinear.problem import NonlinearProblem, Point
from pyomo_recr.problem import Mask, Vector

MOVES = 40  # tries at a point with values
SCATTER = 1.0  # decades either way, for a restart


def usable(nlp: NonlinearProblem, given: Vector, rng: np.random.Generator) -> Point:
    """The given start within its bounds. Only the variables of terms with no value there are moved, first to 1.

    A missing value is 0, or 1 if a bound keeps it positive, or a function has a pole or an edge at zero.
    """
    lower, upper = (ends[: len(given)] for ends in nlp.linear.relaxation)
    v = np.clip(np.where(np.isfinite(given), given, 0.0), lower, upper)
    best = point = nlp.at(v)
    is_signed = point.signs[0][: len(v)] != 0
    if (is_missing := ~np.isfinite(given) & (is_signed | (lower > 0))).any():
        best = point = nlp.at(np.where(is_missing, _inside(np.ones(len(v)), lower, upper), v))
    for number in range(MOVES):
        if point.has_value:
            return point
        is_bad = culprits(best)
        if number == 0 and (is_first := is_bad & is_signed & (best.v <= 0)).any():
            is_bad = is_first
        sizes = 10 ** rng.uniform(-1, 1, len(v)) ** (1 + number // 10) * rng.choice([1, 1, 1, -1], len(v))
        guess = [np.ones(len(v)), np.ones(len(v)), np.full(len(v), 0.5 / is_bad.sum())][number] if number < 3 else sizes
        point = nlp.at(np.where(is_bad, _inside(guess, lower, upper), best.v))
        best = point if np.isnan(point.z).sum() < np.isnan(best.z).sum() else best
    return point if point.has_value else best


def with_slopes(start: Point) -> Point:
    """If a derivative has no value, as that of sqrt(x * y) at zero, variables on such an edge count as missing."""
    if np.isfinite(start.jacobian).all():
        return start
    is_on_edge = (start.signs[0][: len(start.v)] != 0) & (start.v == 0)
    return usable(start.nlp, np.where(is_on_edge, np.nan, start.v), np.random.default_rng(0))


def restarts(nlp: NonlinearProblem, first: Vector, rng: np.random.Generator) -> Iterator[Point]:
    """All ones, as a modeller would try, and then the first start scattered, ever more widely."""
    lower, upper = (ends[: len(first)] for ends in nlp.linear.relaxation)
    yield usable(nlp, _inside(np.ones(len(first)), lower, upper), rng)
    for number in count():
        factors = 10 ** (SCATTER * (1 + number // 4) / 2 * rng.uniform(-1, 1, len(first)))
        signs = np.where(lower < 0, rng.choice([1, -1], len(first), p=[0.5, 0.5] if number % 2 else [1, 0]), 1)
        yield usable(nlp, _inside(np.where(first == 0, 1.0, first) * factors * signs, lower, upper), rng)


def _inside(guess: Vector, lower: Vector, upper: Vector) -> Vector:
    """One that is not strictly within its bounds goes that far from the nearer bound, or to the middle."""
    inset = np.minimum(np.abs(guess), (upper - lower) / 2)
    return np.where(guess <= lower, lower + inset, np.where(guess >= upper, upper - inset, guess))


def culprits(point: Point) -> Mask:
    """The variables under the operations at which values first go missing."""
    tape, is_missing = point.nlp.derivatives.tape, np.append(np.isnan(point.z), False)
    is_first = is_missing[:-1] & ~is_missing[tape.a] & ~is_missing[tape.b] & (abs(tape.terms) @ is_missing[:-1] == 0)
    is_bad = np.zeros(len(point.v), bool)
    is_bad[point.nlp.columns] = tape.reached(np.flatnonzero(is_first))[tape.variables]
    return is_bad
