"""Moves weights by a hair, so that many sparse equations among them hold exactly."""

import heapq
import math
from collections import defaultdict
from fractions import Fraction

from pyomo_recr.certificates.cancel import MAX_BITS, Equation

NOISE = Fraction(1, 10**7)  # of an equation's terms: a smaller one is what rounding has left of a dependent equation
STABLE = 1000  # a pivot's term is at most this many times smaller than the largest
MOST_BITS = 10**8  # in all the weights together, which is a tenth of the largest file
MOST_WORK = 3_000_000  # operations on fractions, some tens of seconds

Row = dict[int, Fraction]


def eliminate(weights: list[Fraction], equations: list[Equation]) -> list[Fraction]:
    """Weights near these, for which the sum of weights[i] * equation[i] is 0 in each equation.

    It is Gaussian elimination on the weights' ratios to the given ones, shortest equation first. An equation that
    depends on others up to rounding is left as it falls, and so are all if the numbers would be too long.
    """
    rows = {e: _as_shares(equation, weights) for e, equation in enumerate(equations)}
    if not any(sum(row.values()) for row in rows.values()):
        return weights
    holders = defaultdict[int, set[int]](set)
    for e, row in rows.items():
        for i in row:
            holders[i].add(e)
    waiting, solved, work = sorted((len(row), e) for e, row in rows.items()), [], 0
    while waiting:
        length, e = heapq.heappop(waiting)
        if e not in rows or len(rows[e]) != length:
            continue
        row = rows.pop(e)
        for i in row:
            holders[i].remove(e)
        if (largest := max(map(abs, row.values()), default=Fraction())) <= NOISE:
            continue
        pivot = min((i for i in row if STABLE * abs(row[i]) >= largest), key=lambda i: len(holders[i]))
        solved.append((pivot, row))
        work += len(row) * len(holders[pivot]) * (1 + row[pivot].denominator.bit_length() // 1000)
        if work > MOST_WORK:
            return weights
        for other in list(holders[pivot]):
            _subtract(rows[other], rows[other][pivot] / row[pivot], row, other, holders)
            heapq.heappush(waiting, (len(rows[other]), other))
    ratios = [Fraction(1)] * len(weights)
    for pivot, row in reversed(solved):
        ratios[pivot] = -sum(a * ratios[i] for i, a in row.items() if i != pivot) / row[pivot]
    result = [weight * ratio for weight, ratio in zip(weights, ratios, strict=True)]
    return result if min(ratios) > 0 and is_short(result) else weights


def is_short(weights: list[Fraction]) -> bool:
    """Whether they can be written as whole numbers well within the verifier's limits, with room for a leaf's."""
    return bool(common_denominator(weights, min(MAX_BITS // 4, MOST_BITS // max(1, len(weights)))))


def common_denominator(fractions: list[Fraction], most_bits: float = math.inf) -> int:
    """The least one, or 0 if it is too long."""
    multiple = 1
    for denominator in {fraction.denominator for fraction in fractions}:
        if (multiple := math.lcm(multiple, denominator)).bit_length() > most_bits:
            return 0
    return multiple


def _as_shares(equation: Equation, weights: list[Fraction]) -> Row:
    terms = {i: a * weights[i] for i, a in equation.items() if a and weights[i]}
    largest = max(map(abs, terms.values()), default=1)
    return {i: term / largest for i, term in terms.items()}


def _subtract(target: Row, multiple: Fraction, row: Row, e: int, holders: dict[int, set[int]]) -> None:
    for i, a in row.items():
        if entry := target.get(i, 0) - multiple * a:
            target[i] = entry
            holders[i].add(e)
        else:
            del target[i]
            holders[i].remove(e)
