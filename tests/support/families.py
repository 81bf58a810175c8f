"""The paper's families of systems, and some shapes that modellers bring."""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.random import Generator

from benchmarks.sets import paper
from benchmarks.sets.paper import System, band, system


def make(family: str, n: int, seed: int = 0) -> System:
    return FAMILIES[family](n, np.random.default_rng([seed, n]))


def residual(p: System, x: np.ndarray, z: np.ndarray) -> float:
    """Largest violation of any condition, in the problem's own units."""
    w = p.M @ x + p.Q @ z - p.r
    parts = [np.minimum(x, w), np.minimum(z, 0), p.A @ x + p.B @ z - p.b]
    return float(np.abs(np.concatenate(parts)).max())


def obstacle(n: int, rng: Generator) -> System:
    """A membrane over a bumpy obstacle on a square grid of about n points."""
    k = round(n**0.5)
    laplace = sp.kronsum(band(k, [-1, 2, -1]), band(k, [-1, 2, -1])).tocsr()
    t = np.linspace(0, 1, k + 2)[1:-1]
    floor = np.outer(np.sin(rng.uniform(7, 10) * t), np.sin(rng.uniform(7, 10) * t)).ravel() ** 3
    return system(laplace, -(laplace @ floor) - 1 / k**2)


def market(n: int, rng: Generator) -> System:
    """Spatial price equilibrium, about n shipments: monotone, sparse, degenerate."""
    k = max(2, n // 10)
    source, sink = np.repeat(np.arange(k), 10), rng.integers(0, k, 10 * k)
    S, D = (sp.csr_array((np.ones(10 * k), (ends, np.arange(10 * k))), (k, 10 * k)) for ends in (source, sink))
    supply, demand = (sp.diags_array(rng.uniform(0.5, 2, k)) for _ in range(2))
    M = sp.block_array([[None, S.T, -D.T], [-S, supply, None], [D, None, demand]])
    cost = rng.integers(1, 10, 10 * k)
    return system(M, np.r_[-cost, -rng.uniform(0, 10, k), rng.uniform(20, 60, k)])


def bimatrix(n: int, rng: Generator) -> System:
    """Nash equilibrium of a random two-player game with n/2 strategies each."""
    k = n // 2
    M = sp.block_array([[None, rng.uniform(1, 2, (k, k))], [rng.uniform(1, 2, (k, k)), None]])
    return system(M, np.ones(2 * k))


def parity(n: int, rng: Generator) -> System:
    """Binary x (x in [0, 1] complementary to 1 - x) with an odd cycle of x_i + x_j = 1.

    Infeasible, though every single pair can be satisfied: it takes a branching proof.
    """
    k = n - 1 + n % 2
    order = rng.permutation(k)
    A = sp.csr_array((np.ones(2 * k), (np.tile(np.arange(k), 2), np.r_[order, np.roll(order, 1)])))
    return system(-sp.eye_array(k), -np.ones(k), A=A, b=np.ones(k), feasible=False)


FAMILIES: dict[str, Callable[[int, Generator], System]] = {
    **paper.FAMILIES,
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
