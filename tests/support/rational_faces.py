"""The true optimum of a small model with any quadratic objective, in rational arithmetic, by trying every face.

A quadratic that has a least value on a polyhedron has it at the only stationary point of some face, once the
coordinate planes have been added to stop any line along which it is constant. If it has none, a far box shows that.
"""

import itertools
from contextlib import suppress
from math import inf

from flint import fmpq, fmpq_mat

from tests.support.rational_models import ZERO, dot

FAR = fmpq(10**100)


def global_optimum(model):
    """As `rational_oracle.optimum`."""
    points = sorted(_stationary_points(model), key=lambda v: (model.value(v), model.terms(v), max(map(abs, v))))
    best = next((v for v in points if _solves(model, v)), None)
    if best is None:
        return inf, None
    return (-inf, None) if model.value(best) ** 2 > FAR else (model.value(best), best)


def _planes(model):
    """For each row and side, its coefficients and the values at which it may be held."""
    for j, (a, lower, upper) in enumerate(model.rows[: model.n]):
        if j in model.integers:
            yield a, {fmpq(k) for k in range(int(lower), int(upper) + 1)}
        else:
            ends = {-FAR if lower is None else lower, FAR if upper is None else upper}
            yield a, ends | ({ZERO} if lower is None and upper is None else set())
    for a, *ends in [*model.rows[model.n :], *itertools.chain(*model.pairs)]:
        yield a, set(ends) - {None}


def _stationary_points(model):
    n, planes = model.n, list(_planes(model))
    H = [
        [sum((w * (a[i] * b[j] + a[j] * b[i]) for w, (a, _), (b, _) in model.quadratic), ZERO) for j in range(n)]
        for i in range(n)
    ]
    pulls = [
        sum((w * (a[j] * t + b[j] * s) for w, (a, s), (b, t) in model.quadratic), -model.linear[j]) for j in range(n)
    ]
    for count in range(n + 1):
        for held in itertools.combinations(planes, count):
            system = [H[i] + [a[i] for a, _ in held] for i in range(n)] + [a + [ZERO] * count for a, _ in held]
            sides = [pulls + list(values) for values in itertools.product(*(values for _, values in held))]
            with suppress(ZeroDivisionError):
                solutions = fmpq_mat(system).solve(fmpq_mat(sides).transpose()).transpose().tolist()
                yield from (solution[:n] for solution in solutions if _within_bounds(model, solution))


def _within_bounds(model, v):
    ends = ((-FAR if lower is None else lower, FAR if upper is None else upper) for _, lower, upper in model.rows)
    return all(lower <= value <= upper for value, (lower, upper) in zip(v[: model.n], ends, strict=False))


def _solves(model, v):
    def holds(a, lower, upper):
        return (lower is None or lower <= dot(a, v)) and (upper is None or dot(a, v) <= upper)

    def keeps(a, lower, upper, f):
        return holds(a, lower, upper) and (f == 0 or dot(a, v) == (lower if f > 0 else upper))

    pairs = all(keeps(*first, dot(f, v) - offset) for first, (f, offset) in model.pairs)
    return pairs and all(holds(*row) for row in model.rows) and all(v[j].q == 1 for j in model.integers)
