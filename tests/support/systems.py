"""Small random problems, and their answers by brute force. Nothing here uses the solver's own logic."""

import itertools
from dataclasses import replace

import highspy
import numpy as np
import scipy.sparse as sp

from pyomo_recr.problem import Objective, Pairs, Problem

INF = np.inf


def random_problem(seed, objective=None, integers=False, size=4):
    """Small whole numbers make many of these degenerate, and about half infeasible.

    `objective` is None, "linear", "convex" or "nonconvex".
    """
    rng = np.random.default_rng(seed)
    count = int(rng.integers(1, size + 1))
    n, extra = count + int(rng.integers(0, 3)), int(rng.integers(0, 3)) * int(rng.random() < 0.6)
    m = 2 * count + extra
    matrix = rng.integers(-3, 4, (m, n)) * (rng.random((m, n)) < 0.7) * rng.choice([1, 1, 0.1, 1 / 3])
    plain = rng.random() < 0.3  # the textbook form
    first = np.where(plain | (rng.random(count) < 0.6), np.arange(count), n + count + np.arange(count))
    if not plain:
        first = np.where(rng.random(count) < 0.15, rng.integers(0, n, count), first)
    second = np.where(plain | (rng.random(count) < 0.85), n + np.arange(count), rng.integers(0, n, count))
    shape = rng.choice(["below", "above", "range", "point"], count, p=[1, 0, 0, 0] if plain else [0.5, 0.2, 0.25, 0.05])
    at = rng.integers(-2, 3, count) * (rng.random(count) < 0.4) * (0.0 if plain else 1.0)
    low = np.where(shape == "above", -INF, at)
    high = np.where(shape == "below", INF, at + (shape == "range") * rng.integers(1, 4, count))
    sign = np.ones(count) if plain else rng.choice([1.0, -1.0], count)
    pairs = Pairs(first, low, high, second, sign, rng.integers(-3, 4, count) * 1.0)

    lower, upper = np.full(n + m, -INF), np.full(n + m, INF)
    lower[:n] = np.where(rng.random(n) < 0.3, rng.integers(-3, 1, n), -INF)
    upper[:n] = np.where(rng.random(n) < 0.2, rng.integers(0, 5, n), INF)
    for row in range(n + 2 * count, n + m):
        value, kind = float(rng.integers(-3, 4)), rng.integers(4)
        lower[row], upper[row] = [(value, value), (value, INF), (-INF, value), (value, value + 2)][kind]
    whole = np.flatnonzero(rng.random(n) < 0.4)[:2] if integers else np.zeros(0, int)
    lower[whole], upper[whole] = rng.choice([-1, 0, -0.5], len(whole)), rng.choice([1, 2, 2.5], len(whole))

    goal = None
    if objective:
        root = rng.integers(-2, 3, (int(rng.integers(1, n + 2)), n)) * 1.0
        hessian = root.T @ root - (objective == "nonconvex") * 3 * np.outer(root[0], root[0])
        quadratic = objective != "linear" and hessian.any()
        goal = Objective(
            rng.integers(-3, 4, n) * 1.0, sp.csr_array(hessian) if quadratic else None, float(rng.integers(3))
        )
    return Problem(sp.csr_array(matrix), lower, upper, pairs, whole, goal)


def monotone_problem(seed):
    """A mixed LCP whose matrix is semidefinite, with its rows in units of their own and a side condition or two."""
    rng = np.random.default_rng(seed)
    n, extra = int(rng.integers(2, 6)), int(rng.integers(1, 3))
    root, skew = rng.integers(-2, 3, (n, int(rng.integers(n + 1)))), rng.integers(-2, 3, (n, n))
    units = rng.choice([1, 1, 3, 0.25], n) ** rng.integers(2)
    matrix = np.vstack([units[:, None] * (root @ root.T + skew - skew.T), rng.integers(-2, 3, (extra, n))])
    shape, offset = rng.choice(["below", "above", "range", "free"], n, p=[0.4, 0.1, 0.3, 0.2]), rng.integers(-4, 5, n)
    lower, upper, at = np.full(2 * n + extra, -INF), np.full(2 * n + extra, INF), np.flatnonzero(shape != "free")
    lower[n : 2 * n][shape == "free"] = upper[n : 2 * n][shape == "free"] = offset[shape == "free"]
    lower[2 * n :] = rng.integers(-1, 6, extra)
    low, high = np.where(shape == "above", -INF, 0.0), np.where(shape == "below", INF, rng.integers(0, 4, n))
    pairs = Pairs(at, low[at], high[at], n + at, np.ones(len(at)), offset[at] * 1.0)
    return Problem(sp.csr_array(matrix, dtype=float), lower, upper, pairs, np.zeros(0, int))


