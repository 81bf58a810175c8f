"""Problems in the JSON format of the reference folder: reading them, and writing them in Pyomo.

A case has the variables' `lower` and `upper` bounds (None is infinite), the indices of the `integer` ones,
`constraints`, `pairs` of two sides, an `objective` or None, and what is `expected`. A constraint or a side has
`lower`, `upper`, a `constant`, and `coef`, a list of [variable, coefficient]. An objective has `linear` and `quadratic`
terms. In a nonlinear case it is like a side, and each has `nonlinear` summands too. One is a number or [operation,
arguments...], where ["v", j] is a variable and ["d", k] a `defined` row; `starts` lists starting points.
"""

import gzip
import json
import operator
from functools import cache, partial, reduce
from pathlib import Path
from typing import Any

import pyomo.environ as pyo
from pyomo.mpec import ComplementarityList, complements

from benchmarks.problems import Problem

Case = dict[str, Any]

ARITHMETIC = {"+": operator.add, "*": operator.mul, "/": operator.truediv, "^": operator.pow}


def paths(reference: Path, *folders: str) -> list[Path]:
    return [path for name in folders for path in sorted((reference / name).glob("*.json*"))]


def read(path: Path) -> Case:
    content = path.read_bytes()
    return json.loads(gzip.decompress(content) if path.suffix == ".gz" else content)


def problems(reference: Path, *folders: str, source: str = "", without: str | None = None) -> list[Problem]:
    """Those whose stated source holds this text, and not that."""
    found = []
    for path in paths(reference, *folders):
        case = read(path)
        expected, stated = case["expected"], case.get("source", "")
        if source in stated and (without is None or without not in stated):
            best = expected.get("best_found") if expected.get("objective") is None else expected["objective"]
            name, is_feasible = path.name.partition(".json")[0], expected.get("status") != "infeasible"
            found.append(Problem(name, partial(from_file, path), best, is_feasible))
    return found


def from_file(path: Path) -> Any:
    return to_pyomo(read(path))


def to_pyomo(case: Case) -> Any:
    """The model, with every pair as the case writes it."""
    m = pyo.ConcreteModel(case["name"])
    m.v = pyo.Var(range(len(case["lower"])), bounds=lambda _, j: (case["lower"][j], case["upper"][j]))
    for j in case.get("integer", ()):
        m.v[j].domain = pyo.Integers
    for j, value in enumerate(case.get("starts", [()])[0]):
        m.v[j].set_value(float(value), skip_validation=True)

    def term(tree: Any) -> Any:
        if not isinstance(tree, list):
            return tree
        head, *rest = tree
        if head in ARITHMETIC:
            return reduce(ARITHMETIC[head], map(term, rest))
        return {"v": m.v.__getitem__, "d": defined, "abs": abs}.get(head, vars(pyo).get(head))(term(rest[0]))

    def body(row: Case) -> Any:
        terms = [a * m.v[j] for j, a in row["coef" if "coef" in row else "linear"]] + list(
            map(term, row.get("nonlinear", ()))
        )
        terms += [a * m.v[i] * m.v[j] for i, j, a in row.get("quadratic", ())]
        return sum(terms or [0.0 * m.v[0]]) + row.get("constant", 0.0)

    def side(row: Case) -> Any:
        lower, own, upper = row["lower"], body(row), row["upper"]
        if lower is None:
            return own if upper is None else own <= upper
        return own >= lower if upper is None else pyo.inequality(lower, own, upper)

    defined = cache(lambda k: body(case["defined"][k]))
    m.rows, m.pairs = pyo.ConstraintList(), ComplementarityList()
    for row in case["constraints"]:
        m.rows.add(body(row) == row["lower"] if row["lower"] == row["upper"] else side(row))
    for first, second in case["pairs"]:
        m.pairs.add(complements(side(first), side(second)))
    if goal := case["objective"]:
        m.goal = pyo.Objective(expr=body(goal), sense=pyo.maximize if goal["sense"] == "max" else pyo.minimize)
    return m
