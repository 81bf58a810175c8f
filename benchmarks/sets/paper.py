"""P11-P22 of the ReCR paper, from its descriptions. Where it gives no distribution, this file picks one.

Each is a system  w = Mx + Qz - r >= 0,  Ax + Bz = b,  x, z >= 0,  x'w = 0.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pyomo.environ as pyo
import scipy.sparse as sp
from numpy.random import Generator
from pyomo.mpec import Complementarity, complements

from benchmarks.problems import OURS, Problem, ProblemSet

SIZE = 500
INFEASIBLE = "P16", "P22"


@dataclass
class System:
    M: sp.csr_array
    Q: sp.csr_array
    A: sp.csr_array
    B: sp.csr_array
    r: np.ndarray
    b: np.ndarray
    feasible: bool


def to_pyomo(p: System) -> Any:
    m = pyo.ConcreteModel()
    m.system, m.x = p, pyo.Var(range(len(p.r)))
    m.z = pyo.Var(range(p.Q.shape[1]), within=pyo.NonNegativeReals)
    variables = [*m.x.values(), *m.z.values()]

    def row(matrix: sp.csr_array, i: int) -> Any:
        span = slice(matrix.indptr[i], matrix.indptr[i + 1])
        terms = zip(matrix.data[span].tolist(), matrix.indices[span].tolist(), strict=True)
        return pyo.quicksum(a * variables[j] for a, j in terms)

    MQ, AB = sp.hstack([p.M, p.Q], format="csr"), sp.hstack([p.A, p.B], format="csr")
    m.pair = Complementarity(range(len(p.r)), rule=lambda m, i: complements(m.x[i] >= 0, row(MQ, i) >= float(p.r[i])))
    m.link = pyo.Constraint(range(len(p.b)), rule=lambda m, i: row(AB, i) == float(p.b[i]))
    return m


def system(
    M: Any, r: np.ndarray, Q: Any = None, A: Any = None, B: Any = None, b: Any = (), feasible: bool = True
) -> System:
    n, m, p = len(r), 0 if Q is None else Q.shape[1], len(b)

    def block(matrix: Any, shape: tuple[int, int]) -> sp.csr_array:
        return sp.csr_array(shape) if matrix is None else sp.csr_array(matrix, dtype=float)

    blocks = block(M, (n, n)), block(Q, (n, m)), block(A, (p, n)), block(B, (p, m))
    return System(*blocks, np.array(r, float), np.array(b, float), feasible)


def _plant(rng: Generator, M: Any, Q: Any = None, A: Any = None, B: Any = None, flip: float = 0.0) -> System:
    """Choose r and b so that a random point solves the system; negate `flip` of its tight rows."""
    n = M.shape[0]
    support = rng.random(n) < 0.5
    x = np.where(support, rng.uniform(0.1, 1, n), 0)
    w = np.where(support, 0, rng.uniform(0.1, 1.1, n))
    d = np.where(support & (rng.random(n) < flip), -1.0, 1.0)
    D = sp.diags_array(d)
    if Q is None:
        return system(D @ M, d * (M @ x - w))
    z = rng.random(Q.shape[1])
    return system(D @ M, d * (M @ x + Q @ z - w), D @ Q, A, B, A @ x + B @ z)


def _gram(rng: Generator, n: int) -> np.ndarray:
    G = rng.standard_normal((n, n))
    return G.T @ G / n


def band(n: int, values: Sequence[float]) -> sp.csr_array:
    k = len(values) // 2
    return sp.diags_array(np.array(values, float), offsets=range(-k, k + 1), shape=(n, n)).tocsr()


def _row_scaled(rng: Generator, p: System, low: float, high: float) -> System:
    d = np.exp(rng.uniform(np.log(low), np.log(high), len(p.r)))
    D = sp.diags_array(d)
    return system(D @ p.M, d * p.r, D @ p.Q, p.A, p.B, p.b, p.feasible)


def p11(n: int, rng: Generator) -> System:
    return system(band(n, [1, 4, -2]), np.ones(n))


def p12(n: int, rng: Generator) -> System:
    """The matrix as printed has an infeasible relaxation; this is tridiag(-1, 4, -1)."""
    return system(band(n, [-1, 4, -1]), np.ones(n))


def p13(n: int, rng: Generator) -> System:
    return system(sp.diags_array(np.arange(1, n + 1) / n), np.ones(n))


def p14(n: int, rng: Generator) -> System:
    return system(np.eye(n) + np.triu(np.full((n, n), 2.0), 1), np.ones(n))


def p15(n: int, rng: Generator) -> System:
    return _row_scaled(rng, _plant(rng, _gram(rng, n)), 0.1, 10)


def p16(n: int, rng: Generator) -> System:
    """K leading rows force their x to 0; rows further down then contradict each other."""
    K = max(2, n // 20)
    M, r = rng.uniform(-1, 1, (n, n)), rng.uniform(0, 1, n)
    M[:K], r[:K] = rng.uniform(0.1, 1, (K, n)), -rng.uniform(1, 4, K)
    for k, rows in enumerate(np.array_split(np.arange(K, n), K)):
        M[rows, :K] = 0
        M[rows, k] = 1
        i, j = rows[:2]
        M[j, K:] = -M[i, K:] - rng.uniform(0, 1, n - K)
    return system(M, r, feasible=False)


def p17(n: int, rng: Generator) -> System:
    return _plant(rng, _gram(rng, n), flip=0.2)


def p18(n: int, rng: Generator) -> System:
    m = n + 6
    Q = sp.eye_array(n, m) * 0.5 + sp.eye_array(n, m, k=3) * -0.3
    return _plant(rng, band(n, [0.3, -1, 3, -1.4, 0.2]), Q.tocsr(), -Q.T.tocsr(), band(m, [-1, 4, -1]))


def p19(n: int, rng: Generator) -> System:
    """Indefinite row scaling of a definite matrix, over the box x + z = b."""
    M = np.exp(rng.uniform(-2.3, 2.3, n))[:, None] * (_gram(rng, n) + 0.1 * np.eye(n))
    return _plant(rng, M, sp.csr_array((n, n)), sp.eye_array(n), sp.eye_array(n))


def p20(n: int, rng: Generator) -> System:
    m = max(1, n // 10)
    players = sp.block_diag([_gram(rng, len(k)) + np.eye(len(k)) for k in np.array_split(range(n), m)])
    M = players + 0.05 * sp.random_array((n, n), density=5 / n, rng=rng)
    A = sp.random_array((m, n), density=min(1, 20 / n), rng=rng).tocsr()
    return _plant(rng, M.tocsr(), A.T.tocsr(), A, sp.eye_array(m))


def p21(n: int, rng: Generator) -> System:
    m, p, normal = -(-n // 5), -(-n // 10), rng.standard_normal
    Q, A, B = (normal(shape) / np.sqrt(n) for shape in [(n, m), (p, n), (p, m)])
    return _plant(rng, _gram(rng, n) + 0.1 * np.eye(n), Q, A, B, flip=0.2)


def p22(n: int, rng: Generator) -> System:
    m, p, normal = -(-n // 5), -(-n // 10), rng.standard_normal
    M, Q, A, B = normal((n, n)), normal((n, m)), normal((p, n)), normal((p, m))
    support = rng.random(n) < 0.5
    x, z = np.where(support, rng.uniform(0.1, 1, n), 0), rng.random(m)
    conflict = rng.choice(np.flatnonzero(support), max(2, n // 20), replace=False)
    A[0], B[0] = 0, 0
    A[0, conflict] = 1
    r = M @ x + Q @ z - np.where(support, 0, rng.uniform(0.1, 1.1, n))
    M[conflict], Q[conflict], r[conflict] = abs(M[conflict]) + 1, abs(Q[conflict]) + 1, -1
    d = rng.uniform(0.2, 3, n)
    return system(d[:, None] * M, d * r, d[:, None] * Q, A, B, A @ x + B @ z, feasible=False)


FAMILIES = {f.__name__.upper(): f for f in (p11, p12, p13, p14, p15, p16, p17, p18, p19, p20, p21, p22)}


def build(name: str, n: int = SIZE) -> Any:
    return to_pyomo(FAMILIES[name](n, np.random.default_rng([0, n])))


def _problems(_: Path) -> list[Problem]:
    return [Problem(name, partial(build, name), is_feasible=name not in INFEASIBLE) for name in FAMILIES]


PEERS = "Lemke", "SCIP", "HiGHS big-M"  # CasADi takes minutes to build a dense problem for Ipopt
PAPER = ProblemSet("P11-P22", _problems, PEERS, ours=f"{OURS} on matrices")
