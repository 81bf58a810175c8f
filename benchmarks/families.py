"""Fixed problem families on which the project's speed goals are stated.

Every family is a system  w = Mx + Qz - r >= 0,  Ax + Bz = b,  x, z >= 0,  x'w = 0.
P11-P22 follow the ReCR paper's descriptions; where it gives no distribution, this file picks one.
The other families are shapes that modellers bring.

    problem = make("P17", n=500, seed=0)
    model = to_pyomo(problem)
    residual(problem, x, z)   # 0 at a solution
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.random import Generator


@dataclass
class Problem:
    M: sp.csr_array
    Q: sp.csr_array
    A: sp.csr_array
    B: sp.csr_array
    r: np.ndarray
    b: np.ndarray
    feasible: bool


def make(family: str, n: int, seed: int = 0) -> Problem:
    return FAMILIES[family](n, np.random.default_rng([seed, n]))


def residual(p: Problem, x: np.ndarray, z: np.ndarray) -> float:
    """Largest violation of any condition, in the problem's own units."""
    w = p.M @ x + p.Q @ z - p.r
    parts = [np.minimum(x, w), np.minimum(z, 0), p.A @ x + p.B @ z - p.b]
    return float(np.abs(np.concatenate(parts)).max())


def to_pyomo(p: Problem) -> Any:
    import pyomo.environ as pyo
    from pyomo.mpec import Complementarity, complements

    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(len(p.r)))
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


def _problem(
    M: Any, r: np.ndarray, Q: Any = None, A: Any = None, B: Any = None, b: Any = (), feasible: bool = True
) -> Problem:
    n, m, p = len(r), 0 if Q is None else Q.shape[1], len(b)

    def block(matrix: Any, shape: tuple[int, int]) -> sp.csr_array:
        return sp.csr_array(shape) if matrix is None else sp.csr_array(matrix, dtype=float)

    blocks = block(M, (n, n)), block(Q, (n, m)), block(A, (p, n)), block(B, (p, m))
    return Problem(*blocks, np.array(r, float), np.array(b, float), feasible)


def _plant(rng: Generator, M: Any, Q: Any = None, A: Any = None, B: Any = None, flip: float = 0.0) -> Problem:
    """Choose r and b so that a random point solves the system; negate `flip` of its tight rows."""
    n = M.shape[0]
    support = rng.random(n) < 0.5
    x = np.where(support, rng.uniform(0.1, 1, n), 0)
    w = np.where(support, 0, rng.uniform(0.1, 1.1, n))
    d = np.where(support & (rng.random(n) < flip), -1.0, 1.0)
    D = sp.diags_array(d)
    if Q is None:
        return _problem(D @ M, d * (M @ x - w))
    z = rng.random(Q.shape[1])
    return _problem(D @ M, d * (M @ x + Q @ z - w), D @ Q, A, B, A @ x + B @ z)


def _gram(rng: Generator, n: int) -> np.ndarray:
    G = rng.standard_normal((n, n))
    return G.T @ G / n


def _band(n: int, values: Sequence[float]) -> sp.csr_array:
    k = len(values) // 2
    return sp.diags_array(np.array(values, float), offsets=range(-k, k + 1), shape=(n, n)).tocsr()


def _row_scaled(rng: Generator, p: Problem, low: float, high: float) -> Problem:
    d = np.exp(rng.uniform(np.log(low), np.log(high), len(p.r)))
    D = sp.diags_array(d)
    return _problem(D @ p.M, d * p.r, D @ p.Q, p.A, p.B, p.b, p.feasible)


def p11(n: int, rng: Generator) -> Problem:
    return _problem(_band(n, [1, 4, -2]), np.ones(n))


def p12(n: int, rng: Generator) -> Problem:
    """The matrix as printed has an infeasible relaxation; this is tridiag(-1, 4, -1)."""
    return _problem(_band(n, [-1, 4, -1]), np.ones(n))


def p13(n: int, rng: Generator) -> Problem:
    return _problem(sp.diags_array(np.arange(1, n + 1) / n), np.ones(n))


def p14(n: int, rng: Generator) -> Problem:
    return _problem(np.eye(n) + np.triu(np.full((n, n), 2.0), 1), np.ones(n))


def p15(n: int, rng: Generator) -> Problem:
    return _row_scaled(rng, _plant(rng, _gram(rng, n)), 0.1, 10)


