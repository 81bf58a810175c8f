"""Families beyond the yardstick, for the stages that none of its families needs."""

import numpy as np
import scipy.sparse as sp

from tests.support.families import System, make
from tests.support.variants import side_by_side


def games(n: int, seed: int) -> System:
    """n independent bimatrix games of 30 pairs."""
    return side_by_side([make("bimatrix", 30, seed * n + k) for k in range(n)])


def option(n: int, seed: int) -> System:
    """An American put on n / 10 prices, with ten implicit time steps at once. x is its value above the payoff."""
    i, steps = np.arange(1.0, n // 10 + 1), 10
    payoff = np.maximum(1 - 3 * i / len(i), 0)
    down, up = 0.02 * i**2 - 0.025 * i, 0.02 * i**2 + 0.025 * i
    space = sp.diags_array([-down[1:], down + up + 0.05, -up[:-1]], offsets=(-1, 0, 1))
    time = steps * (sp.eye_array(steps) - sp.eye_array(steps, k=-1))
    M = sp.csr_array(sp.kron(sp.eye_array(steps), space) + sp.kron(time, sp.eye_array(len(i))))
    M.eliminate_zeros()
    return _beside(M, -np.tile(space @ payoff, steps), sp.csr_array((0, M.shape[0])), np.zeros(0))


def shortage(n: int, seed: int) -> System:
    """A market whose shipments must add up to 2 in all, and to 1.5 in each half."""
    p = make("market", n, seed)
    halves = np.array([np.arange(len(p.r)) < n // 2, (np.arange(len(p.r)) >= n // 2) & (np.arange(len(p.r)) < n)])
    A = sp.csr_array(np.vstack([halves.sum(axis=0), halves]), dtype=float)
    return _beside(p.M, p.r, A, np.array([2, 1.5, 1.5]), feasible=False)


def _beside(M: sp.csr_array, r: np.ndarray, A: sp.csr_array, b: np.ndarray, feasible: bool = True) -> System:
    return System(M, sp.csr_array((len(r), 0)), A, sp.csr_array((len(b), 0)), r, b, feasible)
