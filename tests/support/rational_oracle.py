"""The true answers of small models, in rational arithmetic: every branch is solved by Lemke's method.

A polyhedron is a list of (a, b), each meaning a @ v >= b. Nothing here rounds, or uses the solver's code.
"""

import itertools
from math import inf

from flint import fmpq, fmpq_mat

from tests.support.rational_models import ZERO, dot, unit


def lemke(M, q):
    """z >= 0 against Mz + q >= 0, or None. For a semidefinite M, None proves that there is no such z."""
    n = len(q)
    if min(q, default=0) >= 0:
        return [ZERO] * n
    tableau = fmpq_mat([[q[i], *unit(n, i), *(-entry for entry in M[i]), -1] for i in range(n)])
    basic, entering = list(range(n)), 2 * n  # w, then z, then the artificial variable
    while True:
        column = [tableau[i, 1 + entering] for i in range(n)]
        rows = list(range(n)) if entering == 2 * n else [i for i in range(n) if column[i] > 0]
        if not rows:
            return None
        for k in range(n + 1):  # the lexicographic ratio test, which cannot cycle
            ratios = {i: tableau[i, k] / abs(column[i]) for i in rows}
            least = min(ratios.values())
            rows = [i for i in rows if ratios[i] == least]
            if len(rows) == 1:
                break
        row = rows[0]
        line = fmpq_mat(1, n, unit(n, row)) * tableau / column[row]
        column[row] -= 1
        tableau -= fmpq_mat(n, 1, column) * line
        left, basic[row] = basic[row], entering
        if left == 2 * n:
            return [tableau[basic.index(n + i), 0] if n + i in basic else ZERO for i in range(n)]
        entering = (left + n) % (2 * n)


def minimiser(polyhedron, linear, squares=()):
    """A point where the objective is least, or None if the polyhedron is empty or there is no least value."""
    n = len(linear)
    H = [[sum((2 * w * a[i] * a[j] for w, a, _ in squares), ZERO) for j in range(n)] for i in range(n)]
    c = [linear[j] - sum((2 * w * target * a[j] for w, a, target in squares), ZERO) for j in range(n)]
    split = [(j, sign) for sign in (1, -1) for j in range(n)]  # a free variable is the difference of two
    M = [[s * t * H[i][j] for j, t in split] + [-s * a[i] for a, _ in polyhedron] for i, s in split]
    M += [[t * a[j] for j, t in split] + [ZERO] * len(polyhedron) for a, _ in polyhedron]
    z = lemke(M, [s * c[i] for i, s in split] + [-b for _, b in polyhedron])
    return None if z is None else [z[j] - z[n + j] for j in range(n)]


def halves(a, lower, upper):
    return [(a, lower)] * (lower is not None) + ([] if upper is None else [([-entry for entry in a], -upper)])


def branches(model, widening=ZERO):
    """The polyhedra that make up the solution set, those that are not empty, with every bound moved outwards."""
    options = []
    for (a, lower, upper), (f, offset) in model.pairs:
        regimes = [halves(a, lower, upper) + halves(f, offset, offset)]
        if lower is not None:
            regimes.append(halves(a, lower, lower) + halves(f, offset, None))
        if upper is not None:
            regimes.append(halves(a, upper, upper) + halves(f, None, offset))
        options.append([halves(a, lower, upper)] if lower == upper else regimes)
    for j in model.integers:
        a, lower, upper = model.rows[j]
        options.append([halves(a, fmpq(k), fmpq(k)) for k in range(int(lower), int(upper) + 1)])
    common = [half for row in model.rows for half in halves(*row)]
    for branch in itertools.product(*options):
        polyhedron = [(a, b - widening) for a, b in itertools.chain(common, *branch)]
        if minimiser(polyhedron, [ZERO] * model.n) is not None:
            yield polyhedron


def optimum(model, widening=ZERO):
    """The least value and a point that has it; (inf, None) if there is no solution, and (-inf, None) if no least."""
    points = [minimiser(polyhedron, model.linear, model.squares) for polyhedron in branches(model, widening)]
    if not points or None in points:
        return -inf if points else inf, None
    best = min(points, key=model.value)
    return model.value(best), best


def pieces(model, tolerance):
    """The branches that lie in no other, each with the range of every variable in it, where None is an infinite end,
    and with whether it stands out of every other by more than the tolerance.
    """

    def least(polyhedron, a):
        v = minimiser(polyhedron, a)
        return None if v is None else dot(a, v)

    def within(inner, outer, slack=lambda a, b, v: 0):
        furthest = ((a, b, minimiser(inner, a)) for a, b in outer if (a, b) not in inner)
        return all(v is not None and dot(a, v) >= b - slack(a, b, v) for a, b, v in furthest)

    largest = []
    for polyhedron in branches(model):
        if not any(within(polyhedron, other) for other in largest):
            largest = [other for other in largest if not within(other, polyhedron)] + [polyhedron]
    for polyhedron in largest:
        lows = [least(polyhedron, unit(model.n, j)) for j in range(model.n)]
        highs = [least(polyhedron, [-entry for entry in unit(model.n, j)]) for j in range(model.n)]
        ranges = [(low, None if high is None else -high) for low, high in zip(lows, highs, strict=True)]
        distinct = not any(within(polyhedron, other, tolerance) for other in largest if other is not polyhedron)
        yield polyhedron, ranges, distinct
