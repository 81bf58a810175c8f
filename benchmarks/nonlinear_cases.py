"""The reference problems with nonlinear terms: writing them in Pyomo, and judging a point without Pyomo.

Beside what `cases` has, each row, side and objective has a list of `nonlinear` summands. One is a number or
[operation, arguments...], where ["v", j] is a variable and ["d", k] a `defined` row. `starts` lists starting points.
"""

import math
import operator
from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.mpec import ComplementarityList, complements

from benchmarks.cases import Case

ARITHMETIC = {"+": operator.add, "*": operator.mul, "/": operator.truediv, "^": operator.pow}


def terms(case: Case, v: Any, library: Any = np) -> Callable[[Case], list[Any]]:
    """A function from a row, a side or the objective to its summands at `v`; `library` supplies exp, log and sqrt."""
    defined: dict[int, Any] = {}

    def value(tree: Any) -> Any:
        if not isinstance(tree, list):
            return tree
        head, *rest = tree
        if head == "v":
            return v[rest[0]]
        if head == "d":
            if rest[0] not in defined:
                defined[rest[0]] = sum(summands(case["defined"][rest[0]]))
            return defined[rest[0]]
        if head in ARITHMETIC:
            return reduce(ARITHMETIC[head], map(value, rest))
        return (abs if head == "abs" else getattr(library, head))(value(rest[0]))

    def summands(row: Case) -> list[Any]:
        return [*(a * v[j] for j, a in row["coef"]), *map(value, row["nonlinear"]), row["constant"]]

    return summands


def scattered(case: Case, seed: int) -> list[float]:
    """A harder start: each entry of the first one times a factor between 1/10 and 10, within its bounds."""
    start, (lower, upper) = np.array(case["starts"][0]), np.array([case["lower"], case["upper"]], float)
    start = np.where(start == 0, 1.0, start) * 10 ** np.random.default_rng(seed).uniform(-1, 1, len(start))
    return np.fmin(np.fmax(start, lower), upper).tolist()


def to_pyomo(case: Case, start: list[float] | None = None) -> Any:
    initial = start or case["starts"][0]
    m = pyo.ConcreteModel(case["name"])
    m.v = pyo.Var(range(len(initial)), bounds=lambda m, j: (case["lower"][j], case["upper"][j]))
    for j, value in enumerate(initial):
        m.v[j].set_value(float(value), skip_validation=True)
    summands = terms(case, m.v, pyo)

    def body(row: Case) -> Any:
        return sum(summands(row)) if row["coef"] or row["nonlinear"] else 0 * m.v[0] + row["constant"]

    def side(s: Case) -> Any:
        lower, upper = s["lower"], s["upper"]
        if lower is None:
            return body(s) if upper is None else body(s) <= upper
        return body(s) >= lower if upper is None else pyo.inequality(lower, body(s), upper)

    m.rows, m.pairs = pyo.ConstraintList(), ComplementarityList()
    for row in case["constraints"]:
        equation = row["lower"] == row["upper"]
        m.rows.add(body(row) == row["lower"] if equation else (row["lower"], body(row), row["upper"]))
    for first, second in case["pairs"]:
        m.pairs.add(complements(side(first), side(second)))
    if goal := case["objective"]:
        m.goal = pyo.Objective(expr=body(goal), sense=pyo.minimize if goal["sense"] == "min" else pyo.maximize)
    return m


@np.errstate(all="ignore")
def violation(case: Case, v: list[float], is_scaled: bool = False) -> float:
    """The largest of any condition, or infinity outside a function's domain.

    If it `is_scaled`, each is divided by the sum of the sizes of its terms, where that exceeds 1.
    """
    summands = terms(case, np.asarray(v, float))

    def measure(row: Case) -> tuple[float, float, float]:
        lower, upper, values = row["lower"], row["upper"], np.array(summands(row))
        unit = max(1.0, np.abs(values).sum()) if is_scaled else 1.0
        return (
            values.sum() / unit,
            -math.inf if lower is None else lower / unit,
            math.inf if upper is None else upper / unit,
        )

    bounds = [
        {"coef": [(j, 1.0)], "nonlinear": [], "constant": 0.0, "lower": lower, "upper": upper}
        for j, (lower, upper) in enumerate(zip(case["lower"], case["upper"], strict=True))
    ]
    rows = [measure(row) for row in bounds + case["constraints"]]
    pairs = [sorted(map(measure, pair), key=lambda s: -np.isfinite(s[1:]).sum()) for pair in case["pairs"]]
    if not all(math.isfinite(s[0]) for s in rows + [s for pair in pairs for s in pair]):
        return math.inf
    errors = [max(lower - a, a - upper) for a, lower, upper in rows]
    for (a, a_lower, a_upper), (b, b_lower, b_upper) in pairs:
        if math.isfinite(a_lower) and math.isfinite(a_upper):
            errors.append(abs(sorted([a - a_lower, a - a_upper, b])[1]))
        else:
            errors.append(abs(min(a - a_lower, a_upper - a, b - b_lower, b_upper - b)))
    return float(max([0.0, *errors]))


@np.errstate(all="ignore")
def objective(case: Case, v: list[float]) -> float:
    return float(sum(terms(case, np.asarray(v, float))(case["objective"])))


def reaches(case: Case, v: list[float]) -> bool:
    """Whether the objective is at least as good as the recorded one, within 1e-4 of it, if there is one."""
    if case["expected"].get("objective") is None:
        return True
    recorded, sense = case["expected"]["objective"], 1 if case["objective"]["sense"] == "min" else -1
    return bool(sense * (objective(case, v) - recorded) <= 1e-4 * max(abs(recorded), 1e-2))
