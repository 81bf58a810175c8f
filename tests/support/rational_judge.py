"""Judges what the solver says of a model, by the oracle and by the limits that docs/options.md states.

Each judge returns "proved" or "unproved", or fails an assertion.
"""

from math import inf

import pyomo.environ as pyo
from flint import fmpq

import pyomo_recr
from tests.support import rational_oracle as oracle
from tests.support.rational_models import ZERO, dot, size, to_pyomo

TOLERANCE, SHARE = fmpq(1, 10**6), fmpq(1, 10**12)  # a solution's violation, and its share of the terms on top
REL_GAP, ABS_GAP = fmpq(1, 10**6), fmpq(1, 10**9)
ROUNDING = fmpq(4, 10**15)  # of the terms of the objective, or of a rate along a ray


def exact(number):
    return fmpq(*float(number).as_integer_ratio())


def point_of(model, values):
    """A variable that nothing uses has no value, and is put within its bounds."""
    spare = [lower if lower is not None else upper or ZERO for _, lower, upper in model.rows[: model.n]]
    return [spare[j] if value is None else exact(value) for j, value in enumerate(values)]


def allowance(a, b, v):
    return TOLERANCE + SHARE * (size(a, v) + abs(b))


def holds(polyhedron, v):
    return all(dot(a, v) >= b - allowance(a, b, v) for a, b in polyhedron)


def recedes(polyhedron, ray):
    return all(dot(a, ray) >= -ROUNDING * size(a, ray) for a, _ in polyhedron)


def is_solution(model, v, ray=None):
    """With a ray, whether every point along it is one, integers aside."""

    def keeps(*halves):
        return holds(halves, v) and (ray is None or recedes(halves, ray))

    conditions = [keeps(*oracle.halves(*row)) for row in model.rows + [first for first, _ in model.pairs]]
    for (a, lower, upper), (f, offset) in model.pairs:
        at_lower = lower is not None and keeps(*oracle.halves(a, None, lower))
        at_upper = upper is not None and keeps(*oracle.halves(a, upper, None))
        conditions += at_lower or keeps(*oracle.halves(f, None, offset)), at_upper or keeps((f, offset))
    return all(conditions) and all(abs(v[j] - v[j].round()) <= TOLERANCE for j in model.integers)


def has_no_solution(model):
    return next(oracle.branches(model, TOLERANCE * fmpq(99, 100)), None) is None


def falls(model, v, ray):
    """Whether the objective falls without end, by its curvature or, if that is zero to rounding, by its slope."""
    if not model.products:
        return dot(model.linear, ray) < 0
    ahead, behind = ([x + way * r for x, r in zip(v, ray, strict=True)] for way in (1, -1))
    bend = model.value(ahead) + model.value(behind) - 2 * model.value(v)
    rounding = ROUNDING * sum(2 * abs(w) * size(a, ray) * size(b, ray) for w, (a, _), (b, _) in model.quadratic)
    return bend < 0 or (bend <= rounding and model.value(ahead) < model.value(behind))


def judge_optimum(model, best, where, **options):
    m = to_pyomo(model)
    results = pyo.SolverFactory("recr").solve(m, timelimit=120, options=options)
    verdict, bound = str(results.solver.termination_condition), results.problem.lower_bound
    if verdict == "infeasible":
        assert has_no_solution(model), "called infeasible"
        return "proved"
    if verdict == "unbounded":
        v = point_of(model, [results.point.get(variable) for variable in m.v.values()])
        ray = [exact(results.ray.get(variable, 0)) for variable in m.v.values()]
        assert is_solution(model, v, ray) and falls(model, v, ray), "a false ray"
        if model.products:
            assert where is None, "called unbounded"
        else:
            assert best == -inf or oracle.optimum(model, TOLERANCE)[0] == -inf, "called unbounded"
        return "proved"
    if verdict in ("optimal", "feasible") or results.problem.upper_bound < inf:
        v = point_of(model, [variable.value for variable in m.v.values()])
        assert is_solution(model, v), "a false point"
    assert best != -inf or (bound == -inf and verdict != "optimal"), "a bound, but it is unbounded"
    if where is not None:
        rounding = ROUNDING * model.terms(where)
        assert bound == -inf or exact(bound) <= best + rounding, "a false bound"
        gap = max(REL_GAP * abs(best), ABS_GAP) + rounding
        assert verdict != "optimal" or model.value(v) <= best + gap, "a false optimum"
    return "proved" if verdict == "optimal" else "unproved"


def width(ranges):
    """The widest range, relative to its size where that is large."""
    return max(inf if None in ends else float((ends[1] - ends[0]) / max(1, abs(ends[0]) / 1000)) for ends in ranges)


def judge_list(model, pieces, **options):
    m = to_pyomo(model)
    search = pyomo_recr.all_solutions(m, time_limit=120, options=options)
    listed = [(point_of(model, [found.get(v) for v in m.v.values()]), found) for found in search]
    if search.status == "infeasible":
        assert has_no_solution(model), "called infeasible"
    for v, found in listed:
        assert is_solution(model, v), "a false point"
        widths = [width(ranges) for polyhedron, ranges, _ in pieces if holds(polyhedron, v)]
        if found.isolated:
            assert min(widths, default=0) <= float(TOLERANCE), "called isolated"
        elif found.isolated is not None and len(listed) == len(pieces):  # or else it may solve only within rounding
            assert max(widths, default=inf) > 0, "called one of many"
    if search.complete:
        distinct = [polyhedron for polyhedron, _, stands_out in pieces if stands_out]
        assert len(listed) >= len(distinct), "too few pieces"
        assert all(any(holds(polyhedron, v) for v, _ in listed) for polyhedron in distinct), "a piece is missing"
    if listed and not pieces:
        return "within the tolerance only"
    return "proved" if search.complete and all(found.isolated is not None for _, found in listed) else "unproved"