def p16(n: int, rng: Generator) -> Problem:
    """K leading rows force their x to 0; rows further down then contradict each other."""
    K = max(2, n // 20)
    M, r = rng.uniform(-1, 1, (n, n)), rng.uniform(0, 1, n)
    M[:K], r[:K] = rng.uniform(0.1, 1, (K, n)), -rng.uniform(1, 4, K)
    for k, rows in enumerate(np.array_split(np.arange(K, n), K)):
        M[rows, :K] = 0
        M[rows, k] = 1
        i, j = rows[:2]
        M[j, K:] = -M[i, K:] - rng.uniform(0, 1, n - K)
    return _problem(M, r, feasible=False)


def p17(n: int, rng: Generator) -> Problem:
    return _plant(rng, _gram(rng, n), flip=0.2)


def p18(n: int, rng: Generator) -> Problem:
    m = n + 6
    Q = sp.eye_array(n, m) * 0.5 + sp.eye_array(n, m, k=3) * -0.3
    return _plant(rng, _band(n, [0.3, -1, 3, -1.4, 0.2]), Q.tocsr(), -Q.T.tocsr(), _band(m, [-1, 4, -1]))


def p19(n: int, rng: Generator) -> Problem:
    """Indefinite row scaling of a definite matrix, over the box x + z = b."""
    M = np.exp(rng.uniform(-2.3, 2.3, n))[:, None] * (_gram(rng, n) + 0.1 * np.eye(n))
    return _plant(rng, M, sp.csr_array((n, n)), sp.eye_array(n), sp.eye_array(n))


def p20(n: int, rng: Generator) -> Problem:
    m = max(1, n // 10)
    players = sp.block_diag([_gram(rng, len(k)) + np.eye(len(k)) for k in np.array_split(range(n), m)])
    M = players + 0.05 * sp.random_array((n, n), density=5 / n, rng=rng)
    A = sp.random_array((m, n), density=min(1, 20 / n), rng=rng).tocsr()
    return _plant(rng, M.tocsr(), A.T.tocsr(), A, sp.eye_array(m))


def p21(n: int, rng: Generator) -> Problem:
    m, p, normal = -(-n // 5), -(-n // 10), rng.standard_normal
    Q, A, B = (normal(shape) / np.sqrt(n) for shape in [(n, m), (p, n), (p, m)])
    return _plant(rng, _gram(rng, n) + 0.1 * np.eye(n), Q, A, B, flip=0.2)


def p22(n: int, rng: Generator) -> Problem:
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
    return _problem(d[:, None] * M, d * r, d[:, None] * Q, A, B, A @ x + B @ z, feasible=False)


def obstacle(n: int, rng: Generator) -> Problem:
    """A membrane over a bumpy obstacle on a square grid of about n points."""
    k = round(n**0.5)
    laplace = sp.kronsum(_band(k, [-1, 2, -1]), _band(k, [-1, 2, -1])).tocsr()
    t = np.linspace(0, 1, k + 2)[1:-1]
    floor = np.outer(np.sin(rng.uniform(7, 10) * t), np.sin(rng.uniform(7, 10) * t)).ravel() ** 3
    return _problem(laplace, -(laplace @ floor) - 1 / k**2)


def market(n: int, rng: Generator) -> Problem:
    """Spatial price equilibrium, about n shipments: monotone, sparse, degenerate."""
    k = max(2, n // 10)
    source, sink = np.repeat(np.arange(k), 10), rng.integers(0, k, 10 * k)
    S, D = (sp.csr_array((np.ones(10 * k), (ends, np.arange(10 * k))), (k, 10 * k)) for ends in (source, sink))
    supply, demand = (sp.diags_array(rng.uniform(0.5, 2, k)) for _ in range(2))
    M = sp.block_array([[None, S.T, -D.T], [-S, supply, None], [D, None, demand]])
    cost = rng.integers(1, 10, 10 * k)
    return _problem(M, np.r_[-cost, -rng.uniform(0, 10, k), rng.uniform(20, 60, k)])


def bimatrix(n: int, rng: Generator) -> Problem:
    """Nash equilibrium of a random two-player game with n/2 strategies each."""
    k = n // 2
    M = sp.block_array([[None, rng.uniform(1, 2, (k, k))], [rng.uniform(1, 2, (k, k)), None]])
    return _problem(M, np.ones(2 * k))


def parity(n: int, rng: Generator) -> Problem:
    """Binary x (x in [0, 1] complementary to 1 - x) with an odd cycle of x_i + x_j = 1.

    Infeasible, though every single pair can be satisfied: it takes a branching proof.
    """
    k = n - 1 + n % 2
    order = rng.permutation(k)
    A = sp.csr_array((np.ones(2 * k), (np.tile(np.arange(k), 2), np.r_[order, np.roll(order, 1)])))
    return _problem(-sp.eye_array(k), -np.ones(k), A=A, b=np.ones(k), feasible=False)


FAMILIES: dict[str, Callable[[int, Generator], Problem]] = {
    **{f.__name__.upper(): f for f in (p11, p12, p13, p14, p15, p16, p17, p18, p19, p20, p21, p22)},
    **{f.__name__: f for f in (obstacle, market, bimatrix, parity)},
}


def bilevel(n: int, seed: int = 0) -> dict[str, Any]:
    """A random linear bilevel program in KKT form, as a case of `benchmarks.cases`: 3n variables, 2n pairs.

    Leader: min c'x + d'y over 0 <= x <= 1.  Follower: max e'y over y >= 0, Cx + Dy <= f.
    """
    rng = np.random.default_rng([seed, n])
    C, D = rng.normal(size=(n, n)), rng.normal(size=(n, n))
    D[0] = np.abs(D[0]) + 0.1
    f, e = np.abs(C).sum(axis=1) / 2, rng.uniform(0.1, 1, n)

    def terms(first: int, values: Any) -> list[list[Any]]:
        return [[first + j, float(a)] for j, a in enumerate(values)]

    def side(first: int, values: Any, constant: float = 0.0) -> dict[str, Any]:
        return {"coef": terms(first, values), "constant": float(constant), "lower": 0.0, "upper": None}

    pairs = []
    for i in range(n):
        pairs.append([side(2 * n + i, [1]), side(0, -np.r_[C[i], D[i]], f[i])])
        pairs.append([side(n + i, [1]), side(2 * n, D[:, i], -e[i])])
    linear = terms(0, rng.normal(size=2 * n))
    return {
        "name": f"bilevel-{n}-{seed}",
        "lower": [0.0] * n + [None] * (2 * n),
        "upper": [1.0] * n + [None] * (2 * n),
        "integer": [],
        "constraints": [],
        "pairs": pairs,
        "objective": {"sense": "min", "constant": 0.0, "linear": linear, "quadratic": [], "convex": True},
    }
