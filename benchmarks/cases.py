"""Problems in the JSON format of the reference sets: reading them, and writing them in Pyomo.

A case has the variables' `lower` and `upper` bounds (None is infinite), the indices of the `integer` ones,
`constraints`, `pairs` of two sides, an `objective` or None, and what is `expected`. A constraint or a side has
`lower`, `upper` and `coef`, a list of [variable, coefficient]; a side also has a `constant`.
"""

import gzip
import json
from pathlib import Path
from typing import Any

import pyomo.environ as pyo
from pyomo.mpec import Complementarity, complements

Case = dict[str, Any]


def paths(reference: Path, *sets: str) -> list[Path]:
    return [path for name in sets for path in sorted((reference / name).glob("*.json*"))]


def read(path: Path) -> Case:
    content = path.read_bytes()
    return json.loads(gzip.decompress(content) if path.suffix == ".gz" else content)


def to_pyomo(case: Case) -> Any:
    """The model, with every pair as the case writes it."""
    m = pyo.ConcreteModel(case["name"])
    m.v = pyo.Var(range(len(case["lower"])))
    for variable, lower, upper in zip(m.v.values(), case["lower"], case["upper"], strict=True):
        variable.bounds = lower, upper
    for j in case["integer"]:
        m.v[j].domain = pyo.Integers

    def linear(terms: list[Any]) -> Any:
        return pyo.quicksum(a * m.v[j] for j, a in terms) if terms else 0.0 * m.v[0]

    def condition(row: Case) -> Any:
        body = linear(row["coef"]) + row.get("constant", 0.0)
        match row["lower"], row["upper"]:
            case None, None:
                return body
            case lower, None:
                return body >= lower
            case None, upper:
                return body <= upper
        return pyo.inequality(row["lower"], body, row["upper"])

    rows, pairs, goal = case["constraints"], case["pairs"], case["objective"]
    m.row = pyo.Constraint(
        range(len(rows)), rule=lambda m, i: (rows[i]["lower"], linear(rows[i]["coef"]), rows[i]["upper"])
    )
    m.pair = Complementarity(range(len(pairs)), rule=lambda m, k: complements(*map(condition, pairs[k])))
    if goal:
        products = pyo.quicksum(a * m.v[i] * m.v[j] for i, j, a in goal["quadratic"])
        sense = pyo.maximize if goal["sense"] == "max" else pyo.minimize
        m.goal = pyo.Objective(expr=goal["constant"] + linear(goal["linear"]) + products, sense=sense)
    return m
