"""Bilevel problems with an integer follower, from BilevelLib and MibS.

A case adds the `follower`: the indices of its `variables` and `constraints`, and the `linear` cost that it minimises.
"""

from dataclasses import replace
from functools import partial
from math import inf
from pathlib import Path
from typing import Any

import numpy as np
import pyomo.environ as pyo
from scipy.optimize import milp

from benchmarks import cases
from benchmarks.problems import Problem, ProblemSet
from pyomo_recr import Agent


def build(path: Path) -> Any:
    case, m = cases.read(path), pyo.ConcreteModel()
    follower, m.follower, v = case["follower"], Agent(), dict[int, Any]()
    own = set(follower["variables"])
    for block, which in (m, set(range(len(case["lower"]))) - own), (m.follower, own):
        block.v = pyo.Var(sorted(which), bounds=lambda _, j: (case["lower"][j], case["upper"][j]))
        block.rows = pyo.ConstraintList()
        v |= dict(block.v.items())
    for j in case["integer"]:
        v[j].domain = pyo.Integers
    for i, row in ((i, row) for i, row in enumerate(case["constraints"]) if row["coef"]):
        body = sum(a * v[j] for j, a in row["coef"])
        (m.follower if i in follower["constraints"] else m).rows.add((row["lower"], body, row["upper"]))
    m.goal = pyo.Objective(expr=sum(a * v[j] for j, a in case["objective"]["linear"]))
    m.follower.aim = pyo.Objective(expr=sum(a * v[j] for j, a in follower["linear"]))
    return m


def regret(path: Path, m: Any) -> float:
    """What the follower could still gain, by its own MILP."""
    case = cases.read(path)
    n, follower = len(case["lower"]), case["follower"]
    point = np.array([(m.v if j in m.v else m.follower.v)[j].value or 0.0 for j in range(n)])
    rows = [case["constraints"][i] for i in follower["constraints"]]
    terms = [follower["linear"], *(row["coef"] for row in rows)]
    cost, *matrix = (np.bincount([j for j, _ in own], [a for _, a in own], n) for own in terms)
    ends = [_ends([row[name] for row in rows], end) for name, end in (("lower", -inf), ("upper", inf))]
    is_own = np.isin(range(n), follower["variables"])
    bounds = [np.where(is_own, _ends(case[name], end), point) for name, end in (("lower", -inf), ("upper", inf))]
    whole = np.isin(range(n), case["integer"])
    best = milp(cost, constraints=(matrix, *ends), integrality=whole, bounds=bounds, options={"mip_rel_gap": 0}).fun
    return inf if best is None else float(cost @ point - best)


def _ends(bounds: list[float | None], missing: float) -> list[float]:
    return [missing if bound is None else bound for bound in bounds]


def _problems(reference: Path) -> list[Problem]:
    both = zip(cases.paths(reference, "integer"), cases.problems(reference, "integer"), strict=True)
    return [replace(problem, build=partial(build, path), excess=partial(regret, path)) for path, problem in both]


INTEGER = ProblemSet("BilevelLib, integer", _problems, ())
