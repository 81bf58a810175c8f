"""The same problem, written as different modellers would write it."""

from dataclasses import replace
from typing import Any

import numpy as np
import pyomo.environ as pyo
import scipy.sparse as sp
from pyomo.mpec import Complementarity, complements

from benchmarks.families import Problem


def shuffled(p: Problem, rng: np.random.Generator) -> Problem:
    """The pairs, the other variables and the equations in random orders."""
    x, z, e = map(rng.permutation, (*p.Q.shape, len(p.b)))
    blocks = [block[i][:, j].sorted_indices() for block, i, j in ((p.M, x, x), (p.Q, x, z), (p.A, e, x), (p.B, e, z))]
    return replace(p, **dict(zip("MQAB", blocks, strict=True)), r=p.r[x], b=p.b[e])


def scaled(p: Problem, rng: np.random.Generator) -> Problem:
    """Every row and column multiplied by its own factor, from 1e-4 to 1e4."""
    w, x, z, e = (sp.diags_array(10 ** rng.uniform(-4, 4, size)) for size in (len(p.r), *p.Q.shape, len(p.b)))
    blocks = [sp.csr_array(block).sorted_indices() for block in (w @ p.M @ x, w @ p.Q @ z, e @ p.A @ x, e @ p.B @ z)]
    return replace(p, **dict(zip("MQAB", blocks, strict=True)), r=w @ p.r, b=e @ p.b)


def side_by_side(parts: list[Problem]) -> Problem:
    """One problem made of independent ones."""
    blocks = {name: sp.block_diag([getattr(p, name) for p in parts], format="csr") for name in "MQAB"}
    vectors = {name: np.concatenate([getattr(p, name) for p in parts]) for name in "rb"}
    return Problem(**blocks, **vectors, feasible=all(p.feasible for p in parts))


def kkt_model(p: Problem) -> Any:
    """In the manner of Pyomo's `core.kkt`: x is free, and an equation defines the multiplier w of -x <= 0.

    Where the equations are just x + z = b, they become bounds on x, and the model has no z.
    """
    n, others = p.Q.shape
    identity = sp.eye_array(n)
    box = others == len(p.b) == n and not (p.Q.nnz or (identity != p.A).nnz or (identity != p.B).nnz)
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(n), bounds=lambda m, i: (None, float(p.b[i]) if box else None))
    m.z = pyo.Var(range(0 if box else others), within=pyo.NonNegativeReals)
    m.w = pyo.Var(range(n), within=pyo.NonNegativeReals)
    variables = [*m.x.values(), *m.z.values()]
    rows = sp.block_array([[p.M, p.Q], [p.A, p.B]], format="lil")

    def row(i: int) -> Any:
        return pyo.quicksum(a * variables[j] for j, a in zip(rows.rows[i], rows.data[i], strict=True))

    m.stationarity = pyo.Constraint(range(n), rule=lambda m, i: row(i) - float(p.r[i]) - m.w[i] == 0)
    m.link = pyo.Constraint(range(0 if box else len(p.b)), rule=lambda m, i: row(n + i) == float(p.b[i]))
    m.pair = Complementarity(range(n), rule=lambda m, i: complements(m.w[i] >= 0, -m.x[i] <= 0))
    return m
