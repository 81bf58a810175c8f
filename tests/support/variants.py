"""The same problem, written as different modellers would write it."""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from tests.support.families import System


def shuffled(p: System, rng: np.random.Generator) -> System:
    """The pairs, the other variables and the equations in random orders."""
    x, z, e = map(rng.permutation, (*p.Q.shape, len(p.b)))
    blocks = [block[i][:, j].sorted_indices() for block, i, j in ((p.M, x, x), (p.Q, x, z), (p.A, e, x), (p.B, e, z))]
    return replace(p, **dict(zip("MQAB", blocks, strict=True)), r=p.r[x], b=p.b[e])


def scaled(p: System, rng: np.random.Generator) -> System:
    """Every row and column multiplied by its own factor, from 1e-4 to 1e4."""
    w, x, z, e = (sp.diags_array(10 ** rng.uniform(-4, 4, size)) for size in (len(p.r), *p.Q.shape, len(p.b)))
    blocks = [sp.csr_array(block).sorted_indices() for block in (w @ p.M @ x, w @ p.Q @ z, e @ p.A @ x, e @ p.B @ z)]
    return replace(p, **dict(zip("MQAB", blocks, strict=True)), r=w @ p.r, b=e @ p.b)


def side_by_side(parts: list[System]) -> System:
    """One problem made of independent ones."""
    blocks = {name: sp.block_diag([getattr(p, name) for p in parts], format="csr") for name in "MQAB"}
    vectors = {name: np.concatenate([getattr(p, name) for p in parts]) for name in "rb"}
    return System(**blocks, **vectors, feasible=all(p.feasible for p in parts))