def violation(problem, v):
    """The largest violation of a bound, a pair or integrality, each relative to max(1, its terms)."""
    matrix = problem.matrix.toarray()
    items, sizes = np.append(v, matrix @ v), np.maximum(1, 1e-6 * np.append(abs(v), abs(matrix) @ abs(v)))
    errors = [0, *((problem.lower - items) / sizes), *((items - problem.upper) / sizes)]
    p = problem.pairs
    for i, low, high, j, sign, offset in zip(p.first, p.lower, p.upper, p.second, p.sign, p.offset, strict=True):
        sides = (items[i] - low) / sizes[i], (items[i] - high) / sizes[i], sign * (items[j] - offset) / sizes[j]
        errors.append(abs(sorted(sides)[1]))
    return max(errors + [abs(v[j] - round(v[j])) for j in problem.integers])


def branches(problem):
    """The bounds of every branch: each pair at its lower end, inside or at its upper end, and each whole value."""
    p, options = problem.pairs, []
    for i, low, high, j, sign, offset in zip(p.first, p.lower, p.upper, p.second, p.sign, p.offset, strict=True):
        rising, falling = [(offset, INF), (-INF, offset)][:: int(sign)]
        regimes = [(low, low, rising), (low, high, (offset, offset)), (high, high, falling)]
        options.append([[(i, a, b), (j, *f)] for a, b, f in regimes if a < INF and b > -INF])
    for j in problem.integers:
        values = range(int(np.ceil(problem.lower[j])), int(np.floor(problem.upper[j])) + 1)
        options.append([[(j, value, value)] for value in values])
    for branch in itertools.product(*options):
        lower, upper = problem.lower.copy(), problem.upper.copy()
        for item, low, high in itertools.chain(*branch):
            lower[item], upper[item] = max(lower[item], low), min(upper[item], high)
        if (lower <= upper).all():
            yield lower, upper


def minimum(matrix, cost, lower, upper):
    """The least value over a polyhedron, and where: (inf, None) if it is empty."""
    (m, n), highs, status = matrix.shape, highspy._core._Highs(), highspy.HighsModelStatus
    for name, value in {"output_flag": False, "presolve": "off"}.items():
        highs.setOptionValue(name, value)
    ends = lower[:n], upper[:n], lower[n:], upper[n:]
    highs.passModel(n, m, matrix.nnz, 2, 1, 0, cost, *ends, matrix.indptr, matrix.indices, matrix.data, np.zeros(n))
    highs.run()
    if highs.getModelStatus() == status.kInfeasible:
        return INF, None
    if highs.getModelStatus() != status.kOptimal:
        raise ArithmeticError(f"brute force ended with {highs.getModelStatus()}")
    return highs.getObjectiveValue(), np.array(highs.getSolution().col_value)


def brute_force(problem):
    """The status and the optimum: ("solved", value), ("infeasible", inf) or ("unbounded", -inf)."""
    best, goal, n = INF, problem.objective, problem.n
    for lower, upper in branches(problem):
        if minimum(problem.matrix, np.zeros(n), lower, upper)[1] is None:
            continue
        if goal is None:
            return "solved", 0.0
        flat = sp.csr_array((n, n)) if goal.hessian is None else goal.hessian
        cone = np.where(np.isfinite(lower), 0, -INF), np.where(np.isfinite(upper), 0, INF)
        for ends in cone:
            ends[:n] = np.clip(ends[:n], -1, 1)
        rows = sp.vstack([problem.matrix, flat], format="csr")
        if minimum(rows, goal.linear, *(np.append(ends, np.zeros(n)) for ends in cone))[0] < -1e-7:
            return "unbounded", -INF
        best = min(best, goal.constant + _least(problem.matrix, goal, lower, upper))
    return "solved" if best < INF else "infeasible", best


def _least(matrix, goal, lower, upper):
    """With a Hessian: the best stationary point on any face."""
    if goal.hessian is None:
        return minimum(matrix, goal.linear, lower, upper)[0]
    n, best, H = matrix.shape[1], INF, goal.hessian.toarray()
    rows = np.vstack([np.eye(n), matrix.toarray()])
    equal = [(k, lower[k]) for k in np.flatnonzero(lower == upper)]
    ends = [(k, end) for k in np.flatnonzero(lower < upper) for end in (lower[k], upper[k]) if np.isfinite(end)]
    for face in itertools.chain(*(itertools.combinations(ends, size) for size in range(n + 1))):
        at, values = [k for k, _ in (*equal, *face)], [end for _, end in (*equal, *face)]
        if len(set(at)) == len(at):
            system = np.block([[H, rows[at].T], [rows[at], np.zeros((len(at), len(at)))]])
            v = np.linalg.lstsq(system, np.append(-goal.linear, values), rcond=1e-13)[0][:n]
            if (rows @ v >= lower - 1e-9).all() and (rows @ v <= upper + 1e-9).all():
                best = min(best, v @ (goal.linear + H @ v / 2))
    return best


def odd_sum(count):
    """x in {0, 1} by pairs, with 2 * sum(x) = count. For an odd count it takes a tree of exponential size to refute."""
    matrix = sp.vstack([sp.eye_array(count), np.full((1, count), 2.0)], format="csr")
    at, zero, one = np.arange(count), np.zeros(count), np.ones(count)
    lower, upper = np.append(np.full(2 * count, -INF), count), np.append(np.full(2 * count, INF), count)
    return Problem(sp.csr_array(matrix), lower, upper, Pairs(at, zero, one * INF, count + at, -one, one), at[:0])


def knapsack(count, seed=1):
    """x in {0, 1} by pairs, with values close to the weights. Returns it with its optimum, by dynamic programming."""
    rng = np.random.default_rng(seed)
    weights = rng.integers(100, 1000, count)
    values, capacity, base = weights + 100.0, int(weights.sum()) // 2, odd_sum(count)
    best = np.zeros(capacity + 1)
    for weight, value in zip(weights, values, strict=True):
        best[weight:] = np.maximum(best[weight:], best[:-weight] + value)
    matrix = sp.csr_array(sp.vstack([sp.eye_array(count), weights[None] * 1.0], format="csr"))
    lower, upper = np.full(2 * count + 1, -INF), np.append(np.full(2 * count, INF), capacity)
    return Problem(matrix, lower, upper, base.pairs, base.integers, Objective(-values)), -best[-1]


def check(problem, outcome, status, value=0.0, within=1e-6):
    """Assert that the outcome has this status, with a good point, the optimum and a true ray where they belong."""
    assert outcome.status == status
    assert (outcome.proof is not None) == (status == "infeasible") == (outcome.point is None)
    if status != "infeasible":
        assert violation(problem, outcome.point) <= 1e-6
    if status == "solved" and problem.objective:
        assert abs(_value(problem.objective, outcome.point) - value) <= within * max(1, abs(value))
        assert outcome.bound <= value + within * max(1, abs(value))
    if status == "unbounded":
        ray = outcome.ray / abs(outcome.ray).max() * (1 + abs(outcome.point).max())
        near, far = (outcome.point + step * ray for step in (1e3, 1e6))
        assert violation(replace(problem, integers=[]), near) <= 1e-6 * max(1, abs(near).max())
        assert _value(problem.objective, far) < _value(problem.objective, near)


def _value(goal, v):
    return goal.constant + goal.linear @ v + (0 if goal.hessian is None else v @ goal.hessian @ v / 2)
